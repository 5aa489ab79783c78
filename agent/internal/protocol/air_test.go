package protocol

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// channel prices the agents' datagrams as one radio channel would, and sends users' packets along the installed routes.
type channel struct {
	*sim
	// taken is for how long each kind of datagram has kept routers from sending, summed over the routers.
	taken      map[string]time.Duration
	sent, lost int
}

func onOneChannel(s *sim) *channel {
	c := &channel{sim: s, taken: map[string]time.Duration{}}
	s.retries, s.tap = true, c.charge
	return c
}

func (c *channel) charge(from *router, d Datagram) {
	const headers, attempts = 30 + 14 + 40 + 8 + 16, 7
	atOneMbit := time.Duration(8*(headers+len(wire.Encode(nil, d.Packet)))) * time.Microsecond
	silenced, took := len(from.inRange)+1, 120*time.Microsecond+atOneMbit/6
	if d.Hop.Address != wire.Group {
		to := c.at(d.Hop)
		for _, r := range to.inRange {
			if r != from && c.paths[from.index][r.index] == nil {
				silenced++
			}
		}
		switch took = 200*time.Microsecond + atOneMbit/24; {
		case c.paths[from.index][to.index].cut:
			took *= attempts
		case d.Echo != nil:
			took *= 2
		}
	}
	c.taken[kindOf(d)] += time.Duration(silenced) * took
}

func kindOf(d Datagram) string {
	switch p := d.Packet; {
	case p.Hello != nil:
		return "hellos"
	case d.Echo != nil || p.Size > 0:
		return "trials"
	case len(p.Joins)+len(p.Receipts) > 0:
		return "joins"
	case p.Ways != nil:
		return "shortcuts"
	}
	return "probes"
}

// fade makes every link drop out at random, for ever.
func (c *channel) fade(meanGap, meanSpan time.Duration) {
	random := rand.New(rand.NewPCG(uint64(c.routers[0].id), 0)) // the same fades, whatever the agents do
	about := func(mean time.Duration) time.Duration { return time.Duration(random.ExpFloat64() * float64(mean)) }
	var next func(a, b int, cut bool)
	next = func(a, b int, cut bool) {
		mean := meanGap
		if c.setCut(a, b, cut); cut {
			mean = meanSpan
		}
		c.after(about(mean), func() { next(a, b, !cut) })
	}
	for _, r := range c.routers {
		for _, other := range r.inRange {
			if other.index < r.index {
				next(r.index, other.index, false)
			}
		}
	}
}

// use makes a router's client take round trips to the Internet, for ever.
func (c *channel) use(r *router, gap time.Duration, largeReplies bool) {
	c.after(gap, func() { c.use(r, gap, largeReplies) })
	c.sent++
	if exit := c.forward(r, journey{}, false); exit == nil || !exit.uplink || c.forward(exit, journey{to: r, inbound: true}, largeReplies) != r {
		c.lost++
	}
}

// forward shows a packet to the agents on its way, and returns where the routes end, or nil if it was lost.
func (c *channel) forward(at *router, j journey, large bool) *router {
	for range c.routers {
		next := c.at(at.route(j))
		if at == j.to || next == nil {
			return at
		}
		c.tell(at, func(n *Node, now Instant) {
			n.SetFrames(now, Hop{simInterface, next.address}, Frames{Out: 1, LargeOut: large})
		})
		if c.paths[at.index][next.index].cut {
			return nil
		}
		c.tell(next, func(n *Node, now Instant) {
			n.SetFrames(now, Hop{simInterface, at.address}, Frames{In: 1, Heard: true, LargeIn: large})
		})
		at = next
	}
	return nil
}

// shares is how much of the mean router's air each kind of datagram takes over a span, in per cent.
func (c *channel) shares(span time.Duration) map[string]float64 {
	clear(c.taken)
	c.run(span)
	shares := map[string]float64{}
	for kind, took := range c.taken {
		shares[kind] = 100 * took.Seconds() / span.Seconds() / float64(len(c.routers))
	}
	return shares
}

// Half the meshes have shortest paths, and half have deep trees, as plans for slow uplinks do.
func TestFadesTakeLittleAir(t *testing.T) {
	meshes := max(*seeds/50, 1)
	mean, lost := map[string]float64{}, 0.0
	for seed := range meshes {
		c := onOneChannel(settled(t, seed, wire.ModeRoute, 30, 3))
		c.random = rand.New(rand.NewPCG(seed, 1))
		for _, paths := range c.paths {
			for _, p := range paths {
				if p != nil {
					p.loss = c.random.Float64() / 10
				}
			}
		}
		c.follow(t, []func() []wire.Plan{c.shortestPlans, c.soundPlans}[seed%2]())
		for i, r := range c.routers[3:] {
			c.after(c.upTo(time.Second), func() { c.use(r, 240*time.Millisecond, true) })
			if i%3 == 0 {
				c.after(c.upTo(time.Second), func() { c.use(r, 40*time.Millisecond, false) })
			}
		}
		c.run(20 * time.Second)
		c.fade(20*time.Second, 300*time.Millisecond)
		c.sent, c.lost = 0, 0
		for kind, share := range c.shares(time.Minute) {
			mean[kind] += share / float64(meshes)
		}
		lost += 100 * float64(c.lost) / float64(c.sent) / float64(meshes)
	}
	total := 0.0
	for _, kind := range slices.Sorted(maps.Keys(mean)) {
		total += mean[kind]
		t.Logf("%s: %.3f%%", kind, mean[kind])
	}
	t.Logf("agents take %.3f%% of the air, and %.2f%% of round trips are lost", total, lost)
	if total > 1.5 || lost > 3 {
		t.Error("that is too much") // the controller's messages need room within 2%
	}
}
