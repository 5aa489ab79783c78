package share

import (
	"net/netip"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

func TestTheBusiestHostsAreNamedFirstAndFollowTheirRouter(t *testing.T) {
	host := func(i byte) netip.Addr { return netip.AddrFrom4([4]byte{10, 9, 0, i}) }
	talkers, own, known := map[netip.Addr]float64{}, roster{}, roster{}
	for i := range byte(6) {
		talkers[host(i)] = float64(i + 1)
	}
	first := own.name(0, 1, talkers)
	second, third := own.name(time.Second, 1, talkers), own.name(2*time.Second, 1, talkers)
	if len(first) != namedAtOnce || first[0].Address != host(5) || len(second) != 2 || len(third) != 0 {
		t.Fatalf("three tallies named %v, %v and %v", first, second, third)
	}
	if !known.note(0, first) || known.note(time.Second, first) || !known.note(time.Minute, []wire.Host{{Router: 2, Address: host(5)}}) {
		t.Error("only a new host, or one that has moved, is news")
	}
	for _, m := range known.members([]wire.Member{{ID: 2, Weight: 3}}, netip.MustParsePrefix("fd00::/64")) {
		if m.ID == 1 && (m.Weight != 1 || len(m.Prefixes) != 1+3) || m.ID == 2 && (m.Weight != 3 || m.Prefixes[1].Addr() != host(5)) {
			t.Errorf("a share is %v", m)
		}
	}
	if known.forget(2 * time.Second); len(known) != 1 {
		t.Errorf("the gateway still knows %v", known)
	}
}
