package diagnose

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// addShortages has one problem for each range that is full.
func (p *problemList) addShortages(m *model.Mesh) {
	for rest := m.Shortages; len(rest) > 0; {
		spans := rest[0].Ranges
		var short []*model.Router
		rest = slices.DeleteFunc(slices.Clone(rest), func(s model.Shortage) bool {
			same := slices.Equal(s.Ranges, spans)
			if r := m.Router(s.Router); same && r != nil && !slices.Contains(short, r) {
				short = append(short, r)
			}
			return same
		})
		switch {
		case len(short) == 0:
		case spans == nil:
			p.add(short, "a LAN of %s lacks a network, as a router may have only %d; give it fewer LANs or prefixes", model.Names(short), wire.MaxPrefixes)
		case spans[0].Addr().Is4():
			p.add(short, "the range %v is full, with no /24 for %s; forget routers that are gone, or run `copse token rotate --add-range %s`", spans, model.Names(short), freeRange(m.Ranges))
		default:
			p.add(short, "the range %v is full, with no /64 for %s; forget routers that are gone, or add a wider one with `copse token rotate --add-range`", spans, model.Names(short))
		}
	}
}

// freeRange suggests one beside those of the mesh.
func freeRange(ranges []netip.Prefix) string {
	for second := range byte(64) {
		if span := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 65 + second}), 16); !slices.ContainsFunc(ranges, span.Overlaps) {
			return span.String()
		}
	}
	return "CIDR"
}

// addUnfenced names the gateways that cannot tell guests from other users.
func (p *problemList) addUnfenced(online []*model.Router) {
	hasGuests := func(r *model.Router) bool {
		return slices.ContainsFunc(r.WantedLANs(), func(lan wire.LAN) bool { return lan.Guest })
	}
	open := slices.DeleteFunc(slices.Clone(online), func(r *model.Router) bool { return r.Report.Uplink == nil || r.Can(wire.AbleToBeAssigned) })
	if len(open) > 0 && slices.ContainsFunc(online, hasGuests) {
		p.add(open, "guests can reach any public addresses on the uplink of %s; upgrade the agent there", model.Names(open))
	}
}
