package tree

import (
	"cmp"

	"github.com/copse-mesh/copse/internal/wire"
)

// Two rules keep parents free of cycles, whatever is lost or late:
//
//  1. The rank that a router announces never gets worse.
//  2. Its parent has announced a strictly better rank than its own.
//
// By the first, a rank that was once heard is a safe estimate for ever. By the
// second, ranks improve along every chain of parents, so none returns to its start.
type rank struct {
	epoch wire.Epoch
	root  root // zero in the forest, where any gateway will do
	depth uint16
	node  wire.NodeID
}

// root is a candidate for the backbone's root.
type root struct {
	class wire.Class
	id    wire.NodeID
}

// Rule names a safeguard against cycles.
type Rule int

const (
	NeverWorse Rule = iota + 1
	BetterParent
	// KernelFirst is that a better rank is announced only once the kernel has the new parent.
	KernelFirst
	// AwaitChildren is that an agent joins nobody until the children of its earlier run must have let go.
	AwaitChildren
)

// Omit drops a rule, so that the simulation can show that it is needed.
func (t *Tree) Omit(r Rule) { t.omitted = r }

func rankOf(a *wire.Announcement, node wire.NodeID) rank {
	r := rank{epoch: a.Epoch, depth: a.Depth, node: node}
	if a.Tree == wire.Backbone {
		r.root = root{a.Class, a.Root}
	}
	return r
}

func (r rank) better(than rank) bool {
	switch {
	case r.epoch != than.epoch:
		return r.epoch > than.epoch
	case r.root != than.root:
		return r.root.compare(than.root) < 0
	case r.depth != than.depth:
		return r.depth < than.depth
	}
	return r.node < than.node
}

// compare is negative if r is the better root.
func (r root) compare(other root) int {
	return cmp.Or(cmp.Compare(other.class, r.class), cmp.Compare(r.id, other.id))
}
