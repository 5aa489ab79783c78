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
	"sync"
	"sync/atomic"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/httpapi"
	"github.com/copse-mesh/copse/controller/internal/store"
)

// Controller has its store open and its ports bound. [Controller.Run] serves them, and releases them.
type Controller struct {
	log                *slog.Logger
	store              *store.Store
	archive            *archive
	http               *http.Server
	agentPort, webPort net.Listener
	// candidate is nil in a lone controller.
	candidate *candidate

	// changing is held while the settings or the term change, so that a new term misses no reload.
	changing sync.Mutex
	settings atomic.Pointer[configs.Settings]
	// term is nil while the controller stands by.
	term atomic.Pointer[term]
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
	certificate, err := openCertificate(settings.TLS, log)
	if err != nil {
		return nil, err
	}
	file, _, err := store.Open(settings.Store)
	if err != nil {
		return nil, err
	}
	c := &Controller{log: log, store: file, archive: openArchive(settings)}
	c.settings.Store(&settings)
	defer func() {
		if err != nil {
			_ = c.release()
		}
	}()
	if c.agentPort, err = listenForAgents(settings.Listen); err != nil {
		return nil, err
	}
	if c.webPort, err = net.Listen("tcp", settings.HTTP); err != nil {
		return nil, fmt.Errorf("cannot listen for HTTP (the setting http): %w", err)
	}
	if len(settings.Etcd.URLs) > 0 {
		c.candidate, err = newCandidate(c, keys)
	} else {
		err = c.serveAlone(keys)
	}
	if err != nil {
		return nil, err
	}
	c.http = &http.Server{
		Handler: http.HandlerFunc(c.answer), ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: 2 * time.Minute, IdleTimeout: time.Minute,
		MaxHeaderBytes: 32 << 10, ConnState: new(httpapi.Connections).Follow,
	}
	scheme := "http://"
	if certificate != nil {
		scheme, c.webPort = "https://", httpapi.Secure(c.http, c.webPort, certificate.latest)
	}
	log.Info("listening", "agents", c.AgentAddress(), "http", scheme+c.HTTPAddress().String(), "mode", keys.token.Mode)
	return c, nil
}

func listenForAgents(address string) (net.Listener, error) {
	// Agents send keepalives of their own, and TCP's would double an idle mesh's control traffic.
	quiet := net.ListenConfig{KeepAlive: -1}
	port, err := quiet.Listen(context.Background(), "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for agents (the setting listen): %w", err)
	}
	return port, nil
}

func (c *Controller) serveAlone(keys secrets) error {
	stored, err := c.store.Adopt(time.Now())
	if err == nil {
		err = c.store.Adopted()
	}
	if err == nil {
		_, err = c.takeCharge(keys, c.store, stored)
	}
	return err
}

// AgentAddress returns where agents connect.
func (c *Controller) AgentAddress() net.Addr { return c.agentPort.Addr() }

// HTTPAddress returns where HTTP is served.
func (c *Controller) HTTPAddress() net.Addr { return c.webPort.Addr() }

// Run serves until ctx ends, and for at most 7 s more. It may be called once.
// Unless GOGC is set, it makes the process collect garbage sooner.
func (c *Controller) Run(ctx context.Context) error {
	limitGarbage()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var web sync.WaitGroup
	var httpErr error
	web.Go(func() {
		if err := c.http.Serve(c.webPort); !errors.Is(err, http.ErrServerClosed) {
			httpErr = fmt.Errorf("serve HTTP: %w", err)
		}
		stop()
	})
	ended := make(chan error, 1)
	go func() {
		if c.candidate != nil {
			ended <- errors.Join(c.candidate.run(ctx), c.store.Close(), c.archive.close())
		} else {
			ended <- errors.Join(c.term.Load().run(ctx, c.agentPort), c.store.Close(), c.archive.close())
		}
	}()
	waiting, cancel := linger(ctx)
	defer cancel()
	var err error
	select {
	case err = <-ended:
	case <-waiting.Done():
		err = errors.New("stopped without saving the latest reports, as the disk has stopped answering")
	}
	_ = c.http.Close()
	web.Wait()
	_ = c.agentPort.Close()
	return errors.Join(err, httpErr)
}

func (c *Controller) answer(w http.ResponseWriter, r *http.Request) {
	if t := c.term.Load(); t != nil {
		t.answer(w, r)
	} else {
		c.candidate.routes.ServeHTTP(w, r)
	}
}

func (c *Controller) release() error {
	for _, port := range []net.Listener{c.agentPort, c.webPort} {
		if port != nil {
			_ = port.Close()
		}
	}
	return errors.Join(c.store.Close(), c.archive.close())
}
