package mesh

import (
	"cmp"
	"time"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// doubleTime is how long two runs of one key must be seen together. After a
// restart, the neighbours drop the old run well within it.
const doubleTime = 8 * time.Second

// double is a run of a node's key that a neighbour hears, though another run is connected.
// Routers that share a key share an address, so one of them may never reach the controller.
type double struct {
	boot, connected wire.BootID
	heardBy         *node
	since, seen     time.Time
	// asked means that both witnesses were pinged, as either's report may be stale.
	asked bool
}

// formerRun is the run whose place the connected one took.
type formerRun struct {
	boot wire.BootID
	name string
}

func (m *Mesh) findDoubles(now time.Time) {
	for _, witness := range m.all() {
		if !witness.connected || !witness.Online {
			continue
		}
		for _, l := range witness.Report.Links {
			if l.Boot == 0 || l.Fault != "" {
				continue
			}
			if n := m.nodes[l.Neighbour]; n != nil && n.connected && l.Boot != n.Report.Boot {
				m.sightDouble(n, witness, l.Boot, now)
			}
		}
	}
}

func (m *Mesh) sightDouble(n, witness *node, boot wire.BootID, now time.Time) {
	d := &n.double
	switch {
	case d.seen.Equal(now):
		return
	case d.boot != boot || d.connected != n.Report.Boot || d.heardBy != witness || !d.seen.Equal(m.advanced):
		*d = double{boot: boot, connected: n.Report.Boot, heardBy: witness, since: now}
	case !d.asked && now.Sub(d.since) >= doubleTime:
		d.asked = true
		n.ask(now)
		witness.ask(now)
	}
	d.seen = now
}

func (m *Mesh) addDouble(found *problemList, n *node, now time.Time) {
	d := n.double
	if !d.asked || d.seen.Before(m.advanced) || !n.asked.IsZero() || !d.heardBy.asked.IsZero() || n.twin.recent(now) {
		return
	}
	var name string
	if n.former.boot == d.boot {
		name = printable.String(n.former.name)
	}
	found.add([]*node{n, d.heardBy}, "%s and %s, which %s hears, have the same key; delete the key file on one of them",
		n.name(), cmp.Or(name, "another router"), d.heardBy.name())
}
