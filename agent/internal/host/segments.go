package host

import (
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
