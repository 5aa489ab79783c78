//go:build linux

package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

type server struct {
	stop context.CancelFunc

	mu  sync.Mutex // guards the lab; never held while waiting for a caller
	lab *testbed.Lab
}

// Serve takes orders, and relays connections from web to the controller's HTTP
// port, until the context ends or it is told to stop. Nothing touches the lab afterwards.
func Serve(ctx context.Context, l *testbed.Lab, orders, web net.Listener) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	s := &server{stop: stop, lab: l}
	go acceptAll(orders, func(conn net.Conn) { s.obey(ctx, conn.(*net.UnixConn)) })
	go acceptAll(web, func(conn net.Conn) { s.relay(ctx, conn) })
	<-ctx.Done()
	orders.Close()
	web.Close()
	s.mu.Lock()
}

func acceptAll(listener net.Listener, serve func(net.Conn)) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer conn.Close()
			serve(conn)
		}()
	}
}

func (s *server) relay(ctx context.Context, outer net.Conn) {
	s.mu.Lock()
	inner, err := s.dialController(ctx)
	s.mu.Unlock()
	if err != nil {
		return
	}
	defer inner.Close()
	go func() {
		_, _ = io.Copy(inner, outer) // either end may hang up at any time
		_ = inner.(*net.TCPConn).CloseWrite()
	}()
	_, _ = io.Copy(outer, inner)
}

func (s *server) dialController(ctx context.Context) (net.Conn, error) {
	client, err := s.lab.Controller.Client()
	if err != nil {
		return nil, err
	}
	return client.Dial(ctx, "tcp", api.DefaultAddress)
}

func (s *server) obey(ctx context.Context, conn *net.UnixConn) {
	if checkPeer(conn) != nil {
		return
	}
	files, err := receiveFiles(conn)
	if err != nil {
		return
	}
	defer closeAll(files)
	var request Request
	decoder := json.NewDecoder(conn)
	if decoder.Decode(&request) != nil {
		return
	}
	var answer reply
	switch request.Verb {
	case Stop:
		s.stop()
		select {} // the caller sees the connection close when the lab has gone
	case Exec:
		answer.Status, err = s.exec(ctx, request, files, decoder)
	default:
		var text string
		s.mu.Lock()
		text, err = act(ctx, s.lab, request)
		s.mu.Unlock()
		fmt.Fprint(files[1], text)
	}
	if err != nil {
		answer.Error = err.Error()
	}
	_ = json.NewEncoder(conn).Encode(answer) // the caller may have gone
}

func (s *server) exec(ctx context.Context, request Request, files []*os.File, signals *json.Decoder) (int, error) {
	c := request.Command
	process, err := s.start(request, &exec.Cmd{
		Path: c.Path, Args: c.Args, Dir: c.Dir, Env: c.Env, Stdin: files[0], Stdout: files[1], Stderr: files[2],
	})
	if err != nil {
		return 0, err
	}
	go func() {
		var signal syscall.Signal
		for signals.Decode(&signal) == nil {
			process.Signal(signal)
		}
		process.Kill()
	}()
	err = process.Wait(ctx)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		if status := exit.Sys().(syscall.WaitStatus); status.Signaled() {
			return 128 + int(status.Signal()), nil // as a shell reports it
		}
		return exit.ExitCode(), nil
	}
	return 0, err
}

func (s *server) start(request Request, cmd *exec.Cmd) (*testbed.Process, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	nodes, err := find(s.lab, request.Nodes)
	if err != nil {
		return nil, err
	}
	if len(nodes) != 1 {
		return nil, errors.New("name one router")
	}
	host := &nodes[0].Host
	if request.Client {
		if !s.lab.Bridged() {
			return nil, errors.New("routers have clients only with --mode bridge")
		}
		host = nodes[0].Edge()
	}
	process, err := host.StartCommand(cmd)
	if err != nil {
		return nil, fmt.Errorf("router %s: %w", nodes[0], err)
	}
	return process, nil
}
