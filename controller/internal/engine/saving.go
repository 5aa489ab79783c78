package engine

import (
	"context"
	"time"

	"github.com/copse-mesh/copse/controller/internal/mesh"
)

const (
	saveInterval = time.Second
	// driftInterval spares flash: reports that led to no event can wait.
	driftInterval = time.Minute
	// savePatience is how long a plan waits for the disk before it is sent regardless.
	savePatience = 250 * time.Millisecond
)

func (e *Engine) keepSaving(ctx context.Context) {
	last := time.Now()
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(saveInterval):
		}
		e.mu.Lock()
		anything, important := e.mesh.Unsaved()
		important = important || e.storeErr != nil
		e.mu.Unlock()
		if important || anything && time.Since(last) >= driftInterval {
			_, last = e.save(), time.Now() // a failure is shown as a problem, and tried again
		}
	}
}

// saveBriefly lets a plan reach the disk before it reaches the agents, unless the disk is slow.
func (e *Engine) saveBriefly() {
	saved := make(chan struct{})
	e.workers.Go(func() {
		defer close(saved)
		_ = e.save() // a failure is shown as a problem, and tried again
	})
	select {
	case <-saved:
	case <-time.After(savePatience):
	}
}

func (e *Engine) save() error {
	e.saving.Lock()
	defer e.saving.Unlock()
	defer e.fileKeys()
	e.mu.Lock()
	changes := e.mesh.Changes()
	e.mu.Unlock()

	err := e.store.Write(changes)

	e.mu.Lock()
	defer e.mu.Unlock()
	e.storeErr = err
	if err != nil {
		e.mesh.NotSaved(changes)
		e.mesh.Notice(time.Now(), mesh.NoticeStore, err.Error())
	} else {
		e.mesh.Notice(time.Now(), mesh.NoticeStore, "")
	}
	return err
}

// Health returns why the store cannot be written, if so.
func (e *Engine) Health() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.storeErr
}

// Backup returns a copy of the store, brought up to date if the disk allows.
func (e *Engine) Backup() ([]byte, error) {
	_ = e.save() // a full disk is the very time for a backup
	return e.store.Copy()
}
