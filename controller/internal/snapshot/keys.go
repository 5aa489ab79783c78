package snapshot

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/inventory"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
)

// Keys describes the mesh's key.
func (s *Snapshot) Keys() *api.Keys {
	m := s.mesh
	edition := m.Meta.Manifest.Edition
	keys := &api.Keys{
		Edition: edition.Number, Rotating: m.Meta.Manifest.Outgoing != nil, Ranges: append([]netip.Prefix{}, m.Ranges...),
		Routers: make([]api.KeyHolder, 0, len(m.Routers)), Roster: inventory.Roster(m), Network: m.Network,
	}
	if edition.Number > 0 {
		keys.Serial, keys.Salt = uint32(edition.Serial), edition.Salt[:]
	}
	exposed := m.Exposed()
	for _, r := range m.ByName() {
		keys.Routers = append(keys.Routers, api.KeyHolder{
			ID: api.NodeID(r.Label), Name: r.Name(), Online: r.Online, State: keyState(m, r), FirstSeen: r.FirstSeen,
			Exposed: r.Choices.Revoked && slices.Contains(exposed, r),
		})
	}
	return keys
}

func keyState(m *model.Mesh, r *model.Router) api.KeyState {
	switch {
	case r.Choices.Revoked:
		return api.KeyRevoked
	case r.Choices.Pending, m.MayBeRevoked(r):
		return api.KeyPending
	case r.CannotRotate():
		return api.KeyUnable
	case r.KeyAwaited:
		return api.KeyAwaited
	case !r.HasKey:
		return api.KeyBehind
	case r.Report.Holding.Overlap, r.Report.Holding.Former:
		return api.KeyBoth
	}
	return api.KeyCurrent
}
