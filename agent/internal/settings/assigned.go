package settings

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// assign works the assignment into the name and the prefixes, which are the operator's so far.
func (s *Settings) assign() {
	s.OwnName, s.Typed = s.Name, s.Prefixes
	s.Name, s.Prefixes = s.Assignment.Naming.Of(s.OwnName), slices.Clip(s.Prefixes)
	var wanted []wire.LAN
	for i, name := range slices.Concat(s.LANs, s.GuestLANs) {
		wanted = append(wanted, wire.LAN{Interface: name, Guest: i >= len(s.LANs)})
	}
	s.Held = wire.FitLANs(s.Assignment.LANs, wanted)
	for i := range s.Held {
		lan := &s.Held[i]
		// A typed prefix takes a network's place at once. The controller then gives another.
		lan.Networks = slices.DeleteFunc(lan.Networks, func(n wire.Network) bool {
			return slices.ContainsFunc(s.Typed, func(p netip.Prefix) bool { return p.Bits() >= n.Prefix.Bits() && p.Overlaps(n.Prefix) })
		})
		for _, n := range lan.Networks {
			if wire.Within(s.Ranges, n.Prefix) && len(s.Prefixes) < wire.MaxPrefixes && (!lan.Guest || !s.GuestsShut) {
				s.Prefixes = append(s.Prefixes, n.Prefix)
			}
		}
	}
}

// unassign undoes assign, if that has been done.
func (s *Settings) unassign() {
	if s.OwnName != "" {
		s.Name, s.Prefixes = s.OwnName, s.Typed
	}
}

// Given are the local settings without the assignment.
func (s *Settings) Given() Local {
	given := *s
	given.unassign()
	return given.Local
}

// Serving returns the networks of one of the Held LANs that are in use.
func (s *Settings) Serving(lan wire.LAN) (networks []netip.Prefix) {
	for _, n := range lan.Networks {
		if slices.Contains(s.Prefixes, n.Prefix) {
			networks = append(networks, n.Prefix)
		}
	}
	return networks
}

// IsAssigned reports whether one of the Prefixes is from the controller.
func (s *Settings) IsAssigned(p netip.Prefix) bool { return wire.Assignment{LANs: s.Held}.Holds(p) }
