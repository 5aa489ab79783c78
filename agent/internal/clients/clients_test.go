package clients

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const bridge, lan, trusted = 1, 2, 3

var (
	gateway   = netip.MustParseAddr("10.9.0.1")
	box, till = MAC{2, 5: 1}, MAC{2, 5: 2}
)

// site is routers of one segment, each with a port that is trusted if the router is guarded, and one that is not.
type site struct {
	now     time.Duration
	routers []*Watch
	found   []Findings
	// present are the claims that hosts stand by when asked, by router.
	present            map[int]Sighting
	queries, bulletins int
}

func newSite(routers int, guards bool) *site {
	s := &site{found: make([]Findings, routers), present: map[int]Sighting{}}
	for i := range routers {
		w := New(wire.Peer{ID: wire.NodeID(i + 1)})
		w.SetScene(0, Scene{
			Bridge: bridge, MAC: MAC{6, 5: byte(i)}, LinkLocal: netip.MustParseAddr("fe80::99"), Guards: guards, Linked: true,
			Ports: []Port{{lan, "lan", false}, {trusted, "box", guards}},
		})
		s.routers = append(s.routers, w)
	}
	return s
}

// say has a host on a router speak. The others see it, unless it is quiet.
func (s *site) say(router int, seen Sighting) {
	s.routers[router].See(s.now, seen)
	seen.Port = Elsewhere
	for _, w := range s.routers {
		if !seen.Quiet {
			w.See(s.now, seen)
		}
	}
}

func (s *site) run(span time.Duration) {
	for end := s.now + span; s.now < end; s.now += StepGap {
		for i, w := range s.routers {
			out := w.Step(s.now)
			s.found[i], s.queries = out.Findings, s.queries+len(out.Queries)
			for _, query := range out.Queries {
				for router, host := range s.present {
					if to := MAC(query); to == host.MAC || to[0]&1 != 0 {
						s.routers[router].See(s.now+1, host)
						host.Port = Elsewhere
						w.See(s.now+1, host)
					}
				}
			}
			if out.Bulletin != nil {
				s.bulletins++
				for _, other := range s.routers {
					other.Hear(s.now, *out.Bulletin)
				}
			}
		}
	}
}

// expect takes for each router the text of its one problem, or nothing.
func (s *site) expect(t *testing.T, texts ...string) {
	t.Helper()
	for i, text := range texts {
		if got := s.found[i].Problems; len(got) != min(len(text), 1) || text != "" && !strings.Contains(got[0], text) {
			t.Fatalf("at %v router %d reports %q; want %q", s.now, i, got, text)
		}
	}
}

func TestAnAddressIsDisputedOnlyWhileBothStandByIt(t *testing.T) {
	for _, quiet := range []bool{false, true} {
		s := newSite(3, false)
		for router, mac := range []MAC{box, till} {
			s.present[router] = Sighting{Port: lan, MAC: mac, Address: gateway, Quiet: quiet}
			s.say(router, s.present[router])
			s.run(time.Minute)
		}
		s.expect(t, "02:00:00:00:00:01 on port lan", "02:00:00:00:00:02 on port lan", "")
		delete(s.present, 0)
		s.run(disputeGap + 2*answerTime)
		s.expect(t, "", "", "")
	}
}

func TestWhatIsNoDispute(t *testing.T) {
	for name, second := range map[string]Sighting{
		"a host that roams":        {Port: lan, MAC: box, Address: gateway},
		"an address that moves on": {Port: lan, MAC: till, Address: gateway},
		"another VLAN":             {Port: lan, MAC: till, Address: gateway, VLAN: 42},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(2, false)
			s.say(0, Sighting{Port: lan, MAC: box, Address: gateway})
			s.present[1] = second
			for range 30 {
				s.say(1, second)
				s.run(StepGap)
				s.expect(t, "", "")
			}
		})
	}
}

func TestWithNoGuardOnlyASecondServerIsReported(t *testing.T) {
	s := newSite(2, false)
	for _, act := range []Act{AnswersDHCP, Advertises, Redirects, SpeaksVRRP} {
		s.say(0, Sighting{Port: lan, MAC: box, Act: act})
	}
	s.say(1, Sighting{Port: lan, MAC: till, Act: AnswersDHCP, VLAN: 42})
	s.run(5 * time.Second)
	s.expect(t, "", "")
	s.say(1, Sighting{Port: lan, MAC: till, Act: AnswersDHCP})
	s.run(5 * time.Second)
	s.expect(t, "02:00:00:00:00:01 on port lan answers DHCP", "02:00:00:00:00:02 on port lan answers DHCP")
	s.run(offenceMemory)
	s.expect(t, "", "")
}

func TestOnlyTrustReservesAnAddress(t *testing.T) {
	s := newSite(2, true)
	expect := func(want ...driver.Reservation) {
		t.Helper()
		if s.run(5 * time.Second); !slices.Equal(s.found[1].Reserved, want) {
			t.Fatalf("got %v; want %v", s.found[1].Reserved, want)
		}
	}
	s.say(0, Sighting{Port: lan, MAC: till, Act: AnswersDHCP, Address: gateway.Next()})
	s.say(0, Sighting{Port: lan, MAC: till, Address: gateway.Next()})
	expect()
	s.say(0, Sighting{Port: trusted, MAC: box, Address: gateway})
	expect(driver.Reservation{Address: gateway, Holder: box})
	s.say(0, Sighting{Port: trusted, MAC: box, Act: AnswersDHCP, Address: gateway})
	s.say(1, Sighting{Port: lan, MAC: till, Address: gateway})
	expect(driver.Reservation{Address: gateway, Holder: box, Fixed: true})
	s.expect(t, "on port lan answers DHCP, which is dropped", "02:00:00:00:00:02 on port lan claims the reserved address 10.9.0.1")

	scene := s.routers[1].scene
	scene.Guests = []wire.NodeID{1}
	s.routers[1].SetScene(s.now, scene)
	expect()
	scene.Guests = nil
	s.routers[1].SetScene(s.now, scene)
	s.run(memory)
	expect()
}

func TestAClaimToTheSharedAddressIsNamedWithNoWordFromAGateway(t *testing.T) {
	for _, c := range []struct {
		guards  bool
		port    int
		outcome string
	}{{true, lan, "is dropped"}, {true, trusted, "can cut clients off"}, {false, lan, "can cut clients off"}} {
		s := newSite(2, c.guards)
		for _, w := range s.routers {
			w.scene.Shared, w.scene.SharedMAC = []netip.Addr{gateway}, box
		}
		s.say(0, Sighting{Port: bridge, MAC: box, Address: gateway, Answer: true})
		s.say(1, Sighting{Port: c.port, MAC: till, Address: gateway})
		s.run(StepGap)
		s.expect(t, "", "claims the reserved address 10.9.0.1, which "+c.outcome)
		s.run(offenceMemory + StepGap)
		s.expect(t, "", "")
		if want := []driver.Reservation{{Address: gateway, Holder: box, Fixed: true}}; c.guards && !slices.Equal(s.found[1].Reserved, want) {
			t.Errorf("got %v; want %v", s.found[1].Reserved, want)
		}
	}
}

func TestAReservationOutlastsSilenceAndARestart(t *testing.T) {
	s := newSite(2, true)
	s.present[0] = Sighting{Port: trusted, MAC: box, Address: gateway, Answer: true}
	s.say(0, s.present[0])
	s.run(2 * memory)
	restarted := New(wire.Peer{ID: 1, Boot: 1})
	restarted.SetScene(s.now, s.routers[0].scene)
	s.routers[0] = restarted
	if s.run(time.Minute); len(s.found[1].Reserved) != 1 {
		t.Errorf("got %v", s.found[1].Reserved)
	}
}

func TestACrowdCostsLittleAndHidesNoGateway(t *testing.T) {
	s := newSite(2, true)
	const seconds = 20
	n := 0
	for range 2 * seconds {
		s.say(0, Sighting{Port: trusted, MAC: box, Address: gateway, Answer: true})
		for range 200 {
			n++
			seen := Sighting{Port: lan + n%2, MAC: MAC{2, 1, byte(n >> 8), byte(n)}, Address: netip.AddrFrom4([4]byte{10, 1, byte(n >> 8), byte(n)}), Quiet: true}
			s.say(0, seen)
			seen.Port, seen.Act = lan, AnswersDHCP
			s.say(0, seen)
		}
		s.run(StepGap)
	}
	w := s.routers[0]
	if len(w.claims) > maxClaims+trustedRoom || len(w.deeds) > maxDeeds || len(s.found[0].Problems) > maxNamed {
		t.Errorf("%d claims, %d deeds and %d problems are kept", len(w.claims), len(w.deeds), len(s.found[0].Problems))
	}
	if s.queries > 2*seconds*maxQueries || s.bulletins > seconds {
		t.Errorf("%d queries and %d bulletins were sent", s.queries, s.bulletins)
	}
	if !slices.Contains(s.found[1].Reserved, driver.Reservation{Address: gateway, Holder: box}) {
		t.Errorf("the gateway is not among %v", s.found[1].Reserved)
	}
}

func FuzzRead(f *testing.F) {
	for _, address := range []netip.Addr{gateway, netip.MustParseAddr("fd00::1")} {
		frame := (&Scene{MAC: box, LinkLocal: netip.MustParseAddr("fe80::1")}).query(till, place{0, address})
		for size := range len(frame) + 1 {
			f.Add(frame[:size])
		}
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		if s, ok := Read(frame); ok && s.Act == Claims && (!s.Address.IsValid() || s.Address.IsUnspecified()) {
			t.Errorf("%+v claims nothing", s)
		}
	})
}
