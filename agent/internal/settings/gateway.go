package settings

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// IsGateway reports whether the router is one while an uplink works.
func (s *Settings) IsGateway() bool {
	return len(s.Uplinks) > 0 && (s.Mode == wire.ModeRoute || len(s.GatewayAddresses) > 0)
}

// HoldsSharedAddress reports whether the router is a gateway in bridge mode.
func (s *Settings) HoldsSharedAddress() bool { return s.IsGateway() && s.Bridges() }

// SharedMAC is that of the gateways' shared address. It never changes, so no client need learn of a move.
func (id Identity) SharedMAC() [6]byte {
	raw := id.Network.Addr().As16()
	return [6]byte{0x06, raw[1], raw[2], raw[3], raw[4], raw[5]}
}

// SharedAddresses are the operator's, if there are any, and the link-local one of their MAC. Advertisements name that as the clients' router.
func (s *Settings) SharedAddresses() []netip.Prefix {
	if len(s.GatewayAddresses) == 0 {
		return nil
	}
	mac := s.SharedMAC()
	linkLocal := netip.AddrFrom16([16]byte{0xfe, 0x80, 8: mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]})
	return append(slices.Clip(s.GatewayAddresses), netip.PrefixFrom(linkLocal, LinkLocal.Bits()))
}

// SpareLinkLocal4 is lent to a gateway's bridge that has no address in the clients' network (RFC 3927).
func (id Identity) SpareLinkLocal4() netip.Addr {
	return netip.AddrFrom4([4]byte{169, 254, 1 + byte(id.ID>>8%254), byte(id.ID)})
}

// Carried are the networks whose packets a gateway sends out of its uplink.
func (s *Settings) Carried() (networks []netip.Prefix) {
	if s.Mode != wire.ModeBridge {
		return s.Ranges
	}
	for _, p := range s.GatewayAddresses {
		if p.Addr().IsGlobalUnicast() && !slices.Contains(networks, p.Masked()) {
			networks = append(networks, p.Masked())
		}
	}
	return networks
}

// Forwards reports whether the router routes users' packets of a family.
func (s *Settings) Forwards(ipv6 bool) bool {
	return s.Serves(ipv6) || s.HoldsSharedAddress() && slices.ContainsFunc(s.GatewayAddresses, func(p netip.Prefix) bool { return p.Addr().Is6() == ipv6 })
}
