package mesh

import (
	"crypto/sha256"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// Manifest returns the manifest in force, and the token with its latest key.
func (m *Mesh) Manifest() (wire.Manifest, wire.Token) { return m.meta.Manifest, m.authority.Token() }

func (m *Mesh) hasKey(n *node) bool { return m.authority.HasKey(n.ID, n.Report.Holding) }

// cannotRotate is false for a router that was approved by its id, and has yet to report.
func (n *node) cannotRotate() bool {
	return n.Report.Name != "" && !n.Report.Abilities.Has(wire.AbleToRotate)
}

func (n *node) member() rekey.Member {
	return rekey.Member{ID: n.ID, Online: n.Online, Connected: n.connected, Holding: n.Report.Holding}
}

// Rotate starts a rotation, provided that commit first makes it durable.
func (m *Mesh) Rotate(rotation api.Rotation, now time.Time, commit func(store.State) error) error {
	var unable []string
	change, anyOnline := store.State{Meta: m.meta}, false
	for _, n := range m.byName() {
		record := n.Node
		switch {
		case !n.admitted():
			continue
		case m.doubts(n):
			record.Choices.Pending = true
		case n.cannotRotate():
			unable = append(unable, n.name())
		}
		// Who was enrolled is stored with the rotation, after which an unknown router is no longer let in.
		if m.unsaved.nodes[n.ID] || record.Choices.Pending {
			change.Nodes = append(change.Nodes, record)
		}
		anyOnline = anyOnline || n.Online
	}
	var err error
	switch change.Meta.Manifest, err = m.authority.Rotated(now, rotation.AddRanges, anyOnline); {
	case err != nil:
		return fmt.Errorf("%w: %w", ErrRefused, err)
	case len(unable) > 0:
		if len(unable) > maxNamed {
			unable = append(unable[:maxNamed], fmt.Sprintf("and %d more", len(unable)-maxNamed))
		}
		return fmt.Errorf("%w: nothing was changed, as these routers run a release that cannot rotate: %s; upgrade, revoke or forget them",
			ErrRefused, strings.Join(unable, ", "))
	case rotation.Roster != "" && rotation.Roster != m.roster():
		return fmt.Errorf("%w: nothing was changed, as the list of routers is no longer the one that was shown", ErrRefused)
	case rotation.DryRun:
		return nil
	}
	if err := commit(m.withRulings(change)); err != nil {
		return err
	}
	m.apply(change, now)
	m.record(now, api.EventOperator, nil, "the mesh has a new key, number %d", m.meta.Manifest.Edition.Number)
	return nil
}

// doubts reports whether a router may have been revoked before a rotation that the store knows nothing of.
func (m *Mesh) doubts(n *node) bool { return m.meta.Manifest.Unsure && !m.hasKey(n) }

func (m *Mesh) followRotation(now time.Time) {
	if !m.authority.Rotating() {
		return
	}
	var members []rekey.Member
	for _, n := range m.all() {
		if n.admitted() && n.Report.Name != "" {
			members = append(members, n.member())
		}
	}
	if m.authority.Advance(now, members) {
		m.meta.Manifest = m.authority.Manifest()
		m.record(now, api.EventController, nil, "every online router has key %d, so the one before is retired", m.meta.Manifest.Edition.Number)
	}
}

// grantFor returns what a connected router is owed, if anything, and counts it as sent.
func (m *Mesh) grantFor(n *node) *wire.Grant {
	seal := m.meta.Manifest.Seal
	if n.granted == seal || !n.admitted() || n.cannotRotate() {
		return nil
	}
	if n.granted = seal; !m.authority.Owes(n.ID, n.Report.Holding) || m.doubts(n) {
		return nil
	}
	return new(m.authority.Grant())
}

func (m *Mesh) roster() string {
	hash := sha256.New()
	for _, n := range m.all() {
		if n.admitted() {
			hash.Write([]byte(n.label))
		}
	}
	return fmt.Sprintf("%x", hash.Sum(nil)[:16])
}

// Keys describes the mesh's key, as the mesh was last advanced.
func (m *Mesh) Keys(now time.Time) *api.Keys {
	edition := m.meta.Manifest.Edition
	keys := &api.Keys{
		Edition: edition.Number, Rotating: m.authority.Rotating(), Ranges: append([]netip.Prefix{}, m.ranges...),
		Routers: make([]api.KeyHolder, 0, len(m.nodes)), Roster: m.roster(), Network: m.network,
	}
	if edition.Number > 0 {
		keys.Serial, keys.Salt = uint32(edition.Serial), edition.Salt[:]
	}
	for _, n := range m.byName() {
		keys.Routers = append(keys.Routers, api.KeyHolder{
			ID: api.NodeID(n.label), Name: n.name(), Online: n.Online, State: m.keyState(n, now), FirstSeen: n.FirstSeen,
		})
	}
	return keys
}

func (m *Mesh) keyState(n *node, now time.Time) api.KeyState {
	switch {
	case n.Choices.Revoked:
		return api.KeyRevoked
	case n.Choices.Pending, m.doubts(n):
		return api.KeyPending
	case n.cannotRotate():
		return api.KeyUnable
	case m.authority.Awaits(now, n.member()):
		return api.KeyAwaited
	case !m.hasKey(n):
		return api.KeyBehind
	case n.Report.Holding.Overlap:
		return api.KeyBoth
	}
	return api.KeyCurrent
}

// rotationProblems names those that hold up a rotation, for which the old key still works.
func (m *Mesh) rotationProblems(found *problemList, now time.Time) {
	if !m.authority.Overdue(now) {
		return
	}
	var awaited []*node
	for _, n := range m.all() {
		if n.admitted() && m.authority.Awaits(now, n.member()) {
			awaited = append(awaited, n)
		}
	}
	if len(awaited) > 0 {
		found.add(awaited, "the old mesh key still works, as the rotation waits for %s", listNames(awaited))
	}
}
