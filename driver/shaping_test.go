package driver

import (
	"net/netip"
	"testing"
)

func TestShapingHoldsOnlyWhatCrossesTheEdge(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	before := s.trafficControl()
	shaping := s.gateway(0, shareOf(1, 1, crawl), shareOf(2, 1, crawl))
	s.apply(shaping)
	for _, c := range []struct {
		far, own netip.Addr
		held     bool
	}{{server4, home(1), true}, {server6, home6(2), true}, {nearby, home(1), false}, {server4, home(3), false}, {server6, home6(3), false}} {
		if down, up := s.isHeld(c.far, c.own), s.isHeld(c.own, c.far); down != c.held || up != c.held {
			t.Errorf("between %s and %s: held down %v and up %v, want %v", c.far, c.own, down, up, c.held)
		}
	}
	queued, filters := s.queued(), s.trafficControl()
	s.must(s.try(shaping, true))
	if s.queued() != queued || s.trafficControl() != filters {
		t.Error("an audit disturbed what was right")
	}
	s.apply(s.gateway(10e6, shareOf(2, 1, 0), shareOf(3, 2, crawl)))
	if s.isHeld(server4, home(1)) || !s.isHeld(server4, home(3)) {
		t.Error("the shares did not change")
	}
	s.apply(Shaping{})
	if after := s.trafficControl(); after != before {
		t.Errorf("left:\n%s", after)
	}
}
