package protocol

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// electionWait gives a repair time to arrive before a node offers itself as the backbone's root.
	electionWait = 300 * time.Millisecond
	// repairTime is how long an urgent epoch has the mesh to itself. Epochs for a plan's sake would slow it down.
	repairTime = 400 * time.Millisecond
	costUnit   = 16
	// lastResortCost is added to the path of a node that asks not to be joined.
	lastResortCost = 100
)

// tree keeps a node in one tree.
type tree struct {
	n    *Node
	kind wire.Tree

	// A node is a root, or has a parent, or is detached.
	root   bool
	parent *link
	// chosen is the revision that carries that choice to the kernel.
	chosen Revision

	// shown is the announcement. Its rank means nothing until ranked.
	shown  wire.Announcement
	ranked bool
	wanted wire.Epoch
	urgent bool
	// calmAt is when the last urgent epoch has had its time.
	calmAt Instant
	// leapAt is when the epoch may next rise by much.
	leapAt Instant
	// sought would be the parent, if it had the wanted epoch.
	sought *link

	// lostAt is when the node last lost its place, and lostParent whose link failed then.
	lostAt     Instant
	lostParent wire.Tag
	// pauseEnd is when that link has been silent for longer than a radio pauses.
	pauseEnd Instant
	// lostRoot is the gateway that last gave up, and lostEpoch the last epoch in which it was a root.
	lostRoot  wire.NodeID
	lostEpoch wire.Epoch
	// failure is the cause of the wanted epoch, if that is a gateway's uplink.
	failure Failure
	// bestGrade is that of the best gateway on offer.
	bestGrade Grade

	choice
	reunion
	subtree subtree
	claim   claim
	leaving []claim
	bridge  bridge
}

func newTree(n *Node, kind wire.Tree) *tree {
	t := &tree{n: n, kind: kind, shown: wire.Announcement{Tree: kind}, subtree: newSubtree(n.config)}
	t.claim.reset(nil, &t.subtree, nil)
	return t
}

func (t *tree) step() {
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
	t.forgetParents()
	t.serveChildren()
	t.serveParent()
	t.stepBridge()
}

// listen gathers what holds for the whole tree from the neighbours.
func (t *tree) listen() {
	for _, l := range t.n.links {
		a := &l.announced[t.kind]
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

// offers reports whether a neighbour has a way to a root, as far as is known.
func (t *tree) offers(l *link) bool {
	a := &l.announced[t.kind]
	return l.Up() && !t.n.Due(l.HeardAt()+neighbour.ParentSilence) && a.Attached && a.Epoch <= t.wanted && a.Depth < math.MaxUint16 && !t.rootLost(a) &&
		(t.kind == wire.Forest || a.Root != t.n.config.Self.ID)
}

func (t *tree) rootLost(a *wire.Announcement) bool {
	return a.Root != 0 && a.Root == t.lostRoot && a.Epoch <= t.lostEpoch
}

// allows reports whether a neighbour may be the parent.
func (t *tree) allows(l *link) bool {
	return t.offers(l) && !t.mustWait() && (!t.ranked || t.n.broken == ruleBetterParent ||
		rankOf(&l.announced[t.kind], l.Peer.ID).better(t.rank()))
}

// mustWait holds while children of an earlier run may still point here.
// Their ranks were measured against one that this run does not know.
func (t *tree) mustWait() bool { return t.n.broken != ruleLetGo && !t.n.Due(t.n.childlessAt()) }

func (t *tree) rank() rank { return rankOf(&t.shown, t.n.config.Self.ID) }

// bestRoot is the best backbone root that an allowed neighbour leads to.
func (t *tree) bestRoot() (best root, found bool) {
	for _, l := range t.n.links {
		a := &l.announced[t.kind]
		if r := (root{a.Class, a.Root}); (!found || r.compare(best) < 0) && t.allows(l) && !t.tooSoon(l) {
			best, found = r, true
		}
	}
	return best, found
}

func (t *tree) shouldBeRoot() bool {
	n := t.n
	if t.kind == wire.Forest {
		return t.shouldBeGateway()
	}
	if best, found := t.bestRoot(); found {
		return root{n.class, n.config.Self.ID}.compare(best) < 0
	}
	return t.root || n.class > wire.ClassPlain && !t.ranked || !t.mustWait() && n.Due(t.lostAt+electionWait)
}

func (t *tree) abdicate() {
	t.lose(0)
	if t.kind == wire.Forest && t.ranked {
		t.lostRoot, t.lostEpoch = t.n.config.Self.ID, t.shown.Epoch
		t.want(t.wanted+epochLead, true)
		if t.n.exit.grade >= GradeFailing {
			t.failure = FailureOf(t.n.config.Self.ID, t.n.Now)
		}
	}
}

// lose leaves the node detached, unless this step finds it another place.
func (t *tree) lose(failed wire.Tag) {
	t.take(nil, false)
	t.lostAt, t.lostParent = t.n.Now, failed
}

func (t *tree) take(parent *link, root bool) {
	if parent == t.parent && root == t.root {
		return
	}
	t.parent, t.root = parent, root
	t.n.revision++
	t.chosen = t.n.revision
	t.restartChoice()
	t.bridge.moved()
	t.moveClaim()
}

func (t *tree) linkFailed(l *link) {
	if t.parent == l {
		t.lose(nodeTag(l.Peer.ID))
		if !l.left {
			t.pauseEnd = min(l.AliveAt()+longestPause, t.n.Now+gatewayGrace)
		}
	}
	for i := range t.leaving {
		t.leaving[i].lapsed = t.leaving[i].lapsed || t.leaving[i].parent == l
	}
	t.dropChild(l)
}

// inKernel reports whether the kernel has the present parent, and no earlier one.
func (t *tree) inKernel() bool { return t.n.installed >= t.chosen }

// announce brings the announcement up to date. A better rank waits for the
// kernel: until then the old parent is in use, and only the old rank is safe with it.
func (t *tree) announce() {
	n, next := t.n, t.shown
	switch {
	case !t.root && t.parent == nil:
		next.Attached, next.Parent = false, 0
	case t.inKernel() || n.broken == ruleKernelFirst:
		next, t.ranked = t.place(), true
	}
	next.Wanted, next.Urgent, next.Failed = t.wanted, t.urgent, t.failure.gateway
	next.RootLost = !next.Attached && t.rootLost(&next)
	next.LastResort = t.lastResort()
	t.describeRanges(&next)
	next.Children = uint8(min(len(t.subtree.leases), math.MaxUint8))
	next.Neighbours = 0
	for _, l := range n.links {
		if l.Up() && next.Neighbours < math.MaxUint8 {
			next.Neighbours++
		}
	}

	if t.shown.Ranges != next.Ranges || t.shown.Reached != next.Reached {
		t.confirmRanges()
	}
	if t.isNews(next) {
		n.spreadNews()
	}
	t.noteRoot(&next)
	t.shown = next
}

// isNews reports whether an announcement cannot wait for the next hello.
func (t *tree) isNews(next wire.Announcement) bool {
	quiet := t.shown
	quiet.Cost, quiet.Neighbours = next.Cost, next.Neighbours
	if t.n.config.Mode != wire.ModeBridge {
		quiet.Children = next.Children
	}
	// Whoever needs a better rank asks for it, unless it is a released agent.
	if !slices.ContainsFunc(t.n.links, func(l *link) bool { return l.Up() && !l.announced[wire.Backbone].Aware }) {
		quiet.Epoch, quiet.Depth, quiet.Urgent = next.Epoch, next.Depth, next.Urgent
		if next.Failed == 0 { // every router must hear of a failed uplink
			quiet.Wanted, quiet.Failed = next.Wanted, 0
		}
	}
	return next != quiet || gradeOf(&next) != gradeOf(&t.shown)
}

func (t *tree) lastResort() bool {
	n := t.n
	return n.plan.Drained || t.kind == wire.Backbone && (n.plan.NeverBridge || n.config.NeverBridge)
}

// place is the announcement that the present root or parent earns, under rule 1.
func (t *tree) place() wire.Announcement {
	n, self := t.n, t.n.config.Self.ID
	next := wire.Announcement{Tree: t.kind, Attached: true, Epoch: t.wanted, Root: self, Aware: t.shown.Aware}
	cost := 0.0
	if t.root && t.kind == wire.Forest {
		cost = gradeCost * float64(n.exit.rootGrade)
	}
	if t.root && t.kind == wire.Backbone {
		next.Class = n.class
		if t.ranked && t.rank().better(rankOf(&next, self)) {
			t.want(t.shown.Epoch+1, true)
			next.Epoch = t.wanted
		}
	}
	if t.parent != nil {
		above := &t.parent.announced[t.kind]
		next.Epoch, next.Class, next.Root, next.Depth = above.Epoch, above.Class, above.Root, above.Depth+1
		next.Parent, cost = nodeTag(t.parent.Peer.ID), t.pathCost(t.parent)
		if t.ranked && (t.holding || n.broken != ruleNeverWorse && t.rank().better(rankOf(&next, self))) {
			next.Epoch, next.Class, next.Depth = t.shown.Epoch, t.shown.Class, t.shown.Depth
		}
	}
	if t.lastResort() {
		cost += lastResortCost
	}
	next.Cost = uint16(min(cost*costUnit, math.MaxUint16))
	return next
}

func (t *tree) pathCost(l *link) float64 {
	return float64(l.announced[t.kind].Cost)/costUnit + l.Cost()
}
