// Package engine runs a mesh. One goroutine, the loop, owns it: all others send the loop
// messages, and read the views that it publishes. The loop waits for nobody and does no I/O.
//
//	agents' sessions ──reports──▶ loop ──views──▶ HTTP, the log, the history
//	      ▲                      │ ▲  ▲
//	      └────────plans─────────┘ │  └── writer ── the store, the key files
//	                     searches and repairs
//
// The writer is the only goroutine that touches the store. It asks the loop what to write, and tells it how that went.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// inboxSize is how many messages may wait for the loop. Further reports wait in their sockets.
const inboxSize = 1024

var errStopped = errors.New("the controller is stopping")

// Engine is safe for concurrent use.
type Engine struct {
	log    *slog.Logger
	inbox  chan message
	latest atomic.Pointer[View]
	// stopped is closed when the loop has ended.
	stopped chan struct{}

	// Each belongs to its own goroutine once Run has begun.
	loop   *loop
	writer *writer
	logged uint64
}

// A message runs on the loop.
type message func(l *loop, now time.Time)

// New resumes from what the store held when it was opened.
func New(settings configs.Settings, token wire.Token, key wire.PrivateKey, to Store, stored store.State, log *slog.Logger) (*Engine, error) {
	for stored.Meta.Series == 0 {
		stored.Meta.Series = rand.Uint32()
	}
	authority, files := resumeKeys(settings, token, key, stored.Meta.Manifest, log)
	now := time.Now()
	m := mesh.New(settings, authority, stored, now)
	if lost, count := files.orders.after(stored.Meta.Orders); len(lost) > 0 {
		m.NoteLostOrders(lost, count, now)
	}
	if len(stored.Events) == 0 {
		// With nothing to lose yet, a store that cannot be written is best fixed now.
		first := m.TakeUnsaved()
		if err := to.Write(first); err != nil {
			return nil, err
		}
		m.Saved(first, true)
	}
	files.update(m.Keys())
	e := &Engine{log: log, inbox: make(chan message, inboxSize), stopped: make(chan struct{}), logged: journal.Events(stored.Events).Last()}
	e.writer = &writer{engine: e, store: to, files: files, tasks: make(chan func()), hurried: make(chan struct{}, 1)}
	e.loop = &loop{engine: e, mesh: m, sessions: map[wire.NodeID]*agents.Session{}, filed: files.edition, moreEvents: make(chan struct{})}
	m.Advance(now)
	e.loop.publish()
	return e, nil
}

// Run plans until ctx ends, then saves what is left.
func (e *Engine) Run(ctx context.Context) (err error) {
	var running sync.WaitGroup
	running.Go(e.logEvents)
	saved := make(chan struct{})
	running.Go(func() {
		defer close(saved)
		err = e.writer.run(ctx)
	})
	e.loop.run(ctx, saved)
	close(e.stopped)
	e.loop.jobs.Wait()
	running.Wait()
	return err
}

// post queues a message. One that comes after the loop has ended is dropped.
func (e *Engine) post(m message) {
	select {
	case e.inbox <- m:
	case <-e.stopped:
	}
}

// call waits for a message to have run, and reports false if it never will.
func (e *Engine) call(m message) bool {
	done := make(chan struct{})
	e.post(func(l *loop, now time.Time) {
		m(l, now)
		close(done)
	})
	select {
	case <-done:
	case <-e.stopped:
	}
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// Reconfigure takes new settings, unless they are nil. A fault is shown as a problem until the next call.
func (e *Engine) Reconfigure(settings *configs.Settings, fault error) {
	e.post(func(l *loop, now time.Time) {
		if settings != nil {
			l.mesh.Reconfigure(*settings, now)
		}
		l.mesh.Notices().SetError(journal.Settings, fault)
		l.stepBy(now)
	})
}

// logEvents follows the views as any reader does, so that a log that blocks holds up nothing.
func (e *Engine) logEvents() {
	for stopped := false; ; {
		events, more := e.Events()
		for _, event := range events.Find(journal.Filter{After: e.logged}, len(events)) {
			level := slog.LevelInfo
			if event.Kind == api.EventProblem {
				level = slog.LevelWarn
			}
			e.log.Log(context.Background(), level, model.Impersonal(event.Text), "kind", event.Kind)
		}
		if e.logged = events.Last(); stopped {
			return
		}
		select {
		case <-more:
		case <-e.stopped:
			stopped = true
		}
	}
}
