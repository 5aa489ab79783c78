package clients

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

func inBothFamilies(t *testing.T, test func(t *testing.T, address func(int) string)) {
	t.Run("IPv4", func(t *testing.T) { test(t, func(n int) string { return fmt.Sprintf("10.9.%d.%d", n>>8, n&255) }) })
	t.Run("IPv6", func(t *testing.T) { test(t, func(n int) string { return fmt.Sprintf("2001:db8::%x", n) }) })
}

func (m *mesh) expect(t *testing.T, asker, holder *station, flooded bool) {
	t.Helper()
	if mac, did := m.ask(asker, holder.address); mac != holder.mac || did != flooded {
		t.Fatalf("at %v, %s is at %x, flooded: %v; want %x, %v", m.now, holder.address, mac, did, holder.mac, flooded)
	}
}

func TestASilentHostIsFloodedForOnceAndKnownEverywhereAfter(t *testing.T) {
	inBothFamilies(t, func(t *testing.T, address func(int) string) {
		m := newMesh(3)
		printer, first, second := m.add(0, address(1)), m.add(1, address(2)), m.add(2, address(3))
		m.expect(t, first, printer, true)
		for _, pause := range []time.Duration{time.Second, 10 * time.Second, time.Hour} {
			m.run(pause)
			m.expect(t, second, printer, false)
		}
		m.move(printer, 1)
		m.run(time.Second)
		m.expect(t, second, printer, false)
		if m.run(time.Minute); m.floods != 1 || m.unicasts != 0 {
			t.Errorf("%d floods and %d unicasts crossed the mesh", m.floods, m.unicasts)
		}
	})
}

func TestAWrongAnswerIsCorrectedUnasked(t *testing.T) {
	for name, c := range map[string]struct {
		event  func(old, heir *station)
		within time.Duration
	}{
		"the holder takes another address": {func(old, _ *station) { old.address = old.address.Next() }, 8 * time.Second},
		"its router dies":                  {func(old, _ *station) { old.at.dead = true }, 8 * time.Second},
		"the heir speaks": {func(old, heir *station) {
			old.mute = true
			heir.at.mesh.ask(heir, heir.at.mesh.stations[2].address)
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			inBothFamilies(t, func(t *testing.T, address func(int) string) {
				for router := range 3 {
					m := newMesh(3)
					old, heir, asker := m.add(0, address(10)), m.add(max(1, router), address(20)), m.add(router, address(30))
					m.expect(t, asker, old, true)
					m.run(time.Second)
					m.expect(t, asker, old, false)
					m.run(time.Second) // so a check has only just ended
					heir.address = old.address
					if c.event(old, heir); asker.at.dead {
						continue
					}
					m.ask(asker, heir.address)
					if m.run(c.within); asker.cache[heir.address] != heir.mac {
						t.Errorf("on router %d the asker has %x", router, asker.cache[heir.address])
					}
				}
			})
		})
	}
}

// Whatever is lost, and wherever hosts and addresses go, an asker soon has the truth.
func TestNoAnswerStaysWrong(t *testing.T) {
	for seed := range uint64(60) {
		random, m := rand.New(rand.NewPCG(seed, 0)), newMesh(4)
		for i := range 8 {
			m.add(i%4, fmt.Sprint("10.9.0.", i+1))
		}
		for _, s := range m.stations {
			m.ask(pick(random, slices.DeleteFunc(slices.Clone(m.stations), func(other *station) bool { return other == s })), s.address)
		}
		m.loses = func() bool { return random.Uint64N(10) < seed%4 }
		for range 30 {
			a, b, asker := pick(random, m.stations), pick(random, m.stations), pick(random, m.stations)
			for _, r := range m.routers {
				for k, known := range r.bindings {
					if known.proof == claimed { // a host that may be mute has its own test
						known.proof = answered
						r.bindings[k] = known
					}
				}
			}
			if random.IntN(2) == 0 {
				a.address, b.address = b.address, a.address
			} else {
				m.move(a, random.IntN(4))
			}
			if m.run(time.Duration(random.IntN(4)) * time.Second); asker == a {
				continue
			}
			m.ask(asker, a.address)
			if m.run(9 * time.Second); asker.cache[a.address] != a.mac {
				t.Fatalf("seed %d at %v: %s is at %x, not %x", seed, m.now, a.address, a.mac, asker.cache[a.address])
			}
		}
	}
}

func TestAHostThatIgnoresProbesIsKnownWhileItSpeaks(t *testing.T) {
	m := newMesh(2)
	phone, asker := m.add(0, "10.9.0.1"), m.add(1, "10.9.0.2")
	phone.mute = true
	for range 5 {
		m.ask(phone, asker.address)
		m.run(20 * time.Second)
		m.expect(t, asker, phone, false)
	}
	m.run(muteMemory)
	m.ask(asker, phone.address)
	m.run(5 * time.Second)
	if mac, flooded := m.ask(asker, phone.address); mac != (MAC{}) || !flooded {
		t.Errorf("it is still answered for, as %x", mac)
	}
}

func TestWhatIsNeverAnsweredFor(t *testing.T) {
	claim := Discovery{From: box, Link: box, Sender: gateway}
	for name, spoil := range map[string]func(r *fakeRouter){
		"an address that somebody probes": func(r *fakeRouter) { r.Observe(0, Elsewhere, 0, Discovery{From: till, Link: till, Target: gateway}) },
		"a virtual MAC": func(r *fakeRouter) {
			r.Observe(0, lan, 0, Discovery{From: box, Link: MAC{0, 0, 0x5e, 0, 1, 1}, Sender: gateway})
		},
		"a host that has left": func(r *fakeRouter) { r.Learned(0, down, box) },
		"another VLAN's holder": func(r *fakeRouter) {
			r.unbind(place{0, gateway}.key())
			r.Observe(0, lan, 7, claim)
		},
		"a claim that the guard drops": func(r *fakeRouter) {
			r.unbind(place{0, gateway}.key())
			r.change(func(s *Scene) { s.Guards = true })
			r.watch.reserved = []driver.Reservation{{Address: gateway, Holder: till}}
			r.Observe(0, lan, 0, claim)
		},
		"": func(*fakeRouter) {},
	} {
		m := newMesh(2)
		asker, r := m.add(1, "10.9.0.2"), m.routers[0]
		r.ports[box] = lan
		r.Observe(0, lan, 0, claim)
		if spoil(r); name == "a host that has left" {
			r.ports[box] = down
		}
		m.run(time.Second)
		if _, flooded := m.ask(asker, gateway); flooded != (name != "") {
			t.Errorf("%q: flooded is %v", name, flooded)
		}
	}
}

func TestAnAdvertisementNeverDemotesARouter(t *testing.T) {
	m := newMesh(2)
	router, asker := m.add(0, "fe80::1"), m.add(1, "fe80::2")
	router.mute = true
	m.ask(router, asker.address) // a solicitation does not say whether its sender routes
	m.run(time.Second)
	router.mute = false
	if m.expect(t, asker, router, false); m.unicasts != 1 {
		t.Errorf("it was answered for, with %d unicasts", m.unicasts)
	}
	request := Discovery{From: asker.mac, Link: asker.mac, Sender: asker.address, Target: router.address}
	if got, _ := ReadDiscovery(request.answer(router.mac, wire.StanceRouter)); got != (Discovery{router.mac, router.address, router.mac, netip.Addr{}, wire.StanceRouter, true}) {
		t.Errorf("the answer reads as %+v", got)
	}
}

func TestTheSharedAddressIsAnsweredOnceAndNeverLearned(t *testing.T) {
	for _, holds := range []bool{false, true} {
		m, want := newMesh(2), map[bool]MAC{false: box}[holds]
		for _, r := range m.routers {
			r.change(func(s *Scene) { s.Shared, s.SharedMAC, s.HoldsShared = []netip.Addr{gateway}, box, holds })
		}
		asker, impostor := m.add(0, "10.9.0.2"), m.add(1, gateway.String())
		m.ask(impostor, asker.address)
		m.run(time.Second)
		if mac, flooded := m.ask(asker, gateway); mac != want || flooded {
			t.Errorf("the answer is %x, and flooded is %v", mac, flooded)
		}
	}
}

func TestARepairTurnsOnlyWhatMoved(t *testing.T) {
	m := newMesh(4)
	above, own, stays, moves := m.add(0, "10.9.0.1"), m.add(1, "10.9.0.2"), m.add(2, "10.9.0.3"), m.add(3, "10.9.0.4")
	m.run(3 * time.Second)
	r, stranger := m.routers[1], MAC{2, 0xee}
	expect := func(when string, ports map[MAC]int) {
		t.Helper()
		for _, s := range m.stations {
			if r.ports[s.mac] != ports[s.mac] || r.ports[stranger] != 0 {
				t.Fatalf("%s: the table is %v; want %v", when, r.ports, ports)
			}
		}
	}
	r.ports[stranger] = down
	want := map[MAC]int{above.mac: up, own.mac: lan, stays.mac: down}
	r.change(func(s *Scene) { s.Tree.Below[4], s.Repairs = 0, 1 })
	expect("while the way is in doubt", want)
	r.change(func(s *Scene) { delete(s.Tree.Below, 4) })
	want[moves.mac] = up
	expect("after the repair", want)

	// A notice has flushed the tunnels. The dead router's switch may be anywhere.
	m.routers[3].dead = true
	r.Flush(up)
	r.Flush(down)
	for _, r := range m.routers {
		r.change(func(s *Scene) { s.Flushes++ })
	}
	m.run(3 * time.Second)
	r.change(func(s *Scene) { s.Repairs++ })
	delete(want, moves.mac)
	expect("after a notice", want)
}

func dhcp(from MAC, port uint16, op byte, client MAC) Held {
	message := []byte{op, 1, 6, dhcpOptionsAt: dhcpKind, 1, op, 255}
	copy(message[28:], client[:])
	frame := header(MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}, from, typeIPv4, []byte{0x45, 9: udp, 23: byte(port), 27: 0}...)
	return Held{Frame: append(frame, message...), Tag: typeVLAN<<16 | 7}
}

func TestAnEntryThatAStrayFrameTaughtIsForgotten(t *testing.T) {
	m := newMesh(3)
	above, misplaced := m.add(0, "10.9.0.1"), m.add(2, "10.9.0.2")
	m.run(3 * time.Second)
	r, stranger := m.routers[1], MAC{2, 0xee}
	r.ports[misplaced.mac], r.ports[stranger] = up, down
	m.run(censusGap)
	if r.ports[misplaced.mac] == up || r.ports[above.mac] != up || r.ports[stranger] != down {
		t.Errorf("the table is %v", r.ports)
	}
}

func TestDHCPGoesToEveryKnownServerAndStillLooksForOthers(t *testing.T) {
	m := newMesh(3)
	first, second, phone := m.add(0, "10.9.0.1"), m.add(2, "10.9.0.2"), m.add(1, "10.9.0.3")
	m.run(time.Minute)
	r, everybody := m.routers[1], MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	expect := func(when string, r *fakeRouter, h Held, want ...MAC) {
		t.Helper()
		m.sent = nil
		r.Serve(m.now, h)
		if !slices.EqualFunc(m.sent, want, func(frame []byte, to MAC) bool {
			return MAC(frame) == to && slices.Equal(frame[6:], h.Tag.on(h.Frame)[6:])
		}) {
			t.Fatalf("%s: sent %.6x; want %x", when, m.sent, want)
		}
	}
	request := func(n byte) Held { return dhcp(MAC{2, 0xdd, n}, dhcpServer, 1, MAC{}) }
	expect("with no server", r, request(0), everybody)
	for i, server := range []*station{first, second} {
		r.watch.Hear(m.now, wire.Bulletin{
			From:     wire.Stamp{Peer: server.at.watch.self, Sent: m.now},
			Listings: []wire.Listing{{Duty: wire.DutyDHCP, VLAN: 7, MAC: server.mac}, {Duty: wire.DutyDHCP, VLAN: 8, MAC: MAC{2, byte(i)}}},
		})
	}
	expect("at first", r, request(1), everybody)
	expect("after that", r, request(2), first.mac, second.mac)
	m.run(retryGap)
	expect("another client", r, request(3), first.mac, second.mac)
	expect("one that had no answer", r, request(2), everybody)
	m.run(scoutGap)
	expect("later", r, request(4), everybody)
	m.routers[2].change(func(s *Scene) { s.Tree.Neighbours = map[wire.NodeID]int{99: up} })
	m.run(time.Second)
	expect("with a released router in the mesh", r, request(5), everybody)

	expect("an answer", first.at, dhcp(first.mac, dhcpClient, 2, phone.mac), phone.mac)
	expect("an answer to a host here", r, dhcp(box, dhcpClient, 2, phone.mac))
	expect("an answer to a host behind a repeater", first.at, dhcp(first.mac, dhcpClient, 2, MAC{2, 0xee}), everybody)
}

func TestAskingInVainIsThinnedOnlyInACrowd(t *testing.T) {
	for askers, want := range map[int][2]int{1: {200, 200}, 100: {2000, 20_000 / 3}} {
		m := newMesh(2)
		for i := range askers {
			m.add(0, fmt.Sprint("10.9.0.", i+1))
		}
		for range 200 {
			for _, s := range m.stations {
				m.ask(s, netip.MustParseAddr("10.9.9.9"))
			}
			m.run(time.Second)
		}
		if m.floods < want[0] || m.floods > want[1] {
			t.Errorf("%d hosts made %d floods in 200 s", askers, m.floods)
		}
	}
}

func TestPastItsLimitTheDirectoryFloodsAndSaysSo(t *testing.T) {
	m := newMesh(2)
	asker := m.add(1, "10.8.0.1")
	for i := range maxHosts + 100 {
		s := m.add(0, fmt.Sprintf("10.9.%d.%d", i>>8, i&255))
		s.at.Observe(m.now, lan, 0, Discovery{From: s.mac, Link: s.mac, Sender: s.address})
	}
	if m.run(20 * time.Second); m.rosters > 2*40*maxRosters {
		t.Errorf("%d rosters in 20 s", m.rosters)
	}
	m.expect(t, asker, m.stations[1000], false)
	m.expect(t, asker, m.stations[maxHosts+50], true)
	if out := m.routers[0].out; out.Clients != maxHosts+100 || len(out.Problems) != 1 {
		t.Errorf("%d clients, and the problems %q", out.Clients, out.Problems)
	}
	// Nothing of a host outlasts it for long.
	maps.DeleteFunc(m.routers[0].ports, func(_ MAC, port int) bool { return port == lan })
	m.stations = m.stations[:1]
	m.run(2 * listingMemory)
	for i, r := range m.routers {
		if len(r.hosts) != 3 || len(r.bindings) != 1 || len(r.out.Problems) > 0 {
			t.Errorf("router %d keeps %d hosts and %d addresses, and says %q", i, len(r.hosts), len(r.bindings), r.out.Problems)
		}
	}
}

func TestRostersTakeTheSameAirInAnyMesh(t *testing.T) {
	for _, size := range []int{5, 40} {
		m, random := newMesh(size), rand.New(rand.NewPCG(1, 1))
		for i := range 200 {
			m.add(i%size, fmt.Sprint("10.9.0.", i+1))
		}
		m.run(20 * time.Second)
		m.rosters = 0
		for range 60 {
			for range 50 {
				m.ask(pick(random, m.stations), pick(random, m.stations).address)
			}
			m.run(StepGap)
		}
		if m.rosters > 7*30 {
			t.Errorf("%d routers sent %d rosters in 30 s", size, m.rosters)
		}
	}
}

func FuzzServe(f *testing.F) {
	f.Add(dhcp(box, dhcpServer, 1, box).Frame)
	f.Add(Discovery{From: box, Sender: gateway, Target: gateway.Next()}.request(MAC{}))
	f.Add(Discovery{From: box, Sender: netip.MustParseAddr("fe80::1"), Target: netip.MustParseAddr("fe80::2")}.request(MAC{}))
	f.Fuzz(func(t *testing.T, frame []byte) {
		for size := ethernetHeader; size <= min(len(frame), 400); size++ {
			m := newMesh(1)
			if m.routers[0].Serve(0, Held{Frame: frame[:size:size]}); m.floods+m.unicasts+len(m.sent) != 1 {
				t.Fatalf("an empty directory did not pass on %x", frame[:size])
			}
		}
	})
}
