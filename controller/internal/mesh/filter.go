package mesh

import (
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// EventFilter picks events. The zero value picks all.
type EventFilter struct {
	Since time.Time
	// Nodes, unless nil, holds the routers of which an event must concern one.
	Nodes []api.NodeID
}

func (f EventFilter) picks(e api.Event) bool {
	concerned := func(id api.NodeID) bool { return slices.Contains(f.Nodes, id) }
	return !e.Time.Before(f.Since) && (f.Nodes == nil || slices.ContainsFunc(e.Nodes, concerned))
}

// Named returns every router with the name or id. Any id will do, as a forgotten router's events are kept.
func (m *Mesh) Named(nameOrID string) (ids []api.NodeID, _ error) {
	if id, err := wire.ParseNodeID(nameOrID); err == nil {
		ids = append(ids, api.NodeID(id.String()))
	}
	for _, n := range m.all() {
		if n.Report.Name == nameOrID {
			ids = append(ids, api.NodeID(n.label))
		}
	}
	if ids == nil {
		return nil, fmt.Errorf("%w %q", ErrNoSuchNode, nameOrID)
	}
	return ids, nil
}

// FindEvents returns the last limit events after a number that the filter picks.
func (m *Mesh) FindEvents(filter EventFilter, after uint64, limit int) []api.Event {
	picked := []api.Event{}
	for _, e := range slices.Backward(m.events) {
		if e.Number <= after || len(picked) == limit {
			break
		}
		if filter.picks(e) {
			picked = append(picked, e)
		}
	}
	slices.Reverse(picked)
	return picked
}
