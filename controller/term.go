package controller

import (
	"context"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/engine"
	"github.com/copse-mesh/copse/controller/internal/httpapi"
	"github.com/copse-mesh/copse/controller/internal/store"
)

// stopPatience is how long a stop waits for the last save.
const stopPatience = 7 * time.Second

// linger returns a context that ends stopPatience after another, unless it is cancelled sooner.
func linger(ctx context.Context) (context.Context, context.CancelFunc) {
	later, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(stopPatience, cancel) })
	return later, func() { stop(); cancel() }
}

// term is one period in charge of the mesh. A lone controller has one, and one
// that shares etcd has another each time it takes over.
type term struct {
	engine  *engine.Engine
	archive *archive
	agents  *agents.Server
	routes  http.Handler
	// ctx ends with the term.
	ctx context.Context
	end context.CancelFunc
}

// takeCharge resumes from what a store holds, and makes the result the controller's term.
func (c *Controller) takeCharge(keys secrets, to engine.Store, stored store.State) (*term, error) {
	settings := c.settings.Load()
	e, err := engine.New(*settings, keys.token, keys.key, to, stored, c.log)
	if err != nil {
		return nil, err
	}
	t := &term{
		engine:  e,
		archive: c.archive,
		agents:  &agents.Server{MeshKey: keys.token.Founding(), Key: keys.key, Handler: e},
		routes:  httpapi.New(e, c.archive.book, keys.callers),
	}
	t.ctx, t.end = context.WithCancel(context.Background())
	c.changing.Lock()
	defer c.changing.Unlock()
	if reloaded := c.settings.Load(); reloaded != settings {
		e.Reconfigure(reloaded, nil)
	}
	c.term.Store(t)
	return t, nil
}

// run plans, and serves agents, until ctx ends. It closes the port.
func (t *term) run(ctx context.Context, port net.Listener) error {
	defer t.end()
	// Agents are hung up on only after the last save, which so records the mesh as it was.
	serving, hangUp := linger(ctx)
	var server sync.WaitGroup
	server.Go(func() { t.agents.Serve(serving, port) })
	t.archive.follow(t.engine)
	err := t.engine.Run(ctx)
	hangUp()
	server.Wait()
	return err
}

// answer ends a request with the term, so that no stream of events is left following an engine that has stopped.
func (t *term) answer(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()
	t.routes.ServeHTTP(w, r.WithContext(ctx))
}
