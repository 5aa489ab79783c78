package model

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// Router is a member of the mesh. Its Report is blank if it was revoked or approved before it ever connected.
type Router struct {
	// In the stored record, inventory writes Key and Choices, assign Assignment, dispatch Share and Former,
	// fleet Trial, Found and Choices.Settings, and observe the rest.
	store.Node
	// Label names it in graphs, where routers' own names could clash.
	Label topology.NodeID
	Links []*Link

	// Written by inventory: whether it holds the latest mesh key, and whether a rotation waits for it to.
	HasKey, KeyAwaited bool

	// Written by observe.
	Connected bool
	// FirstHeard is zero until it has reported to this run of the controller. Booted is zero if unknown.
	FirstHeard, Disconnected, OnlineChanged, Booted time.Time
	// Of the routers that are not online, one that is OutOfReach lies beyond a failure, and one that has Failed is that failure.
	// One that is lost alone, with its only neighbour, is neither.
	OutOfReach, Failed bool
	// Stranded is since when it has been online with no way to a working gateway. It is zero in a mesh that has none.
	Stranded time.Time
	// Root is the backbone's root in its part of the mesh.
	Root    wire.NodeID
	Gateway Gateway
	// RefusedTwin was turned away lately. HeardTwin never connects, but a neighbour hears it.
	RefusedTwin, HeardTwin *Twin

	// OnTrack is written by dispatch. It is when the router last followed its share, or was given a new one.
	OnTrack time.Time

	// Ceiling is written by shares.
	Ceiling Ceiling

	slot int
}

// Ceiling is what a router may download and upload while the air is full, in Mbit/s. It is zero otherwise.
type Ceiling struct {
	Down, Up float64
	// Near is the router whose link to its parent has the queue that sets it.
	Near wire.NodeID
	// Reached means that the router wants more.
	Reached bool
}

// Twin is a second router that has the same key, as after a disk was cloned.
type Twin struct {
	// Name is empty if unknown.
	Name    string
	HeardBy wire.NodeID
}

// Gateway is the state of a router's uplink.
type Gateway struct {
	// Up means that it passes packets. Outranked means that its part of the mesh has one of a better [Router.GatewayRank].
	Up, EverUp, Outranked bool
	// Needed marks a drained gateway that serves on, as its part of the mesh has no other.
	Needed    bool
	HeldUntil time.Time
}

// Held reports whether the gateway has come back too lately to be given routers.
func (g Gateway) Held(now time.Time) bool { return g.Up && now.Before(g.HeldUntil) }

// NewRouter returns one that is in no mesh.
func NewRouter(id wire.NodeID) *Router { return &Router{Node: store.Node{ID: id}, Label: label(id)} }

func (r *Router) slotNumber() int { return r.slot }

// HasReported is false for a router that is known only by an order.
func (r *Router) HasReported() bool { return r.Report.Name != "" }

// Can reports whether the router's agent has an ability.
func (r *Router) Can(a wire.Abilities) bool { return r.Report.Abilities.Has(a) }

// Standing may be asked of a nil router.
func (r *Router) Standing() rekey.Standing {
	switch {
	case r == nil:
		return rekey.Unknown
	case r.Choices.Revoked:
		return rekey.Revoked
	case r.Choices.Pending:
		return rekey.Pending
	}
	return rekey.Admitted
}

// Admitted means neither revoked nor awaiting approval.
func (r *Router) Admitted() bool { return r.Standing() == rekey.Admitted }

// CannotRotate reports an agent that is too old to take a new mesh key.
func (r *Router) CannotRotate() bool { return r.HasReported() && !r.Can(wire.AbleToRotate) }

// MayBeRevoked reports whether a router may have been revoked before a rotation that the store knows nothing of.
func (m *Mesh) MayBeRevoked(r *Router) bool { return m.Meta.Manifest.Unsure && !r.HasKey }

// Exposed returns the revoked routers that may hold the latest mesh key.
func (m *Mesh) Exposed() (exposed []*Router) {
	for _, id := range m.Meta.Manifest.Exposed() {
		if r := m.Router(id); r != nil {
			exposed = append(exposed, r)
		}
	}
	return exposed
}

// Unreachable reports a router that is not online, though it may well be working.
func (r *Router) Unreachable() bool { return !r.Online && !r.Failed && r.Admitted() }

// Drained reports whether the router's drain is in effect.
func (r *Router) Drained() bool { return r.Choices.Drained && !r.Gateway.Needed }

// Serves reports whether the router is a root of the forest.
func (r *Router) Serves() bool { return r.Gateway.Up && !r.Gateway.Outranked && !r.Drained() }

// IsGateway reports whether the router has an uplink that the mesh would use, working or not.
func (m *Mesh) IsGateway(r *Router) bool {
	return r.Report.Uplink != nil && (m.Mode == wire.ModeRoute || r.Report.Uplink.HoldsAddress || r.ID == m.OnlyExit)
}

// HasForest is false of a mesh in bridge mode that has no gateways.
func (m *Mesh) HasForest() bool { return m.Mode == wire.ModeRoute || m.HasGateways() }

// HasGateways reports whether the mesh is meant to reach the Internet.
func (m *Mesh) HasGateways() bool { return slices.ContainsFunc(m.Routers, m.IsGateway) }

// GatewayRank is the order in which the agents fall back on gateways.
type GatewayRank uint8

// The ranks, best first.
const (
	MainGateway GatewayRank = iota
	BackupGateway
	LossyGateway
)

// GatewayRank means something only while the uplink is up.
func (r *Router) GatewayRank() GatewayRank {
	switch u := r.Report.Uplink; {
	case u != nil && u.Lossy:
		return LossyGateway
	case u != nil && u.Backup:
		return BackupGateway
	}
	return MainGateway
}

// Outranked reports a gateway that has a path to one of a better rank.
func (m *Mesh) Outranked(r *Router) bool {
	better := func(o *Router) bool { return o.Gateway.Up && o.GatewayRank() < r.GatewayRank() }
	return r.Gateway.Up && r.GatewayRank() != MainGateway && slices.ContainsFunc(r.Flood(m.NoneSeen()), better)
}

// AwaitsUplink reports a router that will be a gateway once its uplink recovers. A backup will not.
func (r *Router) AwaitsUplink() bool {
	return r.Report.Uplink != nil && !r.Report.Uplink.Backup && (!r.Gateway.Up || r.Gateway.Outranked)
}

// LastGateway reports a drained gateway that has no path to one as good that is not drained.
func (m *Mesh) LastGateway(r *Router) bool {
	inService := func(o *Router) bool { return o.Gateway.Up && !o.Choices.Drained && o.GatewayRank() <= r.GatewayRank() }
	return r.Gateway.Up && !r.Gateway.Outranked && r.Choices.Drained && !slices.ContainsFunc(r.Flood(m.NoneSeen()), inService)
}

// AnyGatewayHeld reports whether a rebalancing is still to come for a gateway that has returned.
func (m *Mesh) AnyGatewayHeld() bool {
	return slices.ContainsFunc(m.Routers, func(r *Router) bool { return r.Gateway.Held(m.Now) && r.Serves() })
}

// Connections counts those that still pass a drained gateway, or is nil if that is unknown.
func (r *Router) Connections() *uint32 {
	if !r.Online || !r.Choices.Drained || r.Report.Uplink == nil {
		return nil
	}
	return r.Report.Uplink.Connections
}

// Measured reports whether a figure of traffic is current, and from an agent that counts it.
func (r *Router) Measured(t wire.Traffic) bool {
	return r.Online && (t != wire.Traffic{} || r.Can(wire.AbleToMeasure))
}

// Interface returns the zero value for a name that the router does not report.
func (r *Router) Interface(name string) wire.Interface {
	for _, i := range r.Report.Interfaces {
		if i.Name == name {
			return i
		}
	}
	return wire.Interface{}
}

// Flood returns, and marks as seen, the routers that usable links join to r without passing one seen before.
func (r *Router) Flood(seen Seen) []*Router {
	if seen.Has(r) {
		return nil
	}
	seen.Add(r)
	part := []*Router{r}
	for i := 0; i < len(part); i++ {
		for _, l := range part[i].Links {
			if next := l.Other(part[i]); l.Usable && !seen.Has(next) {
				seen.Add(next)
				part = append(part, next)
			}
		}
	}
	return part
}
