// Package controller is the daemon that plans a mesh: it enrols agents, builds
// the topology from their reports, sends each its share of a plan, and serves
// the HTTP interface. The mesh keeps running without it.
package controller

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/engine"
	"github.com/copse-mesh/copse/controller/internal/httpapi"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const maxHTTPConnections = 256

// Controller has its store open and its ports bound. [Controller.Run] serves them, and releases them.
type Controller struct {
	store              *store.Store
	engine             *engine.Engine
	agents             *agents.Server
	http               *http.Server
	agentPort, webPort net.Listener
}

// New prepares a controller from the files that `copse init` wrote.
func New(settings configs.Settings, log *slog.Logger) (_ *Controller, err error) {
	if err := settings.Validate(); err != nil {
		return nil, err
	}
	keys, err := readSecrets(settings, log)
	if err != nil {
		return nil, err
	}
	file, stored, err := store.Open(settings.Store)
	if err != nil {
		return nil, err
	}
	c := &Controller{store: file}
	defer func() {
		if err != nil {
			_ = c.release()
		}
	}()
	// Agents send keepalives of their own, and TCP's would double an idle mesh's control traffic.
	quiet := net.ListenConfig{KeepAlive: -1}
	if c.agentPort, err = quiet.Listen(context.Background(), "tcp", settings.Listen); err != nil {
		return nil, fmt.Errorf("cannot listen for agents (the setting listen): %w", err)
	}
	if c.webPort, err = net.Listen("tcp", settings.HTTP); err != nil {
		return nil, fmt.Errorf("cannot listen for HTTP (the setting http): %w", err)
	}
	if c.engine, err = engine.New(settings, keys.token, file, stored, log); err != nil {
		return nil, err
	}
	c.agents = &agents.Server{MeshKey: keys.token.MeshKey, Key: keys.key, Handler: c.engine}
	c.http = &http.Server{
		Handler: httpapi.New(c.engine, keys.admin), ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: 2 * time.Minute, IdleTimeout: time.Minute,
		MaxHeaderBytes: 32 << 10,
	}
	log.Info("listening", "agents", c.AgentAddress(), "http", "http://"+c.HTTPAddress().String(), "mode", keys.token.Mode)
	return c, nil
}

// AgentAddress returns where agents connect.
func (c *Controller) AgentAddress() net.Addr { return c.agentPort.Addr() }

// HTTPAddress returns where HTTP is served.
func (c *Controller) HTTPAddress() net.Addr { return c.webPort.Addr() }

// Run serves until ctx ends. It may be called once.
func (c *Controller) Run(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	// Agents are hung up on only after the last save, which so records the mesh as it was.
	serving, hangUp := context.WithCancel(context.WithoutCancel(ctx))
	var servers sync.WaitGroup
	var httpErr error
	servers.Go(func() { c.agents.Serve(serving, c.agentPort) })
	servers.Go(func() {
		if err := c.http.Serve(netutil.LimitListener(c.webPort, maxHTTPConnections)); !errors.Is(err, http.ErrServerClosed) {
			httpErr = fmt.Errorf("serve HTTP: %w", err)
		}
		stop()
	})
	err := c.engine.Run(ctx)
	hangUp()
	_ = c.http.Close()
	servers.Wait()
	return errors.Join(err, httpErr, c.release())
}

func (c *Controller) release() error {
	for _, port := range []net.Listener{c.agentPort, c.webPort} {
		if port != nil {
			_ = port.Close()
		}
	}
	return c.store.Close()
}

type secrets struct {
	token wire.Token
	key   wire.PrivateKey
	admin string
}

func readSecrets(settings configs.Settings, log *slog.Logger) (s secrets, err error) {
	if s.token, err = wire.ReadToken(settings.TokenFile); err != nil {
		return s, err
	}
	if s.key, err = wire.ReadKey(settings.KeyFile); err != nil {
		return s, err
	}
	if s.key.Public() != s.token.Controller {
		return s, fmt.Errorf("the key %s and the token %s are from different runs of `copse init`; restore the pair", settings.KeyFile, settings.TokenFile)
	}
	if s.admin, err = api.ReadSecret(settings.AdminSecretFile); err != nil {
		return s, err
	}
	for _, path := range []string{settings.TokenFile, settings.KeyFile, settings.AdminSecretFile} {
		if info, err := os.Stat(path); err == nil && info.Mode().Perm()&0o007 != 0 && runtime.GOOS != "windows" {
			log.Warn("other users can read a secret; give it mode 0600", "file", path)
		}
	}
	return s, nil
}
