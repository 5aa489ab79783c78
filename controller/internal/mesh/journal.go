package mesh

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// maxNamed limits the nodes that one event or problem refers to, and maxSpelt those in its text.
	maxNamed = 100
	maxSpelt = 4
)

// record adds an event, and returns its text.
func (m *Mesh) record(now time.Time, kind api.EventKind, about []*node, format string, args ...any) string {
	text := fmt.Sprintf(format, args...)
	m.addEvent(api.Event{Time: now.UTC(), Kind: kind, Text: text, Nodes: idsOf(about)})
	return text
}

func (m *Mesh) addEvent(e api.Event) {
	e.Number = m.LastEvent() + 1
	m.events = lastOf(append(m.events, e), store.MaxEvents)
	m.unsaved.events++
}

// LastEvent returns the number of the latest event.
func (m *Mesh) LastEvent() uint64 {
	if len(m.events) == 0 {
		return 0
	}
	return m.events[len(m.events)-1].Number
}

// Events returns the last limit events that come after the given number.
func (m *Mesh) Events(after uint64, limit int) []api.Event {
	return m.FindEvents(EventFilter{}, after, limit)
}

// History returns the last limit plans.
func (m *Mesh) History(limit int) []api.PlanSummary {
	return append([]api.PlanSummary{}, lastOf(m.plans, limit)...)
}

func idsOf(nodes []*node) (ids []api.NodeID) {
	for _, n := range nodes[:min(len(nodes), maxNamed)] {
		ids = append(ids, api.NodeID(n.label))
	}
	return ids
}

func listNames(nodes []*node) string { return list(nodes, (*node).name) }

func list(nodes []*node, describe func(*node) string) string {
	var names []string
	for _, n := range nodes[:min(len(nodes), maxSpelt)] {
		names = append(names, describe(n))
	}
	slices.Sort(names)
	if len(nodes) > maxSpelt {
		names = append(names, fmt.Sprintf("%d more", len(nodes)-maxSpelt))
	}
	last := len(names) - 1
	if last == 0 {
		return names[0]
	}
	return strings.Join(names[:last], ", ") + " and " + names[last]
}

// unsaved is what the store lacks: some nodes, which may be gone, and the last few plans and events.
type unsaved struct {
	nodes         map[wire.NodeID]bool
	plans, events int
}

// Unsaved reports whether the store lacks anything, and whether that is more than drifting costs.
func (m *Mesh) Unsaved() (anything, important bool) {
	important = m.unsaved.plans+m.unsaved.events > 0 || m.meta.Searched != m.searched()
	return important || len(m.unsaved.nodes) > 0, important
}

func (m *Mesh) searched() string {
	if s := &m.schedule; s.search == rebalance || s.running != nil && s.running.Rebalance || m.anyHeld(m.advanced) {
		return ""
	}
	return m.policyDigest()
}

// Changes hands over what the store lacks. If it cannot be written, give it back with [Mesh.NotSaved].
func (m *Mesh) Changes() store.State {
	m.meta.Searched = m.searched()
	changes := store.State{Meta: m.meta, Plans: m.History(m.unsaved.plans), Events: m.Events(0, m.unsaved.events)}
	for _, n := range m.all() {
		if m.unsaved.nodes[n.ID] {
			changes.Nodes = append(changes.Nodes, n.Node)
		}
	}
	for id := range m.unsaved.nodes {
		if m.nodes[id] == nil {
			changes.Forgotten = append(changes.Forgotten, id)
		}
	}
	m.unsaved = unsaved{nodes: map[wire.NodeID]bool{}}
	return changes
}

// NotSaved takes back changes that could not be written.
func (m *Mesh) NotSaved(changes store.State) {
	m.unsaved.plans += len(changes.Plans)
	m.unsaved.events += len(changes.Events)
	for _, n := range changes.Nodes {
		m.unsaved.nodes[n.ID] = true
	}
	for _, id := range changes.Forgotten {
		m.unsaved.nodes[id] = true
	}
}
