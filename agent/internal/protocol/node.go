// Package protocol is an agent's protocol as a pure state machine. Events and the
// time go in; datagrams and the state that the kernel should have come out.
//
// The Set methods and Receive only record what happened. Step makes every
// decision, and must be called after them and at the time that it returns.
package protocol

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// These stand in the node's own methods.
type (
	Instant        = clock.Instant
	Hop            = neighbour.Hop
	Interface      = neighbour.Interface
	InterfaceIndex = neighbour.InterfaceIndex
	Frames         = neighbour.Frames
)

const never = clock.Never

// Config is fixed for the life of a [Node].
type Config struct {
	Self wire.Peer
	Mode wire.Mode
	// Network holds the nodes' own addresses, and Ranges their other prefixes.
	Network  netip.Prefix
	Ranges   []netip.Prefix
	Prefixes []netip.Prefix

	NeverBridge bool
	// Observe measures links and joins no tree.
	Observe bool
	// Crashed says that an earlier run did not say goodbye, and may still have children.
	Crashed bool
}

// prefixOf holds only a node's own address.
func (c *Config) prefixOf(id wire.NodeID) netip.Prefix {
	address := wire.NodeAddress(c.Network, id)
	return netip.PrefixFrom(address, address.BitLen())
}

// Node is one agent's state. It is not safe for concurrent use.
type Node struct {
	clock.Clock
	config Config

	counter uint64
	outbox  []Datagram
	// encoded is scratch space, for finding a datagram's size.
	encoded []byte

	media []*neighbour.Medium
	// unused are the budgets of interfaces that have gone. One that comes takes over, so that flapping earns nothing.
	unused []neighbour.Budget
	// clogged is replaced, and never changed.
	clogged []InterfaceIndex
	links   []*link
	trees   []*tree
	// ways are in the order of their tags, and wayTag is that of this node.
	ways    []*shortcut
	wayTag  wire.Tag
	scratch [3][]wire.Tag
	// parked links were forgotten of late, as when their interface lost its carrier. The neighbour may not have noticed.
	parked []*link

	class   wire.Class
	exit    exit
	hasIPv4 bool
	plan    wire.Plan
	// stopping is when Stop was called. The node stays in its trees until it has withdrawn.
	stopping  Instant
	withdrawn bool
	// unnoticedUntil is when the neighbours that were forgotten, and so get no goodbye, must have let go.
	unnoticedUntil Instant
	// twinHeard is when another agent with this one's key was last heard.
	twinHeard Instant

	// revision counts changes to the desired state; installed is the last that the kernel took.
	revision, installed Revision
	// lag is how long the kernel has lately taken over a change.
	lag time.Duration

	broken rule // set only by tests
}

// New returns a node with no interfaces, at instant zero.
func New(config Config) *Node {
	n := &Node{
		config:    config,
		Clock:     clock.Clock{Random: rand.New(rand.NewPCG(uint64(config.Self.ID), uint64(config.Self.Boot)))},
		stopping:  never,
		twinHeard: never,
		wayTag:    wire.ShortcutTag(config.Self.ID, config.Prefixes),
		exit:      exit{grade: GradeNone},
	}
	switch {
	case config.Observe:
	case config.Mode == wire.ModeBridge:
		n.trees = []*tree{newTree(n, wire.Backbone)}
	default:
		n.trees = []*tree{newTree(n, wire.Backbone), newTree(n, wire.Forest)}
	}
	if len(n.trees) > 0 && !config.Crashed {
		n.revision++ // after a crash, leftovers stay until there is something better
	}
	return n
}

// SetClass says how fit this node is to be the backbone's root.
func (n *Node) SetClass(class wire.Class) { n.class = class }

// SetPlan replaces the controller's advice.
func (n *Node) SetPlan(now Instant, plan wire.Plan) {
	if !n.plan.Drained {
		n.exit.drainedAt = now
	}
	n.Now, n.plan = now, plan
	n.planShortcuts(plan.Shortcuts)
	for _, t := range n.trees {
		t.advise([wire.Trees]wire.Placement{plan.Backbone, plan.Forest}[t.kind])
	}
	n.forget(func(l *link) bool { return slices.Contains(plan.Revoked, l.Peer.ID) })
}

// Step acts on all that has happened. It returns what to send, valid until the
// next call to the node, and when to step again.
func (n *Node) Step(now Instant) (send []Datagram, wake Instant) {
	if n.Wake != never && now-n.Wake > stallTime {
		n.recoverFromStall(now)
	}
	n.Now, n.Wake = now, never
	if !n.withdrawn {
		n.forget(func(l *link) bool { return !l.Up() && n.Due(l.HeardAt()+linkMemory) })
		n.parked = slices.DeleteFunc(n.parked, func(l *link) bool { return now > l.DownAt()+neighbour.FailureMemory })
		for _, m := range n.media {
			m.Step()
		}
		n.judgeLinks()
		n.findClogs()
		for _, t := range n.trees {
			t.step()
		}
		// The backbone tells of gateways, so it speaks last.
		for _, t := range slices.Backward(n.trees) {
			t.announce()
		}
		for _, t := range n.trees {
			t.passEpoch()
		}
		n.findDetours()
		n.stepShortcuts()
	}
	if n.stopping != never {
		n.withdraw()
	}
	if !n.withdrawn {
		n.scout()
		for _, l := range n.links {
			n.watch(l)
		}
		n.greet()
	}
	for _, l := range n.links {
		n.flush(l)
	}
	send, n.outbox = n.outbox, n.outbox[:0]
	return send, n.Wake
}

func (n *Node) tree(kind wire.Tree) *tree {
	if int(kind) < len(n.trees) {
		return n.trees[kind]
	}
	return nil
}
