package protocol

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/internal/wire"
)

// findLeak looks for a tunnel of a router's whose frames would come out in another segment.
func (s *sim) findLeak(r *router) error {
	for _, port := range r.kernel.Ports {
		for _, other := range s.at(port.Hop).kernel.Ports {
			if other.Network == port.Network && other.Segment != port.Segment {
				return fmt.Errorf("segment %q of router %d leaks into %q at %v", port.Segment, r.index, other.Segment, s.now)
			}
		}
	}
	return nil
}

// segmentsAstray says which link does not carry just the further segments that lie below it.
func (s *sim) segmentsAstray() error {
	below := map[*router][]string{}
	for _, r := range s.routers {
		for at := r; s.kernelParent(at, wire.Backbone) != nil; at = s.kernelParent(at, wire.Backbone) {
			below[at] = append(below[at], s.settingsOf(r).Segments...)
		}
	}
	for _, r := range s.routers {
		var carried []string
		for _, port := range r.kernel.Ports {
			if !s.bridged(r, port) {
				return fmt.Errorf("router %d has a tunnel of segment %q with no other end", r.index, port.Segment)
			}
			if port.Upward && port.Segment != "" {
				carried = append(carried, port.Segment)
			}
		}
		slices.Sort(carried)
		if wanted := slices.Compact(slices.Sorted(slices.Values(below[r]))); !slices.Equal(carried, wanted) {
			return fmt.Errorf("router %d carries %q to its parent; want %q", r.index, carried, wanted)
		}
	}
	return nil
}

// bridgedMesh has links between each two routers that follow each other in a chain. Router 0 is the root.
func bridgedMesh(seed uint64, size int, chains ...[]int) *sim {
	s := newSim(seed, wire.ModeBridge, size)
	s.routers[0].class = wire.ClassPortal
	for _, chain := range chains {
		for i := range chain[1:] {
			s.connect(chain[i], chain[i+1])
		}
	}
	return s
}

// fewNetworks leaves a router 32 identifiers to draw from.
type fewNetworks struct{ *rand.PCG }

func (f fewNetworks) Uint64() uint64 { return f.PCG.Uint64() &^ (wire.FirstSegmentNetwork - 32) }

func TestChildrenThatDrawTheSameIdentifierDrawAgain(t *testing.T) {
	s := bridgedMesh(1, 5, []int{1, 0, 2}, []int{3, 0, 4})
	s.form(t)
	taken := 0
	s.tap = func(_ *router, d Datagram) {
		if reply := d.Packet.SegmentReply; reply != nil {
			taken += len(reply.Taken)
		}
	}
	s.onInstall(func(r *router) {
		if err := s.findLeak(r); err != nil {
			t.Fatal(err)
		}
	})
	for i, r := range s.routers[1:] {
		r.node.Random = rand.New(fewNetworks{rand.NewPCG(uint64(i), 0)})
		for n := range 4 {
			r.segments = append(r.segments, fmt.Sprint(i, "-", n))
		}
		s.configure(r)
	}
	s.expect(t, time.Second, s.unattached)
	if taken == 0 {
		t.Error("no two drew the same")
	}
}

func TestAFurtherSegmentIsRepairedWithTheMainOne(t *testing.T) {
	// The way that is left has three relays, none of which carries the segment yet.
	s := bridgedMesh(1, 5, []int{0, 1, 2, 3, 4, 0})
	leaf := s.routers[4]
	leaf.segments, leaf.busy = []string{"guests"}, true
	s.weather.kernelLag = 30 * time.Millisecond
	s.form(t)
	s.setCut(0, 4, true)
	whole := map[string]time.Duration{}
	s.onInstall(func(*router) {
		for _, segment := range []string{"", "guests"} {
			joined := func(r *router) bool {
				return slices.ContainsFunc(r.kernel.Ports, func(p routes.Port) bool {
					return p.Upward && p.Segment == segment && s.at(p.Hop).index == r.index-1 && s.bridged(r, p)
				})
			}
			if !slices.ContainsFunc(s.routers[1:], func(r *router) bool { return !joined(r) }) {
				whole[segment] = cmp.Or(whole[segment], s.now)
			}
		}
	})
	s.expect(t, 10*time.Second, s.unattached)
	if later := whole["guests"] - whole[""]; whole["guests"] == 0 || later > s.weather.kernelLag {
		t.Errorf("the segments were whole at %v", whole)
	}
}

func TestASegmentEndsBelowAReleasedParent(t *testing.T) {
	s := bridgedMesh(1, 3, []int{0, 1, 2})
	released, leaf, requests := s.routers[1], s.routers[2], 0
	leaf.segments = []string{"guests"}
	s.tap = func(from *router, d Datagram) {
		if d.Packet.SegmentRequest != nil {
			d.Packet.SegmentRequest = nil
			requests++
		}
		for i := range d.Packet.Receipts {
			d.Packet.Receipts[i].Segments = from != released
		}
	}
	s.startAll()
	s.run(time.Minute)
	if got := leaf.node.Segments().EndAt; got != released.id || len(leaf.kernel.Ports) != 1 || requests > 5 {
		t.Errorf("the segment ends at %v, after %d requests; the ports are %+v", got, requests, leaf.kernel.Ports)
	}
}

func TestTheLongestRequestFitsBesideAFullJoinAndAFurtherSegmentIsNamed(t *testing.T) {
	const leaves = wire.MaxChanges
	chains := [][]int{{0, 1, 2}}
	for i := range leaves {
		chains = append(chains, []int{2, 3 + i})
	}
	s := bridgedMesh(1, 3+leaves, chains...)
	for i := range wire.MaxSegments {
		s.routers[3+i].segments = []string{strings.Repeat(string(rune('a'+i)), wire.MaxSegmentName)}
	}
	s.setCut(1, 2, true)
	s.startAll()
	s.run(20 * time.Second)
	s.setCut(1, 2, false)
	s.expect(t, time.Minute, s.unattached)

	s.routers[3+wire.MaxSegments].segments = []string{"extra"}
	s.configure(s.routers[3+wire.MaxSegments])
	s.run(time.Second)
	if got := s.routers[2].node.Segments(); got.LeftOut != "extra" || len(got.Names) != wire.MaxSegments {
		t.Errorf("got %+v", got)
	}
}
