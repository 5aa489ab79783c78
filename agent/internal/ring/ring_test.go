package ring

import (
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/sticky"
	"github.com/copse-mesh/copse/internal/wire"
)

// site runs gateways that hear each other at once.
type site struct {
	now             clock.Instant
	all             []*gateway
	beacons, probes int
	busy            bool
}

type gateway struct {
	Ring
	carrying   wire.Families
	dead, deaf bool
	last       Outcome
}

func newSite(count int) *site {
	s := &site{}
	for i := range count {
		s.all = append(s.all, &gateway{Ring: Ring{Self: wire.NodeID(i+1) << 40}, carrying: wire.BothFamilies})
	}
	s.run(2 * time.Second)
	return s
}

func (s *site) run(span time.Duration) {
	for end := s.now + span; s.now < end; s.now += 10 * time.Millisecond {
		for _, g := range s.all {
			if !g.dead {
				s.step(g)
			}
		}
	}
}

func (s *site) step(g *gateway) {
	var probed []wire.NodeID
	g.last = g.Step(s.now, Situation{Carries: g.carrying, Busy: s.busy, Probe: func(id wire.NodeID) bool {
		probed = append(probed, id)
		return true
	}})
	for _, id := range probed {
		s.probes++
		if far := s.all[id>>40-1]; !far.dead && !far.deaf {
			g.Answered(wire.Answer{Via: sticky.ProbeTag(id)})
		}
	}
	if g.last.Beacon {
		s.beacons++
		for _, other := range s.all {
			other.Hear(s.now, wire.Frame{From: wire.Stamp{Peer: wire.Peer{ID: g.Self}, Sent: s.now}, Carries: g.carrying})
		}
	}
}

// expect takes, for each gateway, the number of its next from 1, or 0 for none.
func (s *site) expect(t *testing.T, family wire.Families, want string) {
	t.Helper()
	got := make([]byte, len(s.all))
	for i, g := range s.all {
		got[i] = '0'
		for _, other := range g.last.Gateways {
			if other.Next&family != 0 && !g.dead {
				got[i] += byte(other.ID >> 40)
			}
		}
	}
	if string(got) != want {
		t.Errorf("at %v the ring of family %d is %s, want %s", s.now, family, got, want)
	}
}

func TestEachFamilyHasARingOfThoseThatCarryIt(t *testing.T) {
	s := newSite(4)
	s.expect(t, wire.IPv6, "2341")
	s.all[1].carrying, s.all[2].carrying = wire.IPv4, 0
	s.run(300 * time.Millisecond)
	s.expect(t, wire.IPv4, "2441")
	s.expect(t, wire.IPv6, "4441")
}

func TestAGatewayThatDiesOrDropsReferralsIsPassedOver(t *testing.T) {
	s := newSite(4)
	s.all[1].dead, s.all[2].deaf, s.busy = true, true, true
	s.run(2500 * time.Millisecond)
	s.expect(t, wire.IPv4, "4041")
	s.all[2].deaf = false
	s.run(idleGap + time.Second)
	s.expect(t, wire.IPv4, "3041")
	if s.run(beaconMemory); len(s.all[0].last.Gateways) != 2 {
		t.Errorf("the first still knows of %v", s.all[0].last.Gateways)
	}
}

func TestAfterABriefSplitTheRingClosesAtOnce(t *testing.T) {
	for split := 3 * time.Second; split < 12*time.Second; split += time.Second {
		s := newSite(2)
		s.run(time.Minute)
		s.all[1].dead, s.busy = true, true
		s.run(split)
		s.expect(t, wire.IPv4, "00")
		s.all[1].dead, s.all[1].beaconAt, s.busy = false, clock.Never, false
		s.run(busyGap + retryGap)
		s.expect(t, wire.IPv4, "21")
	}
}

func TestAQuietRingSaysLittleAndIgnoresReplays(t *testing.T) {
	s := newSite(3)
	s.run(time.Minute)
	s.beacons, s.probes = 0, 0
	s.all[0].Hear(s.now, wire.Frame{From: wire.Stamp{Peer: wire.Peer{ID: s.all[1].Self}, Sent: time.Second}})
	s.run(time.Second)
	s.expect(t, wire.IPv4, "231")
	if s.run(time.Minute); s.beacons > 3*4 || s.probes > 3*8 {
		t.Errorf("three gateways sent %d beacons and %d probes in a minute", s.beacons, s.probes)
	}
}
