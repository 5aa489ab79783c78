package shares

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/wire"
)

// site plays gateways and users against a sharer. Each of its channels has one unit of air, which a
// link's cost says nothing of. As that fills, polls queue at random, and beyond it far routers starve.
type site struct {
	*testing.T
	*Sharer
	now     time.Time
	random  *rand.Rand
	routers map[string]*player
	order   []*player
	// deaf means that ceilings are lost on their way.
	deaf bool
}

type player struct {
	*model.Router
	parent *player
	// airtime is what a Mbit/s takes of the channel, on the link to the parent. lossy links lose polls whatever the load.
	channel int
	airtime float64
	lossy   bool
	// wanted, ceiling and got are of its downloads. The ceiling is the one that its gateway was sent.
	wanted, ceiling, got float64
}

const plenty = 1000

func newSite(t *testing.T, nodes ...configs.Node) *site {
	now := time.Unix(1000, 0)
	m := model.New(configs.Settings{FairShares: true, Nodes: nodes}, wire.Token{Mode: wire.ModeRoute}, store.State{}, now)
	return &site{T: t, Sharer: New(m), now: now, random: rand.New(rand.NewPCG(1, 2)), routers: map[string]*player{}}
}

// add joins a router to a parent by a link of that capacity. With no parent, it is a gateway.
func (s *site) add(name, parent string, channel int, capacity, wanted float64) *player {
	p := &player{Router: s.mesh.Add(wire.NodeID(len(s.order) + 1)), parent: s.routers[parent], channel: channel, airtime: 2 / capacity, wanted: wanted}
	own := netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 64, byte(p.ID >> 8), byte(p.ID)}), 32)
	p.Online, p.Report = true, wire.Report{Name: name, Abilities: wire.AllAbilities(), Prefixes: []netip.Prefix{own}}
	if p.parent == nil {
		p.Report.Uplink, p.Report.Forest.Root = &wire.Uplink{Up: true}, p.ID
	} else {
		p.Report.Forest = wire.Position{Root: p.parent.Report.Forest.Root, Parent: p.parent.ID}
		s.link(p, p.parent, channel, capacity)
	}
	s.routers[name], s.order = p, append(s.order, p)
	return p
}

func (s *site) link(a, b *player, channel int, capacity float64) {
	end := func(p *player) model.End {
		return model.End{Router: p.Router, Interface: string(rune('a' + channel)), View: &wire.Link{Quality: &wire.Quality{Signal: -70}}}
	}
	l := s.mesh.AddLink(end(a), end(b))
	l.Usable, l.Cost, l.Capacity = true, 1+10/capacity, capacity
}

// carry sets what each router gets, and returns how full each channel would be.
func (s *site) carry() map[int]float64 {
	load := map[int]float64{}
	for _, p := range s.order {
		p.got = min(p.wanted, cmp.Or(p.ceiling, plenty))
		for hop := p; hop.parent != nil; hop = hop.parent {
			p.got = min(p.got, 1/hop.airtime)
		}
		for hop := p; hop.parent != nil; hop = hop.parent {
			load[hop.channel] += p.got * hop.airtime
		}
	}
	for _, p := range s.order {
		for hop := p; hop.parent != nil; hop = hop.parent {
			p.got /= max(load[hop.channel], 1)
		}
	}
	return load
}

// inUse reports whether any traffic crosses the link to a router's parent.
func (s *site) inUse(p *player) bool {
	return p.wanted > 0 || slices.ContainsFunc(s.order, func(child *player) bool { return child.parent == p && s.inUse(child) })
}

// run returns each router's mean rate.
func (s *site) run(seconds int) map[string]float64 {
	mean := map[string]float64{}
	for range seconds {
		load, usages := s.carry(), map[wire.NodeID][]wire.Usage{}
		for _, p := range s.order {
			if mean[p.Report.Name] += p.got / float64(seconds); p.parent != nil && (p.ceiling > 0 || s.inUse(p)) {
				queueing := min(s.random.ExpFloat64()*60*math.Pow(load[p.channel], 12), 900)
				u := wire.Usage{Router: p.ID, Clients: wire.Traffic{In: p.got}, Queueing: uint16(queueing), Unanswered: p.lossy && s.random.IntN(2) == 0}
				usages[p.Report.Forest.Root] = append(usages[p.Report.Forest.Root], u)
			}
		}
		s.now = s.now.Add(time.Second)
		for _, p := range s.order {
			if found := usages[p.ID]; found != nil {
				s.Measure(p.Router, wire.Usages{Routers: found}, s.now)
			}
		}
		s.Advance(s.now)
		s.deliver()
	}
	return mean
}

func (s *site) deliver() {
	for _, gateway := range s.order {
		_, ceilings := s.Take(gateway.Router, s.now)
		if ceilings == nil || s.deaf {
			continue
		}
		for _, p := range s.order {
			if p.Report.Forest.Root == gateway.ID {
				p.ceiling = 0
			}
		}
		for _, c := range ceilings.Routers {
			s.order[c.Router-1].ceiling = c.Down
		}
	}
}

func (s *site) wantNear(what string, got, want float64) {
	s.Helper()
	if !(got > 0.85*want && got < 1.15*want) {
		s.Errorf("%s is %.3f; want about %.3f", what, got, want)
	}
}

// village has paths of one, one, two, three and four hops, under two gateways that share a channel.
func village(t *testing.T, nodes ...configs.Node) *site {
	s := newSite(t, nodes...)
	s.add("g", "", 0, 0, 0)
	s.add("h", "", 0, 0, 0)
	s.add("near", "h", 0, 20, plenty)
	for _, names := range [][2]string{{"one", "g"}, {"two", "one"}, {"three", "two"}, {"four", "three"}} {
		s.add(names[0], names[1], 0, 20, plenty)
	}
	s.link(s.routers["near"], s.routers["two"], 0, 5)
	return s
}

func TestAFullChannelIsDividedAcrossGateways(t *testing.T) {
	s := village(t)
	s.run(20)
	rates := s.run(120)
	// The middle path has two hops. Those of one get equal airtime, and longer ones its rate.
	for name, want := range map[string]float64{"near": 2, "one": 2, "three": 1, "four": 1} {
		s.wantNear(name+"'s rate over two's", rates[name]/rates["two"], want)
	}
	s.wantNear("the channel's load", (rates["near"]+rates["one"]+2*rates["two"]+3*rates["three"]+4*rates["four"])/10, 0.93)
	if c := s.routers["four"].Ceiling; !c.Reached || s.mesh.Router(c.Near) == nil {
		t.Errorf("four's ceiling is %+v", c)
	}
}

func TestDemandWeighsARouter(t *testing.T) {
	s := village(t, configs.Node{Name: "three", Demand: new(3.0)})
	s.run(20)
	rates := s.run(60)
	s.wantNear("three's rate over four's", rates["three"]/rates["four"], 3)
}

func TestWhatOneLeavesGoesToTheOthers(t *testing.T) {
	s := village(t)
	s.routers["three"].wanted, s.routers["four"].wanted = 0.1, 0
	s.run(30)
	rates := s.run(60)
	s.wantNear("a modest user's rate", rates["three"], 0.1)
	s.wantNear("the channel's load", (rates["near"]+rates["one"]+2*rates["two"]+3*rates["three"])/10, 0.93)
}

func TestOneTerribleLinkDoesNotDragAllDown(t *testing.T) {
	s := village(t)
	s.add("faint", "g", 0, 0.2, plenty)
	s.run(40)
	if rates := s.run(60); rates["two"] < 0.35 || rates["faint"] < leastCeiling/2 {
		t.Errorf("the rates are %v", rates)
	}
}

func TestALoneUserSoonGetsNearlyAll(t *testing.T) {
	for _, calls := range []float64{0, 0.02, 0.09} {
		s := village(t)
		s.run(60)
		for name, p := range s.routers {
			if name != "one" {
				p.wanted = min(p.wanted, calls)
			}
		}
		s.run(4)
		for range 60 {
			if rate := s.run(1)["one"]; rate < 0.85*10 {
				t.Fatalf("beside calls of %v Mbit/s it gets %.1f of 10", calls, rate)
			}
		}
	}
}

func TestIdleRoutersKeepNoLimitAlive(t *testing.T) {
	s := village(t)
	s.run(30)
	for name, p := range s.routers {
		if name != "one" {
			p.wanted, p.Report.Clients.In, p.lossy = 0, 0.05, name == "near"
		}
	}
	s.run(10)
	for second := range 60 {
		if s.run(1); s.routers["one"].ceiling != 0 {
			t.Fatalf("after %d s more, a lone user is held to %v", second, s.routers["one"].ceiling)
		}
	}
}

func TestAnotherChannelIsLeftAlone(t *testing.T) {
	s := village(t)
	s.add("mast", "g", 1, 100, 20)
	s.add("school", "mast", 1, 100, 5)
	if s.run(60); s.routers["mast"].ceiling != 0 || s.routers["school"].ceiling != 0 || s.routers["one"].ceiling == 0 {
		t.Errorf("the ceilings are %v, %v and %v", s.routers["mast"].ceiling, s.routers["school"].ceiling, s.routers["one"].ceiling)
	}
}

func TestALinkThatLosesPollsWhateverTheLoadIsExcused(t *testing.T) {
	s := village(t)
	s.routers["four"].lossy = true
	s.run(60)
	rates := s.run(1200)
	if load := (rates["near"] + rates["one"] + 2*rates["two"] + 3*rates["three"] + 4*rates["four"]) / 10; load < 0.75 {
		t.Errorf("the channel's load is %.2f", load)
	}
}

func TestAQueueIsNotExcusedWhileCeilingsDoNotGetThrough(t *testing.T) {
	s := village(t)
	s.deaf = true
	s.run(60)
	s.deaf = false
	s.run(30)
	rates := s.run(60)
	s.wantNear("the channel's load", (rates["near"]+rates["one"]+2*rates["two"]+3*rates["three"]+4*rates["four"])/10, 0.93)
	s.wantNear("four's rate over two's", rates["four"]/rates["two"], 1)
}

func TestARouterThatStarvesAllOthersIsNotAlone(t *testing.T) {
	s := village(t)
	for name, p := range s.routers {
		if name != "near" && p.parent != nil {
			p.wanted, p.lossy = 0.01, true
		}
	}
	if s.run(20); s.routers["near"].got > 7 {
		t.Errorf("it still gets %.1f of 10", s.routers["near"].got)
	}
}

func TestCeilingsEndWithTheTrafficOrTheSetting(t *testing.T) {
	for why, end := range map[string]func(*site){
		"no traffic": func(s *site) {
			for _, p := range s.order {
				p.wanted = 0
			}
		},
		"turned off": func(s *site) { s.mesh.Settings.FairShares = false },
	} {
		s := village(t)
		s.run(30)
		end(s)
		s.run(5)
		for name, p := range s.routers {
			if p.ceiling != 0 || p.Ceiling != (model.Ceiling{}) {
				t.Errorf("%s: %s still has a ceiling of %v", why, name, p.ceiling)
			}
		}
	}
}

func TestAFormerGatewayHoldsARoutersOldConnections(t *testing.T) {
	s := village(t)
	s.run(30)
	near, two := s.routers["near"], s.routers["two"]
	near.parent, near.Report.Forest = two, wire.Position{Root: two.Report.Forest.Root, Parent: two.ID}
	s.run(10)
	s.Connected(s.routers["h"].Router)
	sharing, ceilings := s.Take(s.routers["h"].Router, s.now)
	if len(sharing.Members) != 2 || ceilings == nil || len(ceilings.Routers) != 1 || ceilings.Routers[0].Router != near.ID {
		t.Errorf("it is sent %+v and %+v", sharing, ceilings)
	}
}

func TestAnIdleOrReleasedGatewayIsSentNothingMore(t *testing.T) {
	s := newSite(t)
	g, old := s.add("g", "", 0, 0, 0), s.add("old", "", 0, 0, 0)
	s.add("a", "g", 0, 20, 0)
	old.Report.Abilities &^= wire.AbleToShare
	for second := range 60 {
		s.now = s.now.Add(time.Second)
		s.Advance(s.now)
		for _, p := range s.order {
			if sharing, ceilings := s.Take(p.Router, s.now); (sharing != nil) != (p == g && second == 0) || ceilings != nil {
				t.Fatalf("after %d s, %s is sent %+v and %+v", second, p.Name(), sharing, ceilings)
			}
		}
	}
}

func TestARoutersShareOfALineIsWhatTheOthersLeave(t *testing.T) {
	s := newSite(t, configs.Node{Name: "library", Demand: new(2.0)})
	s.add("g", "", 0, 0, 0).Report.Uplink.Shared = wire.Traffic{In: 10}
	for name, rate := range map[string]float64{"library": 6, "heavy": 3, "light": 1, "idle": 0} {
		s.add(name, "g", 0, 100, 0).Report.Clients.In = rate
	}
	lines := LinesOf(s.mesh)
	for name, want := range map[string]float64{"library": 6, "heavy": 3, "light": 2.5, "idle": 2.25} {
		if got := lines.Share(s.routers[name].Router); math.Abs(got.In-want) > 0.001 || got.Out != 0 {
			t.Errorf("%s could have %v; want %v", name, got, want)
		}
	}
}

// BenchmarkFiveThousandBusyRouters is one second's work when every channel of 100 gateways is full.
func BenchmarkFiveThousandBusyRouters(b *testing.B) {
	s := newSite(nil)
	for gateway := range 100 {
		first := len(s.order)
		for i := range 50 {
			parent := ""
			if i > 0 {
				parent = s.order[first+(i-1)/3].Report.Name
			}
			s.add(string(rune(1000+len(s.order))), parent, gateway, 20, plenty)
		}
	}
	s.run(10)
	for b.Loop() {
		s.run(1)
	}
}
