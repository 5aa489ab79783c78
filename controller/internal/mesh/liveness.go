package mesh

import (
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// answerTime is how long a portal may take to answer a ping, or to connect again.
	answerTime = 3 * time.Second
	// restartGrace is how long stored portals may take to find a restarted controller.
	restartGrace = 20 * time.Second
)

// liveness is the evidence that a node is there. A connection says little: a
// dead node's stays open, and a live node's breaks on a lossy path. So a node is
// online if links that both ends report join it to a node that vouches for itself.
type liveness struct {
	connected bool
	// firstHeard is zero until the node has reported to this run of the controller.
	firstHeard, disconnectedAt time.Time
	// asked is when the node was pinged, if it has not been heard since.
	asked    time.Time
	owedPing bool
	// trustedUntil lets a portal vouch for a while without a connection.
	trustedUntil time.Time
	// anchored means that links join the node to a portal that vouches.
	anchored bool
	// hearsay means that the node came back online without a connection.
	hearsay bool
	// reached is scratch space for findOnline.
	reached bool

	oldBoots []wire.BootID
	former   formerRun
	twin     twin
	double   double
	contest  contest
}

func (n *node) ask(now time.Time) {
	if n.connected && n.asked.IsZero() {
		n.asked, n.owedPing = now, true
	}
}

// vouches reports whether the node shows, by itself, that it is alive.
func (n *node) vouches(now time.Time) bool {
	switch {
	case !n.admitted():
		return false
	case !n.connected:
		return now.Before(n.trustedUntil)
	}
	return n.asked.IsZero() || n.Report.Portal && now.Sub(n.asked) < answerTime
}

func (m *Mesh) findOnline(now time.Time) {
	nodes := m.all()
	for _, n := range nodes {
		n.reached = false
	}
	for _, n := range nodes {
		if n.Report.Portal && n.vouches(now) {
			flood(n)
		}
	}
	// A node that is cut off from every portal can hardly still be connected. It must prove it.
	for _, n := range nodes {
		if n.anchored && !n.reached {
			n.ask(now)
		}
		n.anchored = n.reached
	}
	for _, n := range nodes {
		if n.vouches(now) {
			flood(n)
		}
	}
	var came, went []*node
	for _, n := range nodes {
		switch {
		case n.reached && !n.Online:
			came, n.hearsay = append(came, n), !n.connected
		case !n.reached && n.Online:
			went = append(went, n)
		default:
			continue
		}
		n.Online, m.unsaved.nodes[n.ID] = n.reached, true
	}
	if len(came) > 0 {
		m.schedule.want(improve, now, m.record(now, api.EventNode, came, "%s came online", listNames(came)))
	}
	if len(went) > 0 {
		m.schedule.want(improve, now, m.record(now, api.EventNode, went, "%s went offline", listNames(went)))
	}
}

// flood marks start's part of the mesh as reached, and elects its root by the nodes' reports.
func flood(start *node) {
	if start.reached {
		return
	}
	start.reached = true
	part, votes := []*node{start}, map[wire.NodeID]int{}
	for i := 0; i < len(part); i++ {
		votes[part[i].Report.Backbone.Root]++
		for _, l := range part[i].links {
			if next := l.other(part[i]); l.usable && !next.reached {
				next.reached, part = true, append(part, next)
			}
		}
	}
	// Only a node's own word makes it a root: the others' reports may be old.
	var root wire.NodeID
	for _, n := range part {
		if n.Report.Backbone.Root != n.ID {
			continue
		}
		if lead := votes[n.ID] - votes[root]; root == 0 || lead > 0 || lead == 0 && n.ID < root {
			root = n.ID
		}
	}
	for _, n := range part {
		n.root = root
	}
}

type stranger struct {
	since, seen time.Time
	heardBy     *node
}

// findStrangers lists the nodes that others hear well, or depend on, but that have never reported.
func (m *Mesh) findStrangers(now time.Time) {
	for _, n := range m.all() {
		if !n.Online {
			continue
		}
		for _, l := range n.Report.Links {
			id := l.Neighbour
			if n.links[id] != nil || m.nodes[id] != nil {
				continue
			}
			s, known := m.strangers[id]
			matters := known || id == n.Report.Forest.Parent || l.Fault == "" && !m.weakCost(l.Cost)
			if !known {
				s.since = now
			}
			if matters && !s.seen.Equal(now) && (known || len(m.strangers) < m.settings.MaxNodes) {
				m.strangers[id] = stranger{s.since, now, n}
			}
		}
	}
	for id, s := range m.strangers {
		if m.nodes[id] != nil || now.Sub(s.seen) > noticeTime {
			delete(m.strangers, id)
		}
	}
}
