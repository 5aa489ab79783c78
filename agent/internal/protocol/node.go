// Package protocol joins an agent's links, trees and routes into one pure state machine. Events
// and the time go in; datagrams and the state that the kernel should have come out.
//
// The Set methods and Receive only record what happened. Step makes every
// decision, and must be called after them and at the time that it returns.
package protocol

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

// These stand in the node's own methods.
type (
	Instant        = clock.Instant
	Hop            = neighbour.Hop
	Interface      = neighbour.Interface
	InterfaceIndex = neighbour.InterfaceIndex
	Frames         = neighbour.Frames
	Datagram       = adjacency.Datagram

	link = adjacency.Link
)

const never = clock.Never

const (
	// stallTime is how late a step must be for the neighbours to have noticed.
	stallTime = 500 * time.Millisecond
	// drainWait lets the plan move a drained gateway's children before it stands down.
	drainWait = 2 * time.Second
)

// Config is fixed for the life of a [Node].
type Config struct {
	Self wire.Peer
	Mode wire.Mode
	// Network holds the routers' own addresses.
	Network netip.Prefix
	// Observe measures links and joins no tree.
	Observe bool
	// Crashed says that an earlier run did not say goodbye, and may still have children.
	Crashed bool
}

// childlessAt is when no child of an earlier run can still point here.
func (c Config) childlessAt() Instant {
	if c.Crashed {
		return adjacency.LetGo
	}
	return revision.MostLag // they had a goodbye, or a whole reboot
}

// Settings may change while a [Node] runs.
type Settings struct {
	// Ranges are the mesh's, and Prefixes the router's own within them.
	Ranges, Prefixes []netip.Prefix
	NeverRelay       bool
	// Segments name the router's further ones, in bridge mode.
	Segments []string
}

// Node is one agent's state. It is not safe for concurrent use.
type Node struct {
	clock.Clock
	config   Config
	settings Settings
	plan     wire.Plan

	table  adjacency.Table
	kernel revision.Tracker
	// trees are indexed by [wire.Tree]. An observer has neither.
	trees     []*membership
	shortcuts *routes.Shortcuts
	detours   detours
	// These are replaced, and never changed.
	clogged, narrow []InterfaceIndex

	// grade is that of the router's own uplink, which cannot carry the lacking ranges.
	grade     tree.Grade
	lacking   wire.RangeSet
	drainedAt Instant
	hasIPv4   bool
	// stopping is when Stop was called. The router stays in its trees until it has withdrawn.
	stopping  Instant
	withdrawn bool
	// twinHeard is when another agent with this one's key was last heard.
	twinHeard Instant
}

// membership is the router's place in one tree, and the routes that follow from it.
type membership struct {
	*tree.Tree
	kind    wire.Tree
	subtree *routes.Subtree
}

// New returns a node with no interfaces, at instant zero.
func New(config Config, settings Settings) *Node {
	n := &Node{
		Clock:  clock.Clock{Random: rand.New(rand.NewPCG(uint64(config.Self.ID), uint64(config.Self.Boot)))},
		config: config, grade: tree.GradeNone, stopping: never, twinHeard: never,
	}
	n.table = adjacency.Table{Clock: &n.Clock, Self: config.Self, Failed: n.linkFailed, Dropped: n.linkDropped}
	n.shortcuts = routes.NewShortcuts(&n.table, &n.kernel)
	if !config.Observe {
		n.join(wire.Backbone, config.Mode, nil)
		var within func(*link) bool
		if config.Mode == wire.ModeBridge {
			within = n.inBackbone // frames can take no other link
		}
		n.join(wire.Forest, wire.ModeRoute, within)
	}
	if n.Configure(0, settings); len(n.trees) > 0 && !config.Crashed {
		n.kernel.Revise() // after a crash, leftovers stay until there is something better
	}
	return n
}

func (n *Node) join(kind wire.Tree, mode wire.Mode, within func(*link) bool) {
	c := n.config
	subtree := routes.NewSubtree(routes.Config{Kind: kind, Mode: mode, Network: c.Network, Crashed: c.Crashed, ChildlessAt: c.childlessAt()}, &n.table, &n.kernel)
	n.trees = append(n.trees, &membership{tree.New(tree.Config{Kind: kind, Mode: mode, Within: within, ChildlessAt: c.childlessAt()}, &n.table, &n.kernel, subtree), kind, subtree})
}

func (n *Node) inBackbone(l *link) bool {
	t := n.trees[wire.Backbone]
	return t.Parent() == l || t.subtree.IsChild(l)
}

// routing lists the trees that have routes.
func (n *Node) routing() []*membership {
	if n.config.Mode == wire.ModeBridge {
		return n.trees[:min(len(n.trees), 1)]
	}
	return n.trees
}

func (n *Node) tree(kind wire.Tree) *membership {
	if int(kind) < len(n.trees) {
		return n.trees[kind]
	}
	return nil
}

// Configure replaces the settings.
func (n *Node) Configure(now Instant, settings Settings) {
	n.Now, n.settings = now, settings
	n.shortcuts.Configure(settings.Ranges, settings.Prefixes)
	for _, t := range n.trees {
		t.subtree.Configure(settings.Ranges, settings.Prefixes)
		t.subtree.SetSegments(settings.Segments)
	}
}

// SetClass says how fit this router is to be the backbone's root.
func (n *Node) SetClass(class wire.Class) {
	if t := n.tree(wire.Backbone); t != nil {
		t.Class = class
	}
}

// SetUplink says how good this router's own uplink is, and which ranges it cannot carry.
func (n *Node) SetUplink(grade tree.Grade, lacking wire.RangeSet) {
	n.grade, n.lacking = grade, lacking
}

// SetPlan replaces the controller's advice.
func (n *Node) SetPlan(now Instant, plan wire.Plan) {
	if !n.plan.Drained {
		n.drainedAt = now
	}
	n.Now, n.plan = now, plan
	if len(n.routing()) > int(wire.Forest) {
		n.shortcuts.Plan(plan.Shortcuts)
	}
	for _, t := range n.trees {
		t.Advise([wire.Trees]wire.Placement{plan.Backbone, plan.Forest}[t.kind])
	}
	n.table.SetRevoked(plan.Revoked)
}

// SetRevoked replaces the plan's list of the routers that may be nobody's neighbour.
func (n *Node) SetRevoked(now Instant, revoked []wire.NodeID) {
	n.Now = now
	n.table.SetRevoked(revoked)
}

// Step acts on all that has happened. It returns what to send, valid until the
// next call to the node, and when to step again.
func (n *Node) Step(now Instant) (send []Datagram, wake Instant) {
	if n.Wake != never && now-n.Wake > stallTime {
		for _, t := range n.trees {
			t.subtree.Renew(now)
		}
	}
	n.Now, n.Wake = now, never
	if !n.withdrawn {
		n.table.Step()
		n.findClogs()
		n.stepTrees()
		n.findDetours()
		n.findNarrowLinks()
		n.shortcuts.Step()
	}
	if n.stopping != never {
		n.withdraw()
	}
	if !n.withdrawn {
		for _, t := range n.trees {
			t.WantLinks()
		}
		n.findWitnesses()
		for _, l := range n.table.Links {
			n.watch(l)
		}
		n.greet()
	}
	return n.table.Outgoing(), n.Wake
}

func (n *Node) stepTrees() {
	for _, t := range n.trees {
		t.LastResort = n.plan.Drained || t.kind == wire.Backbone && (n.plan.NeverBridge || n.settings.NeverRelay)
		if t.Grade = n.grade; n.plan.Drained && n.grade.Drained() != n.grade && n.Due(n.drainedAt+drainWait) {
			t.Grade = n.grade.Drained()
		}
		t.Step()
		t.subtree.Step()
	}
	// The backbone tells of gateways, so it speaks last.
	for _, t := range slices.Backward(n.trees) {
		t.Announce(func(next *wire.Announcement) { n.describeRanges(t, next) })
	}
	for _, t := range n.trees {
		t.PassEpoch()
	}
}

func (n *Node) linkFailed(l *link) {
	for _, t := range n.trees {
		t.LinkFailed(l)
		t.subtree.LinkFailed(l)
	}
}

func (n *Node) linkDropped(l *link) {
	n.shortcuts.LinkDropped(l)
	for _, t := range n.trees {
		t.subtree.LinkDropped(l)
	}
}
