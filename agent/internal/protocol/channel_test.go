package protocol

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/air"
	"github.com/copse-mesh/copse/internal/wire"
)

// channel puts a simulation's datagrams, and users' packets, on one channel of 802.11.
type channel struct {
	*sim
	air *air.Channel
	// signals are by the routers' indexes, lower first. A pair that has none is strong.
	signals map[[2]int]float64
	// arrivals says what becomes of each frame, by the number in its data.
	arrivals []func(*router)
	dueAt    time.Duration
	// seen is what each router's tap holds for its agent, by neighbour.
	seen []map[*router]Frames
	// noFigures keeps the drivers' figures from the agents.
	noFigures bool
	// flawless carries frames past the air, so that only a link that is cut loses any.
	flawless bool

	// overload is the number of the run of streams that is under way.
	overload         int
	calls, answered  int
	moves            int
	ahead, mostAhead []time.Duration
}

const (
	// headers are the bytes of Ethernet, IPv6 and UDP.
	headers = 14 + 40 + 8
	// helloShare is the most of the time that routine hellos take.
	helloShare = 0.0015
	// goodSignal, in dBm, joins all of a site.
	goodSignal = -82
)

func onOneChannel(s *sim) *channel {
	size := len(s.routers)
	c := &channel{sim: s, air: air.New(size, s.random.Uint64()), signals: map[[2]int]float64{}, ahead: make([]time.Duration, size), mostAhead: make([]time.Duration, size)}
	c.air.Deliver = func(to int, f *air.Frame) {
		arrive := c.arrivals[binary.BigEndian.Uint32(f.Data)]
		c.after(c.upTo(200*time.Microsecond), func() { arrive(c.routers[to]) })
	}
	s.radio, s.retune = c.transmit, c.retune
	parents := make([]*router, size)
	s.onInstall(func(r *router) {
		if parent := s.kernelParent(r, s.trees()[len(s.trees())-1]); parent != nil && parent != parents[r.index] {
			c.moves, parents[r.index] = c.moves+1, parent
		}
	})
	for _, r := range s.routers {
		for _, other := range r.inRange {
			c.retune(r.index, other.index)
		}
		c.seen = append(c.seen, map[*router]Frames{})
		c.every(frameGap, func() { c.sample(r) })
		c.every(2*time.Second, func() { c.readRadio(r) })
		c.watchAirtime(r)
	}
	return c
}

// site scatters routers among buildings, so that good links join them all. Most pairs hear each other only faintly.
func site(seed uint64, mode wire.Mode, size, gateways int) *channel {
	const unheard = -100
	random, side := rand.New(rand.NewPCG(seed, 2)), 26*math.Sqrt(float64(size))
	for {
		s, signals := newSim(seed, mode, size), map[[2]int]float64{}
		var places [][2]float64
		joined := true
		for b := range size {
			place, best := [2]float64{side * random.Float64(), side * random.Float64()}, math.Inf(-1)
			for a, other := range places {
				signal := -26 - 35*math.Log10(max(math.Hypot(place[0]-other[0], place[1]-other[1]), 3)) + 5*random.NormFloat64()
				if signals[[2]int{a, b}], best = signal, max(best, signal); signal > unheard {
					s.connect(a, b)
				}
			}
			places, joined = append(places, place), joined && (b == 0 || best >= goodSignal)
		}
		if !joined {
			continue
		}
		for _, r := range s.routers[:gateways] {
			r.uplink = true
		}
		s.routers[0].class = wire.ClassConnected
		c := onOneChannel(s)
		for pair, signal := range signals {
			c.signals[pair] = signal
		}
		for _, r := range s.routers {
			for _, other := range r.inRange {
				c.retune(r.index, other.index)
			}
		}
		return c
	}
}

func (s *sim) every(period time.Duration, do func()) {
	var again func()
	again = func() {
		do()
		s.after(period, again)
	}
	s.after(s.upTo(period), again)
}

func (c *channel) retune(a, b int) {
	p := air.Path{Signal: -60, Loss: c.paths[a][b].loss}
	if signal, found := c.signals[[2]int{min(a, b), max(a, b)}]; found {
		p.Signal = signal
	}
	if c.paths[a][b].cut {
		p.Loss = 1
	}
	c.advance()
	c.air.SetPath(a, b, p)
}

func (c *channel) advance() {
	if next := c.air.Advance(c.now); next != air.Never && (next < c.dueAt || c.dueAt <= c.now) {
		c.dueAt = next
		c.after(next-c.now, func() {
			if c.dueAt == c.now {
				c.advance()
			}
		})
	}
}

func (c *channel) put(f *air.Frame, arrive func(*router)) {
	if c.flawless {
		for _, to := range c.routers[f.From].inRange {
			if (f.To == air.Everyone || f.To == to.index) && !c.paths[f.From][to.index].cut {
				c.after(c.upTo(time.Millisecond), func() { arrive(to) })
			}
		}
		return
	}
	f.Data, c.arrivals = binary.BigEndian.AppendUint32(nil, uint32(len(c.arrivals))), append(c.arrivals, arrive)
	c.advance()
	c.air.Send(f)
	c.advance()
}

func (c *channel) transmit(from *router, d Datagram, f *flight) {
	frame := &air.Frame{From: from.index, To: air.Everyone, Size: headers + wire.SealedSize(c.buffer), Control: true}
	if !f.multicast {
		frame.To = c.at(d.Hop).index
	}
	c.put(frame, func(to *router) {
		if d.Echo == nil {
			c.deliver(f, to)
		} else if to.kernel.Revision > 0 {
			c.put(&air.Frame{From: to.index, To: from.index, Size: frame.Size, Control: true}, func(*router) { c.deliver(f, from) })
		}
	})
}

// sample tells an agent of the users' frames that it has seen.
func (c *channel) sample(r *router) {
	if seen := c.seen[r.index]; len(seen) > 0 {
		c.seen[r.index] = map[*router]Frames{}
		c.tell(r, func(n *Node, now Instant) {
			for _, other := range r.inRange {
				if f, found := seen[other]; found {
					n.SetFrames(now, Hop{Interface: simInterface, Address: other.address}, f)
				}
			}
		})
	}
}

func (c *channel) readRadio(r *router) {
	if c.noFigures {
		return
	}
	figures := map[netip.Addr]neighbour.Figures{}
	for _, s := range c.air.Stations(r.index) {
		figures[c.routers[s.Radio].address] = neighbour.Figures{Signal: int(math.Round(s.Signal)), BitRate: s.BitRate, Packets: s.Packets, Retries: s.Retries}
	}
	c.tell(r, func(n *Node, now Instant) { n.SetFigures(now, simInterface, figures) })
}

// watchAirtime follows how far what an agent has really put on the air, with every retry, gets ahead of its stated share.
func (c *channel) watchAirtime(r *router) {
	const period = 50 * time.Millisecond
	var (
		before time.Duration
		run    *Node
	)
	c.every(period, func() {
		sent, ahead := c.air.Sent(r.index).Control, &c.ahead[r.index]
		if *ahead = max(0, *ahead+sent-before-time.Duration((neighbour.MostShare+helloShare)*float64(period))); r.node != run {
			*ahead, run = 0, r.node // each run has its own budget
		}
		before, c.mostAhead[r.index] = sent, max(c.mostAhead[r.index], *ahead)
	})
}

func (c *channel) overspent() error {
	if most := slices.Max(c.mostAhead); most > neighbour.MostBurst {
		return fmt.Errorf("router %d got %v ahead of its share of the air", slices.Index(c.mostAhead, most), most)
	}
	return nil
}

// forward carries a user's packet along the installed routes, and says where they end.
func (c *channel) forward(at *router, j journey, size, flow, hops int, ended func(*router)) {
	if c.mode == wire.ModeBridge {
		j = journey{to: j.to, control: true}
		if j.to == nil {
			j.to = c.routers[0]
		}
	}
	next := c.at(at.kernel.route(j, simInterface))
	if at == j.to || next == nil {
		ended(at)
		return
	}
	out, large := c.seen[at.index][next], size > wire.MaxDatagram
	out.Out, out.BytesOut, out.LargeOut = out.Out+1, out.BytesOut+float64(size), out.LargeOut || large
	c.seen[at.index][next] = out
	c.put(&air.Frame{From: at.index, To: next.index, Size: size, Flow: uint32(flow)}, func(*router) {
		in := c.seen[next.index][at]
		in.In, in.BytesIn, in.Heard, in.LargeIn = in.In+1, in.BytesIn+float64(size), true, in.LargeIn || large
		if c.seen[next.index][at] = in; hops < len(c.routers) {
			c.forward(next, j, size, flow, hops+1, ended)
		}
	})
}

// trip sends a packet from a router's client to the Internet, and a reply back.
func (c *channel) trip(r *router, out, back, flow int, answered func()) {
	c.forward(r, journey{}, out, flow, 0, func(exit *router) {
		if exit.uplink {
			c.forward(exit, journey{to: r, inbound: true}, back, flow, 0, func(end *router) {
				if end == r {
					answered()
				}
			})
		}
	})
}

const smallPacket, fullPacket = 100, 1514

// use makes a router's client take round trips to the Internet, for ever.
func (c *channel) use(r *router, gap time.Duration, largeReplies bool) {
	const tooLate = 300 * time.Millisecond
	back := smallPacket
	if largeReplies {
		back = fullPacket
	}
	c.every(gap, func() {
		inTime := false
		c.trip(r, smallPacket, back, r.index, func() { inTime = true })
		c.after(tooLate, func() {
			if c.calls++; inTime {
				c.answered++
			}
		})
	})
}

// saturate has every router keep a window of full packets under way, up or down, until relieve.
func (c *channel) saturate(upwards bool) {
	const window, timeout = 6, time.Second
	out, back, run := smallPacket, fullPacket, c.overload
	if upwards {
		out, back = back, out
	}
	var next func(r *router)
	next = func(r *router) {
		if c.overload != run {
			return
		}
		goOn := true
		once := func() {
			if goOn {
				goOn = false
				c.after(time.Millisecond, func() { next(r) })
			}
		}
		c.trip(r, out, back, len(c.routers)+r.index, once)
		c.after(timeout, once)
	}
	for _, r := range c.routers {
		for i := 0; i < window && !r.uplink; i++ {
			c.after(c.upTo(100*time.Millisecond), func() { next(r) })
		}
	}
}

func (c *channel) relieve() { c.overload++ }

// jam drowns all but the strongest frames, at every router. Zero ends that.
func (c *channel) jam(dBm float64) {
	c.advance()
	for _, r := range c.routers {
		c.air.SetJamming(r.index, dBm)
	}
}

// figures are what a span cost. Air is the median router's, with those in its earshot.
type figures struct{ lostPercent, airPercent, movesAMinute float64 }

func (c *channel) measure(span time.Duration) figures {
	heard := func() (each []time.Duration) {
		for i := range c.routers {
			each = append(each, c.air.Heard(i).Control)
		}
		return each
	}
	before := heard()
	c.calls, c.answered, c.moves = 0, 0, 0
	c.run(span)
	taken := heard()
	for i := range taken {
		taken[i] -= before[i]
	}
	slices.Sort(taken)
	return figures{100 - 100*float64(c.answered)/float64(max(c.calls, 1)), 100 * taken[len(taken)/2].Seconds() / span.Seconds(), float64(c.moves) / span.Minutes()}
}
