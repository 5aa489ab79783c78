package cluster

import (
	"fmt"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Two stores are compared by their events, which every release has kept. Clocks and
// counters cannot tell which is the newer: a stale store that is put to use soon leads in both.

// surplus is what one store has been through, and another has not.
type surplus struct {
	events int
	orders []string
	// cutShort means that it goes back further than the store's events, and so may hold more orders.
	cutShort bool
}

func (s surplus) ordered() bool { return len(s.orders) > 0 || s.cutShort }

// String names the latest orders.
func (s surplus) String() string {
	const most = 5
	switch extra := len(s.orders) - most; {
	case len(s.orders) == 0:
		return "too long ago to list"
	case extra > 0:
		return fmt.Sprintf("%s; and %d earlier", strings.Join(s.orders[extra:], "; "), extra)
	}
	return strings.Join(s.orders, "; ")
}

func surplusOf(a, over store.State) (s surplus) {
	type identity struct {
		number uint64
		time   int64
	}
	known := map[identity]bool{}
	for _, e := range over.Events {
		known[identity{e.Number, e.Time.UnixNano()}] = true
	}
	shared := func(e api.Event) bool { return known[identity{e.Number, e.Time.UnixNano()}] }
	if !slices.ContainsFunc(a.Events, shared) && len(over.Events) == store.MaxEvents && a.Meta.Series == over.Meta.Series {
		// The other has dropped all that they had in common.
		oldest := over.Events[0]
		shared = func(e api.Event) bool { return e.Number < oldest.Number && !e.Time.After(oldest.Time) }
	}
	fork := len(a.Events)
	for fork > 0 && !shared(a.Events[fork-1]) {
		fork--
	}
	s.events = len(a.Events) - fork
	s.cutShort = s.events == store.MaxEvents
	for _, e := range a.Events[fork:] {
		if e.Kind == api.EventOperator {
			s.orders = append(s.orders, e.Text)
		}
	}
	return s
}

func blank(s store.State) bool {
	return len(s.Nodes) == 0 && !slices.ContainsFunc(s.Events, func(e api.Event) bool { return e.Kind == api.EventOperator })
}

// sameChoices finds an order whose event was never saved.
func sameChoices(a, b store.State) bool {
	theirs := map[wire.NodeID]store.Choices{}
	for _, n := range b.Nodes {
		theirs[n.ID] = n.Choices
	}
	return a.Meta.Manifest.Seal == b.Meta.Manifest.Seal && !slices.ContainsFunc(a.Nodes, func(n store.Node) bool { return n.Choices != theirs[n.ID] })
}

// verdict says what becomes of a controller's own store when it meets the one in etcd.
type verdict struct {
	// prevails means that its own replaces etcd's.
	prevails bool
	// reason is empty if its own is merely brought up to date.
	reason string
}

// judge lets a store replace etcd's only if that loses no order, or the operator has asked.
// AtStart means that the file is as the operator left it, who may have put an old one there.
func judge(own store.State, origin store.Origin, shared store.State, atStart bool) verdict {
	ahead, behind := surplusOf(own, shared), surplusOf(shared, own)
	switch {
	case origin == store.Restoring:
		return verdict{true, "a backup was restored"}
	case blank(own):
		return verdict{}
	case blank(shared):
		return verdict{true, "etcd's knew no router"}
	case ahead.ordered() && !behind.ordered():
		return verdict{true, fmt.Sprintf("etcd's lacked orders (%v)", ahead)}
	case ahead.ordered():
		return verdict{false, fmt.Sprintf("each has orders that the other lacks, and these are not in force (%v)", ahead)}
	case origin == store.Backup:
		return verdict{false, "a backup in the store's place is not restored while etcd holds a store"}
	case atStart && behind.ordered():
		return verdict{false, fmt.Sprintf("etcd's has later orders (%v)", behind)}
	case atStart && !sameChoices(own, shared):
		return verdict{false, "their orders differ, and their events do not tell which is the newer"}
	case ahead.events > 0, origin != store.Mirrored, own.Meta.Series != shared.Meta.Series:
		return verdict{false, "etcd holds another, with all its orders"}
	}
	return verdict{}
}
