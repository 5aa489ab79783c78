package protocol

import (
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

// These tests are on a channel with collisions, queues and faint links. -seeds 2000 tries ten times the sites.

func (f figures) expect(t *testing.T, when string, most figures) {
	t.Helper()
	t.Logf("%s: %.2f%% of round trips lost, %.2f%% of the air, %.0f moves a minute", when, f.lostPercent, f.airPercent, f.movesAMinute)
	if f.lostPercent > most.lostPercent || f.airPercent > most.airPercent || f.movesAMinute > most.movesAMinute {
		t.Errorf("%s: want at most %+v", when, most)
	}
}

// eachSite runs a test on sites that have formed, and carry a few calls. Some are in bridge mode, and some lack figures.
func eachSite(t *testing.T, test func(*testing.T, *channel)) {
	skipIfShort(t)
	for seed := *firstSeed; seed < *firstSeed+max(*seeds/50, 1); seed++ {
		mode, gateways, noFigures := wire.ModeRoute, 2, seed%4 == 3
		if seed%4 == 2 {
			mode, gateways = wire.ModeBridge, 1
		}
		t.Run(fmt.Sprintf("%d,%s,figures=%v", seed, mode, !noFigures), func(t *testing.T) {
			t.Parallel()
			c := site(seed, mode, 14, gateways)
			c.noFigures = noFigures
			c.startAll()
			c.expect(t, 5*time.Second, c.unreachable)
			for i := gateways; i < len(c.routers); i += 3 {
				c.use(c.routers[i], 40*time.Millisecond, false)
			}
			c.run(25 * time.Second)
			test(t, c)
			if err := c.overspent(); err != nil {
				t.Error(err)
			}
		})
	}
}

// expectCalm ends a test. Calls also collide with each other, so their loss is set beside that on the same routes with no agents.
func (c *channel) expectCalm(t *testing.T, movesAMinute float64) {
	t.Helper()
	got := c.measure(30 * time.Second)
	got.expect(t, "when calm", figures{max(2, c.lostWithNoAgents(30*time.Second)+1), 1.5, movesAMinute})
}

// lostWithNoAgents kills them, which leaves their routes.
func (c *channel) lostWithNoAgents(span time.Duration) float64 {
	for _, r := range c.routers {
		r.node = nil
	}
	return c.measure(span).lostPercent
}

func TestASiteWithAFewCallsIsCalm(t *testing.T) {
	eachSite(t, func(t *testing.T, c *channel) {
		if slices.ContainsFunc(c.routers, func(r *router) bool { return r.node.Restless() }) {
			t.Error("a router takes the site for a moving one")
		}
		c.expectCalm(t, 6)
	})
}

func TestAPlanThatMovesManyRoutersSparesTheCalls(t *testing.T) {
	eachSite(t, func(t *testing.T, c *channel) {
		const plans, span = 3, 10 * time.Second
		var mean figures
		for range plans {
			c.sendAll(c.plansOnGoodLinks())
			got := c.measure(span)
			mean.lostPercent, mean.airPercent = mean.lostPercent+got.lostPercent/plans, mean.airPercent+got.airPercent/plans
			c.run(30 * time.Second)
		}
		mean.expect(t, "while plans are applied", figures{lostPercent: c.lostWithNoAgents(span) + 1, airPercent: 5})
	})
}

// plansOnGoodLinks are shallow, and otherwise random.
func (c *channel) plansOnGoodLinks() []wire.Plan {
	for _, r := range c.routers {
		all := r.inRange
		defer func() { r.inRange = all }()
		r.inRange = slices.DeleteFunc(slices.Clone(all), func(other *router) bool {
			return c.signals[[2]int{min(r.index, other.index), max(r.index, other.index)}] < goodSignal
		})
	}
	return c.growPlans(func(open int) int { return c.random.IntN(min(open, 6)) })
}

func TestAnOverloadRaisesNoStorm(t *testing.T) {
	// One false alarm can move a whole branch and back, so moves are judged over all the sites.
	var moves, overloads atomic.Int64
	t.Cleanup(func() {
		if moves.Load() > 5*overloads.Load() {
			t.Errorf("%d moves a minute on average", moves.Load()/overloads.Load())
		}
	})
	eachSite(t, func(t *testing.T, c *channel) {
		for _, upwards := range []bool{false, true} {
			c.saturate(upwards)
			got := c.measure(30 * time.Second)
			got.expect(t, fmt.Sprint("overloaded, upwards ", upwards), figures{100, 3, math.Inf(1)})
			moves.Add(int64(got.movesAMinute))
			overloads.Add(1)
			c.relieve()
		}
		c.run(10 * time.Second)
		c.expectCalm(t, 6)
	})
}

func TestAJamRaisesNoStorm(t *testing.T) {
	for _, dBm := range []float64{-82, -40} {
		eachSite(t, func(t *testing.T, c *channel) {
			c.jam(dBm)
			c.measure(20*time.Second).expect(t, fmt.Sprint("jammed at ", dBm), figures{100, 8, math.Inf(1)}) // twice a share, the hellos, and the bursts
			c.jam(0)
			c.run(10 * time.Second)
			c.expectCalm(t, float64(len(c.routers))) // half may yet return to a link as its probation ends
		})
	}
}

func TestNoWeatherTakesAnAgentPastItsLimit(t *testing.T) {
	eachSite(t, func(t *testing.T, c *channel) {
		for range 20 {
			switch c.random.IntN(8) {
			case 0:
				c.saturate(c.random.IntN(2) == 0)
			case 1:
				c.relieve()
			case 2:
				c.jam(-90 + 30*c.random.Float64())
			case 3:
				c.jam(0)
			case 4:
				c.air.SetFades(c.upTo(5*time.Second), c.upTo(time.Second))
			default:
				c.strike()
			}
			c.run(c.upTo(4 * time.Second))
		}
		c.relieve()
		c.jam(0)
		c.air.SetFades(0, 0)
		c.relent()
		c.expect(t, 2*longestRepair, c.unreachable) // debts must be repaid first
	})
}

func TestASilentLinkIsSoonRepairedAfterAnOverload(t *testing.T) {
	c := onOneChannel(diamond())
	c.form(t)
	c.place(3, 1)
	c.expect(t, 7*tree.RadioSpread, c.hasParent(3, 1))
	c.use(c.routers[3], 5*time.Millisecond, false)
	c.saturate(true)
	c.run(20 * time.Second)
	c.relieve()
	c.run(10 * time.Second)
	c.setCut(1, 3, true)
	c.expect(t, 300*time.Millisecond, c.hasParent(3, 2))
	if clogged := c.routers[3].kernel.Clogged; len(clogged) != 1 {
		t.Errorf("just after the repair, these radios are taken for clogged: %v", clogged)
	}
	if c.run(3 * time.Second); len(c.routers[3].kernel.Clogged) > 0 {
		t.Error("the radio is still taken for clogged")
	}
}

func TestAFaintNeighbourIsOnlyListenedTo(t *testing.T) {
	s := shaped(6, [2]int{0, 1}, [2]int{0, 2}, [2]int{0, 3}, [2]int{1, 2}, [2]int{1, 3}, [2]int{2, 3}, [2]int{4, 1}, [2]int{4, 2}, [2]int{4, 3}, [2]int{4, 0}, [2]int{5, 4})
	c := onOneChannel(s)
	c.signals[[2]int{0, 4}], c.signals[[2]int{4, 5}] = -91, -90
	c.retune(0, 4)
	c.retune(4, 5)
	c.startAll()
	c.run(30 * time.Second)
	c.tap = func(from *router, d Datagram) {
		if d.Hop.Address != wire.Group && from.index*c.at(d.Hop).index == 0 && from.index+c.at(d.Hop).index == 4 {
			t.Fatalf("at %v router %d sends %+v over the faint link", c.now, from.index, d.Packet)
		}
	}
	if away := c.outage(5*time.Minute, c.hasParent(5, 4)); away > 15*time.Second {
		t.Errorf("the router that has only a faint link was without it for %v", away)
	}
}

// Two rooms are joined by good links through a gateway, and by faint ones. When that gateway dies, the far room has a
// long but good way to another, and reaches the backbone's root only faintly.
func TestAFaintWayDoesNotTakeDownGoodOnes(t *testing.T) {
	skipIfShort(t)
	const root, between, roomEnd, size = 0, 1, 14, 21
	for seed := range max(*seeds/50, 1) {
		s := newSim(seed, wire.ModeRoute, size)
		for b := between; b < roomEnd; b++ {
			for a := range b {
				s.connect(a, b)
			}
		}
		for b := roomEnd; b < size; b++ {
			s.connect(b-1, b)
		}
		s.routers[root].uplink, s.routers[between].uplink, s.routers[size-1].uplink = true, true, true
		s.routers[root].class = wire.ClassConnected
		c := onOneChannel(s)
		for b := between + 1; b < roomEnd; b++ {
			c.signals[[2]int{root, b}] = -90.5 - 3*s.random.Float64()
			c.retune(root, b)
		}
		c.startAll()
		for _, r := range s.routers[between+1 : roomEnd] {
			c.use(r, 200*time.Millisecond, true)
		}
		c.run(30 * time.Second)
		for _, r := range s.routers[between].inRange {
			s.setCut(between, r.index, true)
		}
		c.run(20 * time.Second)
		// The backbone still tries the faint links now and then, and an election follows when one fails.
		c.measure(time.Minute).expect(t, fmt.Sprint("seed ", seed), figures{4, 4, 2 * size})
	}
}

// Half the meshes have shortest paths, and half have deep trees, as plans for slow uplinks do.
func TestFadesTakeLittleAir(t *testing.T) {
	meshes := max(*seeds/100, 1)
	var (
		mean       figures
		lostAnyway float64
	)
	for seed := range meshes {
		s := settled(t, seed, wire.ModeRoute, 30, 3)
		s.follow(t, []func() []wire.Plan{s.shortestPlans, s.soundPlans}[seed%2]())
		c := onOneChannel(s)
		for i, r := range c.routers[3:] {
			if c.use(r, 240*time.Millisecond, true); i%3 == 0 {
				c.use(r, 40*time.Millisecond, false)
			}
		}
		c.run(20 * time.Second)
		c.air.SetFades(20*time.Second, 300*time.Millisecond)
		got := c.measure(time.Minute)
		lostAnyway += c.lostWithNoAgents(time.Minute) / float64(meshes)
		mean.lostPercent, mean.airPercent = mean.lostPercent+got.lostPercent/float64(meshes), mean.airPercent+got.airPercent/float64(meshes)
	}
	// Deep trees overload the channel, and a fade this short is over before a repair can pay.
	mean.expect(t, fmt.Sprintf("with fades that cost fixed routes %.2f%%", lostAnyway), figures{lostPercent: 2*lostAnyway + 2, airPercent: 1.5})
}

// drift moves each router in a straight line, off the walls of a square. Links lose nothing until they end.
func (c *channel) drift(reach, speed float64) {
	type motion struct{ x, y, dx, dy float64 }
	const step = 250 * time.Millisecond
	var all []motion
	for range c.routers {
		dy, dx := math.Sincos(2 * math.Pi * c.random.Float64())
		all = append(all, motion{c.random.Float64(), c.random.Float64(), dx * speed * step.Seconds(), dy * speed * step.Seconds()})
	}
	bounce := func(x float64) float64 { return math.Abs(math.Remainder(x, 2)) }
	move := func() {
		for b := range all {
			m := &all[b]
			m.x, m.y = m.x+m.dx, m.y+m.dy
			for a, other := range all[:b] {
				c.setCut(a, b, math.Hypot(bounce(m.x)-bounce(other.x), bounce(m.y)-bounce(other.y)) > reach)
			}
		}
	}
	move()
	c.every(step, move)
}

// room is routers that all hear each other. The first ones are gateways.
func room(seed uint64, size, gateways int) *sim {
	s := newSim(seed, wire.ModeRoute, size)
	for b, r := range s.routers {
		for a := range b {
			s.connect(a, b)
		}
		r.uplink = b < gateways
	}
	s.routers[0].class = wire.ClassConnected
	return s
}

func TestRoutersThatDriftLoseFewRoundTrips(t *testing.T) {
	skipIfShort(t)
	meshes := max(*seeds/100, 1)
	var mean figures
	for seed := range meshes {
		c := onOneChannel(room(seed, 30, 3))
		c.flawless = true
		c.drift(0.38, 0.01)
		c.startAll()
		for _, r := range c.routers[3:12] {
			c.use(r, 40*time.Millisecond, false)
		}
		c.run(10 * time.Second)
		mean.lostPercent += c.measure(time.Minute).lostPercent / float64(meshes)
		if steady := slices.DeleteFunc(slices.Clone(c.routers), func(r *router) bool { return r.node.Restless() }); len(steady) > 3 {
			t.Errorf("%d routers do not know that the mesh is moving", len(steady))
		}
	}
	mean.expect(t, "while drifting", figures{lostPercent: 2})
}

func TestACrowdedRoomStaysQuiet(t *testing.T) {
	skipIfShort(t)
	const size = 60
	s := room(1, size, 1)
	s.weather.delay = 40 * time.Millisecond // slow processors
	bytes := 0
	s.tap = func(_ *router, d Datagram) { bytes += headers + wire.SealedSize(wire.Encode(nil, d.Packet)) }
	each := func(during func()) int {
		bytes = 0
		during()
		s.run(15 * time.Second)
		return bytes / size
	}
	start := each(s.startAll)
	s.expect(t, 0, s.unattached)
	s.run(time.Minute)
	idle, leaf := each(func() {}), s.routers[size-1]
	var parents []*router
	for _, r := range s.routers {
		if parents = append(parents, s.kernelParent(r, wire.Forest)); len(r.forwarding(wire.Forest).Below)+len(r.forwarding(wire.Backbone).Below) == 0 {
			leaf = r
		}
	}
	s.onInstall(func(r *router) {
		if r != leaf && s.kernelParent(r, wire.Forest) != parents[r.index] {
			t.Errorf("router %d changed parent for another's restart", r.index)
		}
	})
	restart := each(func() {
		s.tell(leaf, (*Node).Stop)
		s.restartWhenStopped(leaf)
	}) - idle
	s.expect(t, 0, s.unattached)
	if t.Logf("bytes for each router in 15 s: %d at the start, %d idle, and %d more for a restart", start, idle, restart); start > 30_000 || idle > 2500 || restart > 1000 {
		t.Error("that is too many")
	}
	for _, r := range s.routers {
		for _, l := range r.node.Status().Links {
			if l.Known && l.Cost > 3 {
				t.Fatalf("router %d takes a perfect link to cost %.2f", r.index, l.Cost)
			}
		}
	}
}

func TestAResentPlanReturnsNobodyToALinkThatFaded(t *testing.T) {
	s := diamond()
	s.form(t)
	s.run(time.Minute)
	s.place(3, 1)
	s.expect(t, time.Second, s.hasParent(3, 1))
	s.paths[3][1].loss, s.paths[1][3].loss = 0.5, 0.5
	s.run(time.Minute)
	for range 12 {
		s.place(3, 1)
		if back := s.outage(10*neighbour.HelloInterval, s.hasParent(3, 2)); back > 0 {
			t.Fatalf("at %v it went back for %v", s.now, back)
		}
	}
}
