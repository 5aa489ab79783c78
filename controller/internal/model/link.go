package model

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

const (
	// LinkYouth is for how long a link's cost and capacity may still be its agents' first guesses.
	LinkYouth = 20 * time.Second
	// LeastCapacity, in Mbit/s, keeps one absurd report from making every plan's value infinite.
	LeastCapacity = 0.001
	// BrokenMemory is for how long a link between routers that are online is shown after it was lost.
	BrokenMemory = 24 * time.Hour
)

// Link joins two interfaces that have reported each other. Two routers may share
// several. It outlives its loss, so that a link that comes back is not taken for a new one.
type Link struct {
	// Written by observe.
	A, B End
	ID   wire.LinkID
	// Label is the id as graphs and the API have it.
	Label topology.LinkID
	// Usable means that both ends report the link, and that plans may use it.
	Usable, Faulty, Weak bool
	// Reported is the higher of the two ends' costs. Plans use Cost, its average.
	Reported, Cost float64
	// Since is when that average began. It is zero if the link has never been usable.
	Since time.Time
	// Lost is when it went down. It is zero while it is usable, and if it was a weak spare.
	Lost time.Time
	// Queue is how long users' packets wait on it. It is zero unless polls have lately found a lasting queue.
	Queue time.Duration
	// Capacity is the Mbit/s that plans go by. Sustained is what its readings have shown for a hold-down,
	// even if plans do not trust that yet. Zero is no limit.
	Capacity, Sustained float64

	// Load is written by dispatch. It is the Mbit/s that the planned forest puts on the link.
	Load float64
	// Overloaded is written by scheduler, once searches have had time to relieve the link and have not.
	Overloaded bool

	// index is its place in Mesh.Links.
	index, slot int
}

// End is one router's side of a link.
type End struct {
	Router    *Router
	Interface string
	// ID is what this router last called the link. It is the link's own if both
	// agents identify links, zero if this one does not, and private to it if the other does not.
	ID wire.LinkID
	// View is nil while the router does not report the link.
	View *wire.Link
}

// AddLink enters a link between two routers' interfaces, under the id that their agents would derive.
func (m *Mesh) AddLink(a, b End) *Link {
	id := Identify(a.Router, a.Interface, b.Router, b.Interface)
	for slices.ContainsFunc(a.Router.Links, func(l *Link) bool { return l.ID == id && l.Other(a.Router) == b.Router }) {
		id++ // two interfaces' names have one hash
	}
	l := &Link{A: a, B: b, ID: id, Label: topology.LinkID(id.String()), index: len(m.Links), slot: m.linkSlots.take()}
	m.Links, a.Router.Links, b.Router.Links = append(m.Links, l), append(a.Router.Links, l), append(b.Router.Links, l)
	return l
}

// Identify gives the id of a link between two routers' interfaces.
func Identify(a *Router, onA string, b *Router, onB string) wire.LinkID {
	return wire.IdentifyLink(wire.LinkEnd{Node: a.ID, Interface: wire.TagInterface(onA)}, wire.LinkEnd{Node: b.ID, Interface: wire.TagInterface(onB)})
}

// RemoveLink moves the last of Links into its place.
func (m *Mesh) RemoveLink(l *Link) {
	last := m.Links[len(m.Links)-1]
	m.Links[l.index], last.index = last, l.index
	m.Links, m.linkSlots.free = slices.Delete(m.Links, len(m.Links)-1, len(m.Links)), append(m.linkSlots.free, l.slot)
	for _, r := range l.Routers() {
		r.Links = slices.DeleteFunc(r.Links, func(o *Link) bool { return o == l })
	}
}

func (l *Link) slotNumber() int { return l.slot }

// Routers returns those at its ends.
func (l *Link) Routers() []*Router { return []*Router{l.A.Router, l.B.Router} }

// End returns the side of r, which must be at one end.
func (l *Link) End(r *Router) *End {
	if l.A.Router == r {
		return &l.A
	}
	return &l.B
}

// Other returns the router that r faces.
func (l *Link) Other(r *Router) *Router {
	if l.A.Router == r {
		return l.B.Router
	}
	return l.A.Router
}

// Good means usable, and not weak.
func (l *Link) Good() bool { return l.Usable && !l.Weak }

// Broken reports a link that was lost lately, or that leads to a router which has not come back.
func (l *Link) Broken(now time.Time) bool {
	return !l.Lost.IsZero() && (now.Sub(l.Lost) < BrokenMemory || l.A.Router.Online != l.B.Router.Online)
}

// Parallel reports whether another link between the same routers is known, up or down.
func (l *Link) Parallel() bool {
	a := l.A.Router
	return slices.ContainsFunc(a.Links, func(o *Link) bool { return o != l && o.Other(a) == l.B.Router })
}

// Name is for a sentence. It gives the interfaces where the routers alone would not tell which link is meant.
func (l *Link) Name() string {
	a, b := l.A.Router.Name(), l.B.Router.Name()
	if l.Parallel() {
		a, b = fmt.Sprintf("%s (%s)", a, printable.String(l.A.Interface)), fmt.Sprintf("%s (%s)", b, printable.String(l.B.Interface))
	}
	return "the link between " + min(a, b) + " and " + max(a, b)
}

// LinkTo returns the usable link to a neighbour that the router calls id. Failing
// that it returns the one that an agent would choose, or nil if there is none.
func (r *Router) LinkTo(neighbour wire.NodeID, id wire.LinkID) (best *Link) {
	for _, l := range r.Links {
		switch {
		case !l.Usable || l.Other(r).ID != neighbour:
		case id != 0 && l.End(r).ID == id:
			return l
		case best == nil || preferred(l.End(r).View, best.End(r).View):
			best = l
		}
	}
	return best
}

// preferred breaks a tie in cost by traffic, which shows the link in use.
func preferred(a, b *wire.Link) bool {
	return a.Cost < b.Cost || a.Cost == b.Cost && a.Traffic.In+a.Traffic.Out > b.Traffic.In+b.Traffic.Out
}

// LinkCalled returns the link to a neighbour that the router calls id, up or down, or nil. With no id, any will do.
func (r *Router) LinkCalled(neighbour wire.NodeID, id wire.LinkID) (found *Link) {
	for _, l := range r.Links {
		if l.Other(r).ID == neighbour && (id == 0 || l.End(r).ID == id) && (found == nil || l.Usable) {
			found = l
		}
	}
	return found
}

// LinkViewed returns the link that one of the router's views is of, or nil if the neighbour has never reported it.
func (r *Router) LinkViewed(view *wire.Link) *Link {
	for _, l := range r.Links {
		if l.End(r).View == view {
			return l
		}
	}
	return nil
}

// Mbit writes a rate for a sentence.
func Mbit(x float64) string { return strconv.FormatFloat(math.Round(x*1000)/1000, 'f', -1, 64) }
