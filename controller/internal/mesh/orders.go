package mesh

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// The kinds of reason for which an order is refused.
var (
	ErrNoSuchNode = errors.New("no node has the name or id")
	ErrRefused    = errors.New("refused")
)

// Order carries out an operator's order, provided that commit first makes it durable.
func (m *Mesh) Order(action api.Action, order api.Order, now time.Time, commit func(store.State) error) (api.Outcome, error) {
	n, err := m.find(order.Node)
	if id, notID := wire.ParseNodeID(order.Node); err != nil && notID == nil && id != 0 && (action == api.Revoke || action == api.Approve) {
		n, err = &node{Node: store.Node{ID: id, Choices: store.Choices{Pending: true}}, label: label(id)}, nil // it may be a neighbour that never connects
	}
	if err != nil {
		return api.Outcome{}, err
	}
	record := n.Node
	text, err := m.decide(action, order, n, &record.Choices)
	if err != nil {
		return api.Outcome{}, err
	}
	change := store.State{Meta: m.meta, Nodes: []store.Node{record}}
	if action == api.Forget {
		change.Nodes, change.Forgotten = m.unpinnedFrom(n), []wire.NodeID{n.ID}
	}
	change.Meta.Searched, change.Meta.Manifest = "", m.ruled(action, n, now)
	change.Meta.RevokedChanged = m.meta.RevokedChanged || record.Choices.Revoked != n.Choices.Revoked
	if err := commit(m.withRulings(change)); err != nil {
		return api.Outcome{}, err
	}
	m.apply(change, now)
	reason := m.record(now, api.EventOperator, []*node{n}, "%s", text)
	if m.meta.RevokedChanged {
		m.schedule.repair.add(reason)
	}
	if n.Online {
		m.schedule.want(rebalance, now, reason)
	}
	return api.Outcome{Node: api.NodeID(n.label), Text: text}, nil
}

// decide changes the choices as the order says, and describes the result.
func (m *Mesh) decide(action api.Action, order api.Order, n *node, choices *store.Choices) (string, error) {
	switch action {
	case api.Drain:
		choices.Drained = true
		return n.name() + " is drained", nil
	case api.Undrain:
		choices.Drained = false
		return n.name() + " is no longer drained", nil
	case api.Pin:
		gateway, err := m.find(order.Gateway)
		switch {
		case err != nil:
			return "", err
		case m.mode != wire.ModeRoute:
			return "", fmt.Errorf("%w: a mesh in bridge mode has no gateways", ErrRefused)
		case gateway.Report.Uplink == nil:
			return "", fmt.Errorf("%w: %s has no uplink, so it is not a gateway", ErrRefused, gateway.name())
		case n.Report.Uplink != nil:
			return "", fmt.Errorf("%w: %s is a gateway, and uses its own uplink; drain it instead", ErrRefused, n.name())
		}
		choices.PinnedTo = gateway.ID
		return n.name() + " is pinned to " + gateway.name(), nil
	case api.Unpin:
		choices.PinnedTo = 0
		return n.name() + " is no longer pinned", nil
	case api.Revoke:
		if !choices.Revoked && len(m.revoked) >= wire.MaxRevoked {
			return "", fmt.Errorf("%w: %d nodes are revoked already, which is the limit", ErrRefused, len(m.revoked))
		}
		if n.Online && n.Report.Portal && !slices.ContainsFunc(m.all(), func(o *node) bool { return o != n && o.Online && o.Report.Portal }) {
			return "", fmt.Errorf("%w: %s is the only portal, so the others would never hear of it; give another agent --controller first", ErrRefused, n.name())
		}
		choices.Revoked = true
		return n.name() + " is revoked", nil
	case api.Unrevoke:
		return unrevoke(n, choices), nil
	case api.Approve:
		return m.approve(n, choices)
	case api.Forget:
		if n.Online {
			return "", fmt.Errorf("%w: %s is online, and would enrol again; switch it off first, or revoke it", ErrRefused, n.name())
		}
		if choices.Revoked {
			choices.Revoked = false
			return n.name() + " is forgotten, and no longer revoked", nil
		}
		return n.name() + " is forgotten", nil
	}
	return "", fmt.Errorf("%w: unknown action %q", ErrRefused, action)
}

// unpinnedFrom returns the records of the nodes that are pinned to a gateway, without the pin.
func (m *Mesh) unpinnedFrom(gateway *node) (records []store.Node) {
	for _, n := range m.all() {
		if record := n.Node; record.Choices.PinnedTo == gateway.ID {
			record.Choices.PinnedTo = 0
			records = append(records, record)
		}
	}
	return records
}

func (m *Mesh) apply(change store.State, now time.Time) {
	m.authority.Merge(change.Meta.Manifest)
	m.meta = change.Meta
	m.meta.Manifest, m.ranges = m.authority.Manifest(), m.authority.Token().Ranges
	for _, record := range change.Nodes {
		n := m.nodes[record.ID]
		if n == nil {
			n = m.add(record.ID)
		}
		n.Choices = record.Choices
		m.updateLinks(n, nil, now)
	}
	for _, id := range change.Forgotten {
		for _, l := range m.nodes[id].links {
			delete(l.other(m.nodes[id]).links, id)
		}
		if m.nodes[id].connected {
			m.dismissed = append(m.dismissed, id)
		}
		delete(m.nodes, id)
		m.sorted = nil
	}
	m.listRevoked()
}

func (m *Mesh) listRevoked() {
	m.revoked = nil // plans on their way out share the old list
	for _, n := range m.all() {
		if n.Choices.Revoked {
			m.revoked = append(m.revoked, n.ID)
		}
	}
}

// find looks a node up by its id, or by a name that no other node has.
func (m *Mesh) find(nameOrID string) (*node, error) {
	if id, err := wire.ParseNodeID(nameOrID); err == nil && m.nodes[id] != nil {
		return m.nodes[id], nil
	}
	var found *node
	var candidates []string
	for _, n := range m.all() {
		if n.Report.Name == nameOrID && nameOrID != "" {
			state := " (offline)"
			if n.Online {
				state = " (online)"
			}
			found, candidates = n, append(candidates, string(n.label)+state)
		}
	}
	switch len(candidates) {
	case 0:
		return nil, fmt.Errorf("%w %q", ErrNoSuchNode, nameOrID)
	case 1:
		return found, nil
	}
	return nil, fmt.Errorf("%w: %d nodes are named %q; use an id: %s", ErrRefused, len(candidates), nameOrID,
		strings.Join(candidates[:min(len(candidates), maxNamed)], ", "))
}
