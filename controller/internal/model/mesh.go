// Package model is what the controller knows of a mesh, as plain data. It decides nothing, and has no clock.
//
// One goroutine owns the live [Mesh]. Each field is written by one package, which its comment names:
// inventory, assign, observe, scheduler, dispatch, fleet or shares. Every other goroutine reads a [Mesh.Clone].
package model

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// The kinds of reason for which a question or an order is refused.
var (
	ErrNoSuchNode = errors.New("no node has the name or id")
	ErrNoSuchPlan = errors.New("there is no plan")
	ErrNoSuchLink = errors.New("no such link is known")
	ErrRefused    = errors.New("refused")
)

// Mesh is the state of one mesh. A clone shares its reports, shares and lists, so
// those are replaced or appended to, and never edited. Only Routers and Links are copied.
type Mesh struct {
	Mode    wire.Mode
	Network netip.Prefix
	// Started is when this run of the controller began, and Now when the mesh was last advanced.
	Started, Now time.Time
	Meta         store.Meta

	// Routers are in order of id. Links include those that are down.
	Routers []*Router
	Links   []*Link

	// Written by inventory.
	Settings configs.Settings
	Ranges   []netip.Prefix
	Revoked  []wire.NodeID
	// RotationOverdue means that online routers are holding up a rotation of the mesh key.
	RotationOverdue bool

	// Shortages are written by assign.
	Shortages []Shortage
	// Renamings counts the times that a router has got a name.
	Renamings int

	// OnlyExit is written by observe. In bridge mode with fair shares, it is the one router with an uplink, if there is just one.
	// Clients must leave by it, so it counts as a gateway though it may hold no shared address.
	OnlyExit wire.NodeID
	// Unreported is written by observe, in order of id.
	Unreported []Unreported

	// Planning is written by scheduler. It means that a plan is owed, or being made.
	Planning bool

	// Written by dispatch. Plans has the oldest first.
	Plans []api.PlanSummary
	// GatewayLoads is the Mbit/s that the plan in force puts on each gateway.
	GatewayLoads map[wire.NodeID]float64

	byID                   map[wire.NodeID]*Router
	overrides              map[string]configs.Node
	routerSlots, linkSlots slots
	// unsaved holds the routers whose records in the store are out of date.
	unsaved map[wire.NodeID]bool
}

// Unreported is a router that another hears well, or depends on, but that has never reached the controller.
type Unreported struct {
	ID, HeardBy wire.NodeID
	Since       time.Time
}

// UnreportedPatience is how long plans wait for such a router. After that it is a problem.
const UnreportedPatience = 15 * time.Second

// New returns the mesh that a store holds, with no links yet.
func New(settings configs.Settings, token wire.Token, stored store.State, now time.Time) *Mesh {
	m := &Mesh{
		Mode: token.Mode, Network: token.Network(), Ranges: token.Ranges, Started: now, Now: now,
		Meta: stored.Meta, Plans: slices.Clip(stored.Plans), byID: map[wire.NodeID]*Router{}, unsaved: map[wire.NodeID]bool{},
	}
	m.Configure(settings)
	for _, record := range stored.Nodes {
		m.Add(record.ID).Node = record
	}
	return m
}

// Clone returns a copy that no later change to m can reach.
func (m *Mesh) Clone() *Mesh {
	c := *m
	c.routerSlots.free, c.linkSlots.free = nil, nil
	c.Routers, c.Links = make([]*Router, len(m.Routers)), make([]*Link, len(m.Links))
	c.byID, c.unsaved = make(map[wire.NodeID]*Router, len(m.Routers)), map[wire.NodeID]bool{}
	routers, links := make([]Router, len(m.Routers)), make([]Link, len(m.Links))
	for i, l := range m.Links {
		links[i], c.Links[i] = *l, &links[i]
	}
	adjacent := make([]*Link, 0, 2*len(m.Links))
	for i, r := range m.Routers {
		routers[i], c.Routers[i], c.byID[r.ID] = *r, &routers[i], &routers[i]
		first := len(adjacent)
		for _, l := range r.Links {
			adjacent = append(adjacent, &links[l.index])
			links[l.index].End(r).Router = &routers[i]
		}
		routers[i].Links = slices.Clip(adjacent[first:])
	}
	return &c
}

// Router returns nil for an id that is not known.
func (m *Mesh) Router(id wire.NodeID) *Router { return m.byID[id] }

// Add enters a router that has yet to report.
func (m *Mesh) Add(id wire.NodeID) *Router {
	r := NewRouter(id)
	r.slot = m.routerSlots.take()
	place, _ := slices.BinarySearchFunc(m.Routers, id, func(r *Router, id wire.NodeID) int { return cmp.Compare(r.ID, id) })
	m.Routers, m.byID[id] = slices.Insert(m.Routers, place, r), r
	return r
}

// Remove forgets a router, with its links.
func (m *Mesh) Remove(r *Router) {
	for len(r.Links) > 0 {
		m.RemoveLink(r.Links[0])
	}
	m.Routers, m.routerSlots.free = slices.DeleteFunc(m.Routers, func(o *Router) bool { return o == r }), append(m.routerSlots.free, r.slot)
	delete(m.byID, r.ID)
	m.Touch(r.ID)
}

// Touch notes that a router's record has to be stored, or deleted.
func (m *Mesh) Touch(id wire.NodeID) { m.unsaved[id] = true }

// Unsaved reports whether any record has been touched.
func (m *Mesh) Unsaved() bool { return len(m.unsaved) > 0 }

// TakeUnsaved returns the records that have been touched, and the routers that are gone.
func (m *Mesh) TakeUnsaved() (records []store.Node, forgotten []wire.NodeID) {
	for _, r := range m.Routers {
		if m.unsaved[r.ID] {
			record := r.Node
			record.Report = impersonalReport(r.Report)
			records = append(records, record)
			delete(m.unsaved, r.ID)
		}
	}
	for id := range m.unsaved {
		forgotten = append(forgotten, id)
	}
	clear(m.unsaved)
	return records, forgotten
}

// Last returns the end of a list.
func Last[T any](list []T, count int) []T { return list[max(0, len(list)-count):] }

// ValueOr returns the fallback for nil.
func ValueOr[T any](value *T, fallback T) T {
	if value == nil {
		return fallback
	}
	return *value
}
