//go:build linux

package testbed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

const agentPortAddress = "127.0.0.1:7470"

// Controller is the mesh's controller. It runs on a router, so agents reach it through the mesh alone.
type Controller struct {
	Node *Node
	// Process is the controller last started.
	Process *Process
	// Dir holds what `copse init` wrote, and the store.
	Dir string
	// Flags are added to the command line at the next start.
	Flags []string
	// Program, if set, is the copse to run in place of the lab's.
	Program string

	lab         *Lab
	initialised bool
}

func newController(l *Lab, host *Node) *Controller {
	return &Controller{Node: host, Dir: filepath.Join(l.Dir, "controller"), lab: l}
}

// ConfigFile returns the path of the controller's settings.
func (c *Controller) ConfigFile() string { return filepath.Join(c.Dir, "copse.yaml") }

// TokenFile returns the path of the mesh's token.
func (c *Controller) TokenFile() string { return filepath.Join(c.Dir, "token") }

// SecretFile returns the path of the secret that an operator's orders need.
func (c *Controller) SecretFile() string { return filepath.Join(c.Dir, "admin-secret") }

// StoreFile returns the path of the controller's store.
func (c *Controller) StoreFile() string { return filepath.Join(c.Dir, "copse.db") }

// Init runs `copse init`, once. Starting any daemon does so too.
func (c *Controller) Init() error {
	if c.initialised {
		return nil
	}
	config := c.lab.config
	args := []string{"init", "--dir", c.Dir, "--mode", string(config.Mode), "--range", Range.String()}
	if config.IPv6 {
		args = append(args, "--range", Range6.String())
	}
	cmd := exec.Command(cmp.Or(c.Program, config.Copse), args...)
	cmd.Env = c.Node.environment()
	if printed, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("copse init: %w: %s", err, printed)
	}
	c.initialised = true
	return nil
}

// Start starts the real controller, with the store that it left, if any.
func (c *Controller) Start() error {
	if c.Process.Running() {
		return errors.New("the controller is already running")
	}
	if err := c.Init(); err != nil {
		return err
	}
	args := append([]string{"controller", "--config", c.ConfigFile()}, c.Flags...)
	process, err := c.Node.Start("controller", cmp.Or(c.Program, c.lab.config.Copse), args...)
	if err != nil {
		return err
	}
	c.Process = process
	return nil
}

// Client returns a client of the controller's HTTP interface, good until its router loses power.
func (c *Controller) Client() (api.Client, error) {
	if !c.Node.On() {
		return api.Client{}, fmt.Errorf("the controller's router %s: %w", c.Node, errOff)
	}
	secret, err := os.ReadFile(c.SecretFile())
	return api.Client{Dial: c.Node.DialContext, Secret: strings.TrimSpace(string(secret))}, err
}

// Status asks the controller for the state of the mesh.
func (c *Controller) Status(ctx context.Context) (*api.Status, error) {
	client, err := c.Client()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	return client.Status(ctx)
}
