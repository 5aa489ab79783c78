package agent

import (
	"context"
	"path/filepath"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/internal/wire"
)

// assignmentFile keeps what the controller has given the router. It is written on a goroutine of its own, and only when that changes.
type assignmentFile struct {
	path       string
	controller wire.PublicKey
	node       wire.NodeID

	assignments latest.Value[wire.Assignment]
	guests      latest.Value[wire.GuestNetworks]
	stored      latest.Value[core.Assigned]
	// held belongs to run, once that has begun.
	held wire.Assigned
}

// openAssignmentFile returns one that works, even with an error.
func openAssignmentFile(dir string, controller wire.PublicKey, node wire.NodeID) (f *assignmentFile, err error) {
	f = &assignmentFile{
		path: filepath.Join(dir, "assignment"), controller: controller, node: node,
		assignments: latest.New[wire.Assignment](), guests: latest.New[wire.GuestNetworks](), stored: latest.New[core.Assigned](),
	}
	f.held, err = wire.ReadAssigned(f.path, controller, node)
	return f, err
}

func (f *assignmentFile) run(ctx context.Context) {
	var retry <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case next := <-f.assignments:
			if next.Equal(f.held.Assignment) {
				continue
			}
			f.held.Assignment = next
		case next := <-f.guests:
			if slices.Equal(next, f.held.Guests) {
				continue
			}
			f.held.Guests = next
		case <-retry:
		}
		err := wire.WriteAssigned(f.path, f.controller, f.node, f.held)
		if retry = nil; err != nil {
			retry = time.After(storeRetry)
		}
		f.stored.Set(core.Assigned{Assigned: f.held, Err: err})
	}
}
