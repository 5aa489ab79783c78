package engine

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	saveInterval = time.Second
	// driftInterval spares flash: reports that led to no event can wait.
	driftInterval = time.Minute
	// stallTime is how long the store may take over one call before that is a fault. A write gets more for each router in it.
	stallTime      = 2 * time.Second
	stallPerRecord = time.Millisecond
)

var errStalled = errors.New("cannot write the store, as it has stopped answering")

// Store keeps what must outlast the engine: in a file, or in etcd. It is called from one goroutine at a time.
type Store interface {
	// Write commits the changes, all or none.
	Write(changes store.State) error
	// Copy returns all that was written, as a file that [store.Open] reads.
	Copy() ([]byte, error)
	// Check looks for a fault that no write has met yet.
	Check() store.Health
}

// writer does all the engine's I/O on the store and the key files, one thing at a time.
type writer struct {
	engine  *Engine
	tasks   chan func()
	hurried chan struct{}
	// deadline is when the I/O that is under way counts as stalled, or nil if there is none.
	deadline atomic.Pointer[time.Time]

	// The rest belongs to run.
	store   Store
	files   keyFiles
	savedAt time.Time
}

// hurry asks for a save without delay. It never blocks.
func (w *writer) hurry() {
	select {
	case w.hurried <- struct{}{}:
	default:
	}
}

func (w *writer) stalled(now time.Time) error {
	if deadline := w.deadline.Load(); deadline != nil && now.After(*deadline) {
		return errStalled
	}
	return nil
}

// timed runs I/O where the loop can see how long it takes.
func (w *writer) timed(limit time.Duration, io func()) {
	w.deadline.Store(new(time.Now().Add(limit)))
	defer w.deadline.Store(nil)
	io()
}

// run returns why the last save failed.
func (w *writer) run(ctx context.Context) error {
	ticker := time.NewTicker(saveInterval)
	defer ticker.Stop()
	w.savedAt = time.Now()
	for {
		select {
		case <-ctx.Done():
			return w.save(always)
		case task := <-w.tasks:
			task()
		case <-w.hurried:
			_ = w.save(always) // a failure is shown as a problem, and tried again
		case <-ticker.C:
			w.check()
			_ = w.save(w.due) // likewise
		}
	}
}

func always(*loop, time.Time) bool { return true }

func (w *writer) due(l *loop, now time.Time) bool {
	anything, important := l.mesh.Unsaved()
	return important || l.writeFault != nil || anything && now.Sub(w.savedAt) >= driftInterval
}

// save writes what the store lacks, if the loop finds that wanted.
func (w *writer) save(wanted func(*loop, time.Time) bool) error {
	var changes *store.State
	w.engine.call(func(l *loop, now time.Time) {
		if wanted(l, now) {
			changes = new(l.mesh.TakeUnsaved())
		}
	})
	if changes == nil {
		return nil
	}
	return w.write(*changes, func(l *loop, written bool, now time.Time) {
		if l.mesh.Saved(*changes, written); !l.sendBy.IsZero() {
			l.send(now)
			l.stepBy(now)
		}
	})
}

// write has the loop conclude, and then brings the key files into line with the result.
func (w *writer) write(changes store.State, conclude func(l *loop, written bool, now time.Time)) (err error) {
	w.timed(stallTime+time.Duration(len(changes.Nodes))*stallPerRecord, func() { err = w.store.Write(changes) })
	w.savedAt = time.Now()
	var manifest wire.Manifest
	var token wire.Token
	w.engine.call(func(l *loop, now time.Time) {
		if l.writeFault = err; (err == nil) != (l.storeFault == nil) {
			l.stepBy(now)
		}
		conclude(l, err == nil, now)
		manifest, token = l.mesh.Keys()
	})
	was := w.files.edition
	if w.timed(stallTime, func() { w.files.update(manifest, token) }); w.files.edition != was {
		w.engine.call(func(l *loop, now time.Time) {
			l.filed = token.Edition
			l.stepBy(now)
		})
	}
	return err
}

func (w *writer) check() {
	var health store.Health
	w.timed(stallTime, func() { health = w.store.Check() })
	w.engine.call(func(l *loop, now time.Time) {
		if (health.Fault == nil) != (l.checkFault == nil) {
			l.stepBy(now)
		}
		if l.checkFault = health.Fault; health.Notice != "" {
			l.mesh.Notices().Post(journal.StoreFile, health.Notice, now)
			l.stepBy(now)
		}
	})
}

// Distrust shows a fault of the store that no save has met yet. It is shown until a save succeeds.
func (e *Engine) Distrust(fault error) {
	e.post(func(l *loop, now time.Time) {
		if l.writeFault == nil {
			l.writeFault = fault
			l.stepBy(now)
		}
	})
}

// Stalled reports whether the store had already stopped answering at a time, and has not answered since.
func (e *Engine) Stalled(at time.Time) bool { return e.writer.stalled(at) != nil }

// ShowShared replaces the notices about a store that several controllers share.
func (e *Engine) ShowShared(notices []string) {
	e.post(func(l *loop, now time.Time) {
		l.mesh.Notices().Set(journal.SharedStore, notices...)
		l.stepBy(now)
	})
}
