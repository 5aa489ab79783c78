package mesh

import (
	"errors"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// ErrUndecided means that [Mesh.Connect] must be called again shortly, when the router that holds the key has had time to answer.
var ErrUndecided = errors.New("another agent may be running with this key")

var errTwin = errors.New("another running agent has this key; delete the key file on one of them")

// contest is the wait to learn whether a key's present run is alive, while a router unlike it asks for its place.
type contest struct{ since, last time.Time }

// challenge keeps a clone from replacing the original. A plain restart looks like
// the run before and never waits; a clone that does too is left to isTwin.
func (m *Mesh) challenge(n *node, report *wire.Report, now time.Time) error {
	if !n.Online || report.Boot == n.Report.Boot || slices.Contains(n.oldBoots, report.Boot) || alike(&n.Report, report) {
		return nil
	}
	c, witnesses := &n.contest, m.witnesses(n)
	if c.since.IsZero() || now.Sub(c.last) > answerTime {
		c.since = now
		n.ask(now)
		for _, w := range witnesses {
			w.ask(now)
		}
	}
	c.last = now
	answered := func(o *node) bool { return o.connected && o.asked.IsZero() }
	// The clone shares the original's address, and may have taken its connection. Its neighbours still hear it.
	heard, waited := slices.ContainsFunc(witnesses, answered), now.Sub(c.since)
	switch {
	case answered(n) || heard && waited >= doubleTime:
		n.contest, n.twin = contest{}, twin{report.Boot, report.Name, now}
		return errTwin
	case heard || waited < answerTime && (n.connected || len(witnesses) > 0):
		return ErrUndecided
	}
	n.contest = contest{}
	return nil
}

func alike(a, b *wire.Report) bool {
	// An interface that has yet to appear has no address.
	same := func(x, y wire.Interface) bool { return x.MAC == y.MAC || x.MAC == [6]byte{} || y.MAC == [6]byte{} }
	return a.Name == b.Name && slices.Equal(a.Prefixes, b.Prefixes) && slices.EqualFunc(a.Interfaces, b.Interfaces, same)
}

// witnesses returns the connected neighbours that report a working link to the node's present run.
func (m *Mesh) witnesses(n *node) (found []*node) {
	for _, l := range n.links {
		other := l.other(n)
		if view, hears := other.view(n.ID); hears && other.connected && view.Boot == n.Report.Boot {
			found = append(found, other)
		}
	}
	return found
}
