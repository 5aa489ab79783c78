package engine

import (
	"context"
	"fmt"
	"time"

	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
)

// taskPatience is how long a caller waits for its turn at the store, and then again for the store's answer.
const taskPatience = 10 * time.Second

// Order carries out an operator's order, once it is in the store.
func (e *Engine) Order(ctx context.Context, action api.Action, order api.Order) (api.Outcome, error) {
	return e.commit(ctx, func(m *mesh.Mesh, now time.Time) (*mesh.Proposal, error) { return m.ProposeOrder(action, order, now) })
}

// Configure sets or unsets routers' flags, once the order is in the store.
func (e *Engine) Configure(ctx context.Context, action api.Action, order api.SettingsOrder) (api.Outcome, error) {
	return e.commit(ctx, func(m *mesh.Mesh, _ time.Time) (*mesh.Proposal, error) { return m.ProposeSettings(action, order) })
}

// Rotate starts a rotation, once it is in the store.
func (e *Engine) Rotate(ctx context.Context, rotation api.Rotation) error {
	_, err := e.commit(ctx, func(m *mesh.Mesh, now time.Time) (*mesh.Proposal, error) { return m.ProposeRotation(rotation, now) })
	return err
}

// commit has the loop propose a change, the writer store it, and the loop apply it.
func (e *Engine) commit(ctx context.Context, propose func(*mesh.Mesh, time.Time) (*mesh.Proposal, error)) (api.Outcome, error) {
	return onWriter(ctx, e, func(w *writer) (outcome api.Outcome, err error) {
		var p *mesh.Proposal
		e.call(func(l *loop, now time.Time) {
			l.advance(now)
			p, err = propose(l.mesh, now)
		})
		if p == nil {
			return outcome, err
		}
		err = w.write(p.Records, func(l *loop, written bool, now time.Time) { l.mesh.Conclude(p, written, now) })
		if err == nil {
			_ = w.save(always) // its event is how a controller tells that another's store lacks the order
			w.timed(stallTime, func() { w.files.noteOrder(p) })
		}
		// Whoever hears the answer must find it in the view, be it the change or the store's fault.
		e.call(func(l *loop, now time.Time) {
			l.advance(now)
			l.publish()
			l.stepSoon(now)
		})
		return p.Outcome, err
	})
}

// Backup returns a copy of the store, brought up to date if the disk allows.
func (e *Engine) Backup(ctx context.Context) ([]byte, error) {
	return onWriter(ctx, e, func(w *writer) (file []byte, err error) {
		_ = w.save(always) // a full disk is the very time for a backup
		w.timed(taskPatience, func() { file, err = w.store.Copy() })
		return file, err
	})
}

// onWriter runs a task between the writer's others. One that has begun runs to its end, though its caller may have left.
func onWriter[T any](ctx context.Context, e *Engine, task func(*writer) (T, error)) (none T, _ error) {
	var value T
	done := make(chan error, 1)
	run := func() {
		var err error
		value, err = task(e.writer)
		done <- err
	}
	select {
	case e.writer.tasks <- run:
	case <-time.After(taskPatience):
		return none, fmt.Errorf("%w: %w", errStalled, store.ErrUnavailable)
	case <-e.stopped:
		return none, fmt.Errorf("%w: %w", errStopped, store.ErrUnavailable)
	case <-ctx.Done():
		return none, fmt.Errorf("%w: %w", context.Cause(ctx), store.ErrUnavailable)
	}
	select {
	case err := <-done:
		return value, err
	case <-time.After(taskPatience):
		return none, fmt.Errorf("%w: %w", errStalled, store.ErrUnconfirmed)
	}
}
