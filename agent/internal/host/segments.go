package host

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
)

// Of is the view from a further segment: its Bridge is that segment's. A router that only relays the segment makes a stand-in.
func (v *View) Of(segment string, slot driver.Slot) *View {
	view, s := *v, *v.Settings
	view.Settings, view.Segment, view.Slot = &s, segment, slot
	s.Bridge, s.MakesBridge = slot.StandIn(), true
	s.GatewayAddresses = nil
	for _, own := range s.Segments {
		if own.Name == segment {
			s.Bridge, s.MakesBridge = own.Bridge, false
		}
	}
	return &view
}

// IsClientsBridge reports whether an interface is the bridge of this view's segment, or of any further one of the router's own.
func (v *View) IsClientsBridge(name string) bool {
	return name != "" && name == v.Bridge || slices.ContainsFunc(v.Segments, func(s settings.Segment) bool { return s.Bridge == name })
}

func (v *View) readNetworks() {
	for _, p := range slices.Concat(v.GatewayAddresses, v.Named(v.Bridge).Addresses) {
		if p.Addr().IsGlobalUnicast() && !slices.Contains(v.Networks, p.Masked()) {
			v.Networks = append(v.Networks, p.Masked())
		}
	}
}

// OffSegment reports whether an address may lie beyond a gateway.
func (v *View) OffSegment(address netip.Addr) bool {
	return address.IsGlobalUnicast() && !slices.ContainsFunc(v.Networks, func(p netip.Prefix) bool { return p.Contains(address) })
}
