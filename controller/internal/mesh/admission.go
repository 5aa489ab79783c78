package mesh

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// standing may be asked of a nil node.
func (n *node) standing() rekey.Standing {
	switch {
	case n == nil:
		return rekey.Unknown
	case n.Choices.Revoked:
		return rekey.Revoked
	case n.Choices.Pending:
		return rekey.Pending
	}
	return rekey.Admitted
}

func (n *node) admitted() bool { return n.standing() == rekey.Admitted }

// admit decides whether a router that has connected must wait for approval. The error is a refusal.
func (m *Mesh) admit(id wire.NodeID, report *wire.Report, now time.Time) (pending bool, _ error) {
	standing, err := m.authority.Admit(id, report.Holding, m.nodes[id].standing(), m.settings.Enrol != configs.EnrolApprove)
	m.noteOutsider(id, err, "as "+printable.String(report.Name), now)
	return standing == rekey.Pending, err
}

// admitWaiting does for the routers that wait on a connection what their next one would, once enrolment is open.
func (m *Mesh) admitWaiting(now time.Time) {
	for _, n := range m.all() {
		if !n.connected || n.standing() != rekey.Pending {
			continue
		}
		if pending, err := m.admit(n.ID, &n.Report, now); err == nil && !pending {
			n.Choices.Pending, m.unsaved.nodes[n.ID] = false, true
			m.updateLinks(n, nil, now)
		}
	}
}

// Answer replies to a key request that a router ran for its neighbour. It returns nil if there is nothing to say.
func (m *Mesh) Answer(courier wire.NodeID, keyRequest wire.KeyRequest, now time.Time) *wire.KeyRequest {
	if n := m.nodes[courier]; n == nil || n.Choices.Revoked {
		return nil
	}
	id := keyRequest.From.ID()
	n := m.nodes[id]
	if n != nil && n.Key != keyRequest.From && n.Key != (wire.PublicKey{}) {
		return nil
	}
	answered, refusal := m.authority.Answer(keyRequest, n.standing())
	m.noteOutsider(id, refusal, "beside "+m.nameOf(courier), now)
	return answered
}

func (m *Mesh) noteOutsider(id wire.NodeID, refusal error, where string, now time.Time) {
	if errors.Is(refusal, rekey.ErrRetired) {
		m.Notice(now, NoticeOutsider, fmt.Sprintf("node %s asks to join %s, with a retired token; if it is yours, give it the current token", id, where))
	}
}

// Recall takes in a router's copy of the manifest, which may be later than a store that was restored.
func (m *Mesh) Recall(manifest wire.Manifest, now time.Time) {
	if m.authority.Merge(manifest) {
		m.record(now, api.EventController, nil, "a router knew of revocations or a rotation that the store lacked, and they are in force again")
		m.followManifest(now)
	}
}

// resumeManifest squares the stored nodes with a manifest that may be older or newer than they are.
func (m *Mesh) resumeManifest(now time.Time) {
	m.authority.Inherit(m.revoked)
	m.followManifest(now)
}

// followManifest carries out what the authority knows and the mesh does not.
func (m *Mesh) followManifest(now time.Time) {
	// A restore readmits nobody: whoever the store revokes stays so, even if it was let back in since.
	for _, v := range m.authority.Manifest().Verdicts {
		if n := m.nodes[v.Node]; n != nil && n.Choices.Revoked && v.Ruling != wire.Revoked {
			m.authority.Merge(m.authority.Ruled(now, n.ID, wire.Revoked))
		}
	}
	change := store.State{Meta: m.meta}
	change.Meta.Manifest = m.authority.Manifest()
	known := map[wire.Verdict]bool{}
	for _, v := range m.meta.Manifest.Verdicts {
		known[v] = true
	}
	for _, v := range change.Meta.Manifest.Verdicts {
		n, revoked := m.nodes[v.Node], v.Ruling == wire.Revoked
		switch {
		case known[v], n == nil && !revoked:
			continue
		case n == nil:
			change.Nodes = append(change.Nodes, store.Node{ID: v.Node, Choices: store.Choices{Revoked: true, Pending: true}})
		case v.Ruling == wire.Forgotten:
			change.Forgotten = append(change.Forgotten, v.Node)
		case n.Choices.Revoked != revoked:
			record := n.Node
			record.Choices.Revoked = revoked
			change.Nodes = append(change.Nodes, record)
		default:
			continue
		}
		change.Meta.RevokedChanged, m.unsaved.nodes[v.Node] = true, true
	}
	for _, n := range m.all() {
		if slices.Contains(change.Forgotten, n.Choices.PinnedTo) {
			n.Choices.PinnedTo, m.unsaved.nodes[n.ID] = 0, true
		}
	}
	m.apply(change, now)
	if len(change.Nodes)+len(change.Forgotten) > 0 {
		m.schedule.repair.add("the list of revoked nodes was brought up to date")
	}
}

// withRulings adds to a change the unsaved effects of its manifest, as a stored verdict counts as carried out.
func (m *Mesh) withRulings(change store.State) store.State {
	for _, v := range m.meta.Manifest.Verdicts {
		switch n := m.nodes[v.Node]; {
		case !m.unsaved.nodes[v.Node] || slices.ContainsFunc(change.Nodes, func(r store.Node) bool { return r.ID == v.Node }):
		case n == nil:
			change.Forgotten = append(change.Forgotten, v.Node)
		case !slices.Contains(change.Forgotten, v.Node):
			change.Nodes = append(change.Nodes, n.Node)
		}
	}
	return change
}

// ruled returns the manifest that an order leads to.
func (m *Mesh) ruled(action api.Action, n *node, now time.Time) wire.Manifest {
	switch {
	case action == api.Revoke && !n.Choices.Revoked:
		return m.authority.Ruled(now, n.ID, wire.Revoked)
	case action == api.Unrevoke && n.Choices.Revoked:
		return m.authority.Ruled(now, n.ID, wire.Unrevoked)
	case action == api.Forget:
		return m.authority.Ruled(now, n.ID, wire.Forgotten)
	}
	return m.meta.Manifest
}

func (m *Mesh) approve(n *node, choices *store.Choices) (string, error) {
	switch {
	case choices.Revoked:
		return "", fmt.Errorf("%w: %s is revoked; unrevoke it first", ErrRefused, n.name())
	case m.nodes[n.ID] == nil && len(m.nodes) >= m.settings.MaxNodes:
		return "", fmt.Errorf("%w: there are %d nodes already; forget some, or raise max_nodes", ErrRefused, len(m.nodes))
	}
	choices.Pending = false
	return n.name() + " is approved", nil
}

func unrevoke(n *node, choices *store.Choices) string {
	if choices.Revoked = false; choices.Pending {
		return n.name() + " is no longer revoked, and is treated as a new router"
	}
	return n.name() + " is no longer revoked"
}

func (m *Mesh) admissionProblems(found *problemList) {
	var pending, unsure []*node
	for _, n := range m.all() {
		switch {
		case n.standing() == rekey.Pending && n.Report.Name != "":
			pending = append(pending, n)
		case m.meta.Manifest.Unsure && n.admitted() && !m.hasKey(n):
			unsure = append(unsure, n)
		}
	}
	if len(pending) > 0 {
		found.add(pending, "waiting for `copse node approve`: %s", listNames(pending))
	}
	if len(unsure) > 0 {
		found.add(unsure, "the store is older than the token, so the key is kept from %s until a router that has it connects", listNames(unsure))
	}
}
