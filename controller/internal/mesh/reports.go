package mesh

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	rememberedBoots = 8
	// maxPlanNumber keeps a wild report from using up the numbers.
	maxPlanNumber = 1 << 48
)

// Connect admits an agent on the first report of a connection, which replaces
// any other of the same key. The error is a refusal to send to the agent.
func (m *Mesh) Connect(key wire.PublicKey, report *wire.Report, now time.Time) error {
	n := m.nodes[key.ID()]
	pending, err := m.admit(key.ID(), report, now)
	switch {
	case err != nil:
		return err
	case n == nil && len(m.nodes) >= m.settings.MaxNodes:
		m.Notice(now, NoticeFull, fmt.Sprintf("new nodes are refused, as there are %d already; forget some, or raise max_nodes", len(m.nodes)))
		return errors.New("the controller has no room for another node")
	case n == nil:
		n = m.add(key.ID())
		n.Key = key
	case n.Key != key && n.Key != wire.PublicKey{}:
		return errors.New("another key has this node's id; delete the key file to get a new one")
	case n.isTwin(report, now):
		return errTwin
	}
	if err := m.challenge(n, report, now); err != nil {
		return err
	}
	if n.Report.Boot != report.Boot && n.Report.Name != "" {
		n.former = formerRun{n.Report.Boot, n.Report.Name}
		n.oldBoots = lastOf(append(n.oldBoots, n.Report.Boot), rememberedBoots)
		if n.Online {
			m.record(now, api.EventNode, []*node{n}, "%s has restarted", n.name())
		}
	}
	if n.hearsay {
		// Its share was made from an old report, and the agent has found its own way since.
		m.replaceShare(n, nil)
		n.hearsay = false
	}
	if n.firstHeard.IsZero() {
		n.firstHeard = now
		m.schedule.stirred = now
	}
	n.Key, n.connected, n.sent, n.names = key, true, nil, nil
	n.Choices.Pending, n.granted = pending, wire.Digest{}
	m.Receive(n.ID, report, now)
	return nil
}

// twin is the run of an agent that was last turned away for using another's key.
type twin struct {
	boot wire.BootID
	name string
	seen time.Time
}

func (t twin) recent(now time.Time) bool { return t.name != "" && now.Sub(t.seen) < noticeTime }

// isTwin tells a second router with the same key from a restart: its runs alternate.
// The run that was there first keeps the node, for as long as it answers.
func (n *node) isTwin(report *wire.Report, now time.Time) bool {
	if report.Boot == n.Report.Boot || !slices.Contains(n.oldBoots, report.Boot) {
		return false
	}
	if n.twin.boot != report.Boot && !n.twin.recent(now) {
		n.twin = twin{n.Report.Boot, n.Report.Name, now}
		return false
	}
	if !n.connected || !n.asked.IsZero() && now.Sub(n.asked) > answerTime {
		return false
	}
	n.twin = twin{report.Boot, report.Name, now}
	n.ask(now)
	return true
}

// Receive takes a message from a connected agent; report is nil for a keepalive.
// It returns whether the mesh should be advanced without delay.
func (m *Mesh) Receive(id wire.NodeID, report *wire.Report, now time.Time) (urgent bool) {
	n := m.nodes[id]
	if n == nil || !n.connected {
		return false
	}
	urgent = !n.asked.IsZero() || !n.Online
	n.asked = time.Time{}
	if report == nil {
		return urgent
	}
	old := n.Report
	n.Report = *report
	m.unsaved.nodes[id] = true
	n.hearUptime(now)
	m.followName(n, &old)
	m.followConnections(n, &old, now)
	if tried := report.Tried; tried.Series == m.meta.Series && tried.Number < maxPlanNumber {
		m.issued = max(m.issued, tried.Number) // the store may be an old backup
	}
	if old.Name != "" && (old.BridgeCost != report.BridgeCost || old.NeverBridge != report.NeverBridge) {
		m.schedule.want(improve, now, "the relay settings of "+n.name()+" changed")
	}
	if capacity(&old) != capacity(report) && n.gateway.up {
		m.schedule.want(rebalance, now, "the uplink capacity of "+n.name()+" changed")
	}
	m.schedule.untidy = m.schedule.untidy || old.Name != "" && (old.Abilities != report.Abilities || !slices.Equal(old.Prefixes, report.Prefixes)) // for the shortcuts
	relinked := m.updateLinks(n, old.Links, now)
	return urgent || relinked || old.Holding != report.Holding || uplinkUp(&old) != uplinkUp(report) || old.Backbone.Root != report.Backbone.Root
}

// Disconnect notes that a node's connection has closed. That alone does not take it offline.
func (m *Mesh) Disconnect(id wire.NodeID, now time.Time) {
	n := m.nodes[id]
	if n == nil || !n.connected {
		return
	}
	if n.Report.Portal && n.vouches(now) {
		n.trustedUntil = now.Add(answerTime)
	}
	n.connected, n.disconnectedAt = false, now
}

// Delivery is a message for a connected agent.
type Delivery struct {
	To      wire.NodeID
	Message wire.Message
}

// Outbox returns what agents are owed, and counts it as sent.
func (m *Mesh) Outbox() (out []Delivery) {
	for _, id := range m.dismissed {
		if m.nodes[id] == nil {
			out = append(out, Delivery{id, wire.Message{Refusal: "this node has been forgotten, and must enrol again"}})
		}
	}
	m.dismissed = nil
	for _, n := range m.all() {
		var message wire.Message
		switch {
		case !n.connected:
			continue
		case n.Choices.Revoked:
			message.Refusal, n.connected = rekey.ErrRevoked.Error(), false
		case n.Choices.Pending:
			continue
		case n.Share != nil && n.Share != n.sent && !n.Report.Observing && m.flaw(n) == "":
			plan := *n.Share
			plan.Revoked = m.revoked
			message.Plan, n.sent = &plan, n.Share
		}
		message.Names, message.Grant = m.owedNames(n), m.grantFor(n)
		message.Ping, n.owedPing = n.owedPing, false
		if message != (wire.Message{}) {
			out = append(out, Delivery{n.ID, message})
		}
	}
	return out
}

func lastOf[T any](list []T, count int) []T { return list[max(0, len(list)-count):] }
