package core

import (
	"cmp"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/agent/internal/uplink"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// pair is two cores on one cable, with kernels that take each order at once. The first is a gateway.
type pair struct {
	now     clock.Instant
	cores   [2]*Core
	orders  [2]*Order
	reports [2]*wire.Report
}

const cable = 2

var (
	prefix   = netip.MustParsePrefix
	meshSpan = prefix("10.64.0.0/16")
)

func linkLocal(i int) netip.Addr { return netip.AddrFrom16([16]byte{0xfe, 0x80, 15: byte(1 + i)}) }

func newPair(t *testing.T) *pair {
	p, token := &pair{}, wire.Token{MeshKey: wire.MeshKey{1}, Controller: wire.PrivateKey{2}.Public(), Mode: wire.ModeRoute, Ranges: []netip.Prefix{meshSpan}}
	for i, name := range []string{"gateway", "leaf"} {
		key := wire.PrivateKey{1: byte(3 + i)}
		id := settings.Identity{ID: key.Public().ID(), Mode: token.Mode, Network: token.Network()}
		id.Address = wire.NodeAddress(id.Network, id.ID)
		c, err := New(Config{Boot: 1, Key: key, Token: token}, &settings.Settings{Identity: id, Local: settings.Local{Name: name, Interfaces: []string{name + "0"}}, Ranges: token.Ranges})
		if err != nil {
			t.Fatal(err)
		}
		c.SetSurvey(0, Survey{Interfaces: []driver.Interface{{Index: cable, Name: name + "0", MTU: 1500, Running: true, Addresses: []netip.Prefix{netip.PrefixFrom(linkLocal(i), 64)}}}})
		p.cores[i] = c
	}
	p.cores[0].SetUplink(uplink.Verdict{Grade: tree.GradeGood})
	p.run(5 * time.Second)
	return p
}

func (p *pair) run(span time.Duration) {
	for end := p.now + span; p.now < end; p.now += 5 * time.Millisecond {
		for i, c := range p.cores {
			out := c.Step(p.now)
			for _, d := range out.Datagrams {
				if d.Echo == nil {
					p.cores[1-i].Receive(p.now, Arrival{From: neighbour.Hop{Interface: cable, Address: linkLocal(i)}, Multicast: d.Packet.Hello != nil, Packet: d.Packet})
				} else {
					c.Receive(p.now, Arrival{From: d.Hop, Packet: d.Packet})
				}
			}
			if p.reports[i] = cmp.Or(out.Report, p.reports[i]); out.Order != nil {
				p.orders[i] = out.Order
				c.SetInstalled(Installed{Serial: out.Order.Serial, Revision: out.Order.Revision})
			}
		}
	}
}

// routed reports whether the gateway sends a prefix's packets to the leaf.
func (p *pair) routed(to netip.Prefix) bool {
	return slices.ContainsFunc(p.orders[0].Routing.Routes, func(r driver.Route) bool { return r.Destination == to && r.Via == linkLocal(1) })
}

func (p *pair) giveLeaf(own netip.Prefix) error {
	local := p.cores[1].host.Local
	local.Prefixes = []netip.Prefix{own}
	defer p.run(2 * time.Second)
	return p.cores[1].Configure(p.now, local)
}

func TestNewPrefixesAndRangesReachTheKernelsAndTheReport(t *testing.T) {
	p, first, outside := newPair(t), prefix("10.64.1.0/24"), prefix("172.20.1.0/24")
	if err := p.giveLeaf(first); err != nil || !p.routed(first) || !slices.Equal(p.reports[1].Prefixes, []netip.Prefix{first}) {
		t.Fatalf("%v; the gateway has %v, and the leaf reports %v", err, p.orders[0].Routing.Routes, p.reports[1].Prefixes)
	}
	if err := p.giveLeaf(outside); err != nil || p.routed(outside) {
		t.Fatalf("a prefix outside the ranges: %v; the gateway has %v", err, p.orders[0].Routing.Routes)
	}
	for _, c := range p.cores {
		c.SetGrant(p.now, wire.Grant{Keys: wire.Keys{Edition: wire.Edition{Number: 1, Serial: 1}, Ranges: []netip.Prefix{meshSpan, prefix("172.20.0.0/16")}}})
	}
	if err := p.giveLeaf(outside); err != nil || p.routed(first) || !p.routed(outside) {
		t.Errorf("a prefix in an added range: %v; the gateway has %v", err, p.orders[0].Routing.Routes)
	}
}

func TestBothEndsReportALinkByOneID(t *testing.T) {
	p := newPair(t)
	if near, far := p.reports[0].Links, p.reports[1].Links; len(near) != 1 || len(far) != 1 || near[0].ID != far[0].ID || p.reports[1].Forest.Link != far[0].ID {
		t.Errorf("the reports are %+v and %+v", p.reports[0], p.reports[1])
	}
}

func TestChangesWaitForTheOrderThatIsOut(t *testing.T) {
	p := newPair(t)
	c := p.cores[1]
	audit := func(number uint64) *Order {
		c.SetSurvey(p.now, Survey{Interfaces: c.host.All, Audit: number})
		return c.Step(p.now).Order
	}
	first, second, third := audit(1), audit(2), audit(3)
	c.SetInstalled(Installed{Serial: first.Serial, Revision: first.Revision})
	if next := c.Step(p.now).Order; second != nil || third != nil || next == nil || next.Audit != 3 {
		t.Errorf("meanwhile %v and %v were ordered, and then %v", second, third, next)
	}
}

func TestFramesAreStillMeteredOnALinkThatHasFailed(t *testing.T) {
	p := newPair(t)
	c, parent, mac := p.cores[1], neighbour.Hop{Interface: cable, Address: linkLocal(0)}, traffic.MAC{2}
	c.node.SetDeparted(p.now, parent)
	c.Step(p.now)
	if senders, _ := c.Senders(); !slices.Equal(senders, []protocol.Sender{{Hop: parent}}) {
		t.Errorf("the sampler is asked about %v", senders)
	}
	challenges := func(samples ...traffic.Sample) bool {
		p.now += 5 * time.Millisecond
		c.SetTraffic(p.now, traffic.Reading{Ports: []traffic.Port{{Index: cable, Samples: samples}}, MACs: map[neighbour.Hop]traffic.MAC{parent: mac}})
		return slices.ContainsFunc(c.Step(p.now).Datagrams, func(d protocol.Datagram) bool { return d.Packet.Probe != nil })
	}
	for end := p.now + 10*time.Second; p.now < end; {
		challenges() // the link's own go unanswered, and die down
	}
	if challenges() || !challenges(traffic.Sample{Frames: 1, Size: 100, Peer: mac}) {
		t.Error("a frame from the old parent is not what brings a challenge")
	}
}
