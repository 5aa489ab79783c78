// Package tree chooses a router's parent, in the backbone or in the forest, and says what the router announces.
// Ranks and epochs keep parents free of cycles; a plan is followed where they allow it. It is pure.
package tree

import (
	"math"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// electionWait gives a repair time to arrive before a router offers itself as the backbone's root.
	electionWait = 300 * time.Millisecond
	// repairTime is how long an urgent epoch has the mesh to itself. Epochs for a plan's sake would slow it down.
	repairTime = 400 * time.Millisecond
	costUnit   = 16
	// lastResortCost is added to the path of a router that asks not to be joined.
	lastResortCost = 100
)

type link = adjacency.Link

// Subtree is what a tree needs of the routes that follow it.
type Subtree interface {
	// Reparent is called at each change of place, once that has its revision. The parent may be nil.
	Reparent(parent *adjacency.Link, root bool)
	// Accepted reports whether the parent has granted the lease.
	Accepted() bool
	Children() int
	// Holds reports whether a router lies below this one.
	Holds(wire.NodeID) bool
}

// Config is fixed for the life of a [Tree].
type Config struct {
	Kind wire.Tree
	Mode wire.Mode
	// Within, unless nil, limits the links that may lead to a parent.
	Within func(*adjacency.Link) bool
	// ChildlessAt is when no child of an earlier run can still point here.
	ChildlessAt clock.Instant
}

// Tree keeps a router in one tree.
type Tree struct {
	// Class is how fit the router is to be the backbone's root, and Grade to be a root of the forest.
	Class wire.Class
	Grade Grade
	// LastResort asks neighbours to join it only if they have no other parent.
	LastResort bool

	*clock.Clock
	table       *adjacency.Table
	kernel      *revision.Tracker
	subtree     Subtree
	kind        wire.Tree
	mode        wire.Mode
	within      func(*link) bool
	childlessAt clock.Instant
	omitted     Rule

	// A router is a root, or has a parent, or is detached.
	root   bool
	parent *link
	// chosen is the revision that carries that choice to the kernel.
	chosen revision.Number

	// shown is the announcement. Its rank means nothing until ranked.
	shown  wire.Announcement
	ranked bool
	wanted wire.Epoch
	urgent bool
	// calmAt is when the last urgent epoch has had its time.
	calmAt clock.Instant
	// leapAt is when the epoch may next rise by much.
	leapAt clock.Instant
	// sought would be the parent, if it had the wanted epoch.
	sought *link

	// lostAt is when the router last lost its place, and lostParent whose link failed then.
	lostAt     clock.Instant
	lostParent wire.Tag
	// pauseEnd is when that link has been silent for longer than a radio pauses.
	pauseEnd clock.Instant
	// lostRoot is the gateway that last gave up, and lostEpoch the last epoch in which it was a root.
	lostRoot  wire.NodeID
	lostEpoch wire.Epoch
	// failure is the cause of the wanted epoch, if that is a gateway's uplink.
	failure Failure
	// bestGrade is that of the best gateway on offer, and rootGrade the router's own as of the last step.
	bestGrade, rootGrade Grade
	// requests holds the exchanges about epochs, with the few neighbours that have had any.
	requests map[*link]*epochRequests

	choice
	reunion
}

// New returns a tree in which the router is detached.
func New(c Config, table *adjacency.Table, kernel *revision.Tracker, subtree Subtree) *Tree {
	t := &Tree{
		Grade: GradeNone, Clock: table.Clock, table: table, kernel: kernel, subtree: subtree, kind: c.Kind, mode: c.Mode, within: c.Within, childlessAt: c.ChildlessAt,
		shown: wire.Announcement{Tree: c.Kind}, requests: map[*link]*epochRequests{},
	}
	table.Announce(t.shown)
	return t
}

// Parent is nil at a root, and at a router that is detached.
func (t *Tree) Parent() *adjacency.Link { return t.parent }

// IsRoot reports whether the router has chosen to be one.
func (t *Tree) IsRoot() bool { return t.root }

// Shown is the announcement, which lags behind the choice until the kernel has that.
func (t *Tree) Shown() *wire.Announcement { return &t.shown }

// Repairing reports whether a router that lost its parent has just asked for an epoch.
func (t *Tree) Repairing() bool { return t.Now < t.calmAt }

// Leave detaches the router, as its agent stops.
func (t *Tree) Leave() { t.take(nil, false) }

// Step chooses the router's place.
func (t *Tree) Step() {
	t.sought = nil
	t.listen()
	if t.parent != nil && !t.allows(t.parent) {
		t.lose(0)
	}
	if t.shouldBeRoot() {
		t.take(nil, true)
	} else {
		if t.root {
			t.abdicate()
		}
		t.take(t.choose(), false)
	}
	t.seekEpoch()
}

// listen gathers what holds for the whole tree from the neighbours.
func (t *Tree) listen() {
	for _, l := range t.table.Links {
		a := &l.Announced[t.kind]
		if !l.Up() {
			continue
		}
		t.hearWanted(a)
		if a.RootLost && a.Root == t.shown.Root && (a.Root != t.lostRoot || a.Epoch > t.lostEpoch) {
			t.lostRoot, t.lostEpoch = a.Root, a.Epoch
		}
	}
	t.bestGrade = t.offeredGrade()
}

// offers reports whether a neighbour has a path to a root, as far as is known.
func (t *Tree) offers(l *link) bool {
	a := &l.Announced[t.kind]
	return l.Up() && t.mayUse(l) && !t.Due(l.HeardAt()+neighbour.ParentSilence) && a.Attached && a.Epoch <= t.wanted && a.Depth < math.MaxUint16 && !t.rootLost(a) &&
		(t.kind == wire.Forest || a.Root != t.table.Self.ID)
}

func (t *Tree) mayUse(l *link) bool { return t.within == nil || t.within(l) }

func (t *Tree) rootLost(a *wire.Announcement) bool {
	return a.Root != 0 && a.Root == t.lostRoot && a.Epoch <= t.lostEpoch
}

// allows reports whether a neighbour may be the parent.
func (t *Tree) allows(l *link) bool {
	return t.offers(l) && !t.mustWait() && (!t.ranked || t.omitted == BetterParent ||
		rankOf(&l.Announced[t.kind], l.Peer.ID).better(t.rank()))
}

// mustWait holds while children of an earlier run may still point here.
// Their ranks were measured against one that this run does not know.
func (t *Tree) mustWait() bool { return t.omitted != AwaitChildren && !t.Due(t.childlessAt) }

func (t *Tree) rank() rank { return rankOf(&t.shown, t.table.Self.ID) }

// bestRoot is the best backbone root that an allowed neighbour leads to.
func (t *Tree) bestRoot() (best root, found bool) {
	for _, l := range t.table.Links {
		a := &l.Announced[t.kind]
		if r := (root{a.Class, a.Root}); (!found || r.compare(best) < 0) && t.allows(l) && !t.tooSoon(l) {
			best, found = r, true
		}
	}
	return best, found
}

func (t *Tree) shouldBeRoot() bool {
	if t.kind == wire.Forest {
		return t.shouldBeGateway()
	}
	if best, found := t.bestRoot(); found {
		return root{t.Class, t.table.Self.ID}.compare(best) < 0
	}
	return t.root || t.Class > wire.ClassPlain && !t.ranked || !t.mustWait() && t.Due(t.lostAt+electionWait)
}

func (t *Tree) abdicate() {
	t.lose(0)
	if t.kind == wire.Forest && t.ranked {
		t.lostRoot, t.lostEpoch = t.table.Self.ID, t.shown.Epoch
		t.want(t.wanted+epochLead, true)
		if t.Grade >= GradeFailing {
			t.failure = FailureOf(t.table.Self.ID, t.Now)
		}
	}
}

// lose leaves the router detached, unless this step finds it another place.
func (t *Tree) lose(failed wire.Tag) {
	t.take(nil, false)
	t.lostAt, t.lostParent = t.Now, failed
}

func (t *Tree) take(parent *link, root bool) {
	if parent == t.parent && root == t.root {
		return
	}
	t.parent, t.root = parent, root
	t.chosen = t.kernel.Revise()
	t.restartChoice()
	t.subtree.Reparent(parent, root)
}

// LinkFailed detaches the router if that was its link to the parent.
func (t *Tree) LinkFailed(l *adjacency.Link) {
	delete(t.requests, l)
	if t.parent == l {
		t.lose(adjacency.NodeTag(l.Peer.ID))
		if !l.Left() {
			t.pauseEnd = min(l.AliveAt()+longestPause, t.Now+gatewayGrace)
		}
	}
}

// InKernel reports whether the kernel has the present parent, and no earlier one.
func (t *Tree) InKernel() bool { return t.kernel.Has(t.chosen) }
