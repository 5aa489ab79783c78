//go:build linux

package testbed

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
)

// Process is a program that runs on a host. A nil Process was never started.
type Process struct {
	cmd   *exec.Cmd
	log   string
	ended chan struct{}
	err   error // set before ended is closed
	asked atomic.Bool
}

// Start runs a daemon on the host. Daemons of the same name share one log, so it spans restarts.
func (h *Host) Start(name, program string, args ...string) (*Process, error) {
	path := filepath.Join(h.dir, name+".log")
	log, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr, cmd.Env = log, log, h.environment()
	p, err := h.StartCommand(cmd)
	if err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	p.log = path
	return p, nil
}

// environment leaves out settings that are meant for the user's real controller.
func (h *Host) environment() []string {
	return append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "COPSE_") }), h.Env...)
}

// StartCommand starts a prepared command on the host, out of reach of the terminal's Ctrl-C.
func (h *Host) StartCommand(cmd *exec.Cmd) (*Process, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := h.Do(cmd.Start); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, ended: make(chan struct{})}
	go func() {
		p.err = cmd.Wait()
		close(p.ended)
	}()
	h.processes = append(slices.DeleteFunc(h.processes, func(p *Process) bool { return !p.Running() }), p)
	return p, nil
}

// PID returns the process's id in the sandbox.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process has started and not yet ended.
func (p *Process) Running() bool {
	if p == nil {
		return false
	}
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

// Signal signals the process and its children. From then on its end is no crash.
func (p *Process) Signal(signal syscall.Signal) {
	if p.Running() {
		p.asked.Store(true)
		_ = syscall.Kill(-p.PID(), signal) // it may just have ended
	}
}

// Wait waits for the process to end, and returns its error as [exec.Cmd.Wait] does.
func (p *Process) Wait(ctx context.Context) error {
	p.asked.Store(true)
	select {
	case <-p.ended:
		return p.err
	case <-ctx.Done():
		return fmt.Errorf("%s is still running: %w", filepath.Base(p.cmd.Path), ctx.Err())
	}
}

// Stop asks the process to end, as an init system does, and waits for it.
func (p *Process) Stop(ctx context.Context) error {
	p.Signal(syscall.SIGTERM)
	return p.Wait(ctx)
}

// Kill is kill -9. It returns once the process is gone.
func (p *Process) Kill() {
	if p.Running() {
		p.Signal(syscall.SIGKILL)
		<-p.ended
	}
}

// Log returns what the daemon, and earlier ones of its name, have printed.
func (p *Process) Log() string {
	if p == nil {
		return ""
	}
	text, err := os.ReadFile(p.log)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// Tail returns the last lines of the log.
func (p *Process) Tail(lines int) string {
	all := strings.Split(strings.TrimSpace(p.Log()), "\n")
	return strings.Join(all[max(len(all)-lines, 0):], "\n")
}

func (p *Process) crashed(name string) error {
	if p == nil || p.Running() || p.asked.Load() {
		return nil
	}
	return fmt.Errorf("%s ended by itself (%v):\n%s", name, p.cmd.ProcessState, p.Tail(30))
}
