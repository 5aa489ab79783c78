package snapshot

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
)

const (
	// slowingLoss is the share of frames whose loss holds TCP well below any link's rate.
	slowingLoss = 0.05
	// poorCost marks a link that halves what it could carry.
	poorCost = 2
)

// suspects weighs the parts of a path that arrives.
type suspects struct {
	mesh *model.Mesh
	path *api.Path
	*trace
}

// bottleneck names what is seen to hold traffic back. A stated capacity proves nothing, so it is the last resort, and said to be.
func bottleneck(m *model.Mesh, path *api.Path, t *trace) *api.Bottleneck {
	s := suspects{m, path, t}
	line, loss := s.fullLine(), s.lossyLink()
	if line != nil && s.fillsLine() {
		loss = nil // what gets through is enough
	}
	if seen := cmp.Or(s.faultyLink(), s.fullLink(), s.lossyLine(), loss, line, s.fullAir()); seen != nil {
		seen.Measured = true
		return seen
	}
	return cmp.Or(s.poorLink(), s.narrowest())
}

func (s suspects) link(i int, format string, args ...any) *api.Bottleneck {
	text := fmt.Sprintf("the link from %s to %s, ", s.routers[i].Name(), s.routers[i+1].Name())
	return &api.Bottleneck{Hop: i, Capacity: s.path.Hops[i].Capacity, Text: text + fmt.Sprintf(format, args...)}
}

func (s suspects) line(capacity float64, text string) *api.Bottleneck {
	return &api.Bottleneck{Hop: len(s.links), Capacity: capacity, Text: "the uplink of " + s.last().Name() + ", " + text}
}

// worst returns the hop with the highest figure, or -1 if none has at least the given one.
func (s suspects) worst(least float64, figure func(i int) float64) int {
	found := -1
	for i := range s.links {
		if x := figure(i); x > least || x == least && found < 0 {
			found, least = i, x
		}
	}
	return found
}

func (s suspects) faultyLink() *api.Bottleneck {
	if i := slices.IndexFunc(s.path.Hops, func(h api.Hop) bool { return len(h.Faults) > 0 }); i >= 0 {
		return s.link(i, "which has a fault")
	}
	return nil
}

func (s suspects) fullLink() *api.Bottleneck {
	i := s.worst(1, func(i int) float64 { return float64(s.links[i].Queue) })
	if i < 0 {
		return nil
	}
	found := s.link(i, "which is %s", s.links[i].Fullness())
	found.Capacity = s.links[i].Carried()
	return found
}

func (s suspects) lossyLink() *api.Bottleneck {
	if i := s.worst(slowingLoss, func(i int) float64 { return s.links[i].UsersLoss() }); i >= 0 {
		return s.link(i, "which loses %.0f%% of its frames", 100*s.links[i].Loss())
	}
	return nil
}

func (s suspects) lossyLine() *api.Bottleneck {
	if g := s.path.Gateway; g != nil && g.State == api.GatewayLossy {
		return s.line(0, "which loses packets")
	}
	return nil
}

func (s suspects) fullLine() *api.Bottleneck {
	if g := s.path.Gateway; g != nil && g.Full {
		return s.line(g.EstimatedCapacity, "which is "+s.mesh.LineFullness(s.last()))
	}
	return nil
}

// fillsLine reports whether at least half of the line's traffic may have come the whole way.
func (s suspects) fillsLine() bool {
	t := s.last().Report.Uplink.Traffic
	return !slices.ContainsFunc(s.links, func(l *model.Link) bool { return l.Carried() < (t.In+t.Out)/2 })
}

// fullAir finds a queue beside the path, for whose sake fair shares hold the first router back.
func (s suspects) fullAir() *api.Bottleneck {
	c := s.routers[0].Ceiling
	if s.path.Gateway == nil || !c.Reached || len(s.links) == 0 {
		return nil
	}
	nearby := func(r *model.Router) bool { return r.ID == c.Near || r.LinkTo(c.Near, 0) != nil }
	return &api.Bottleneck{
		Hop: max(0, slices.IndexFunc(s.routers[:len(s.links)], nearby)), Capacity: c.Down,
		Text: fmt.Sprintf("the air around %s, which is full, so that the share of %s is %s Mbit/s", s.mesh.NameOf(c.Near), s.routers[0].Name(), model.Rough(c.Down)),
	}
}

func (s suspects) poorLink() *api.Bottleneck {
	i := s.worst(poorCost, func(i int) float64 {
		if s.path.Hops[i].Capacity > 0 {
			return 0
		}
		return s.path.Hops[i].Cost
	})
	if i < 0 {
		return nil
	}
	found := s.link(i, "which costs %.1f", s.path.Hops[i].Cost)
	found.Text = "none is seen now; the poorest part is " + found.Text
	return found
}

// narrowest is nil if no capacity is known.
func (s suspects) narrowest() (found *api.Bottleneck) {
	switch g := s.path.Gateway; {
	case g == nil:
	case g.EstimatedCapacity > 0 && (g.Capacity == 0 || g.EstimatedCapacity < g.Capacity/2):
		found = s.line(g.EstimatedCapacity, "which was last full at "+model.Rough(g.EstimatedCapacity)+" Mbit/s")
	case g.Capacity > 0:
		found = s.line(g.Capacity, "stated to carry "+model.Mbit(g.Capacity)+" Mbit/s")
	}
	for i, hop := range s.path.Hops {
		if hop.Capacity > 0 && (found == nil || hop.Capacity < found.Capacity) {
			found = s.link(i, "reckoned to carry %s Mbit/s", model.Rough(hop.Capacity))
		}
	}
	if found == nil {
		return nil
	}
	found.Text = "none is seen now; the narrowest part known is " + found.Text
	if len(s.links) > 0 && !s.mesh.Settings.FairShares {
		found.Text += ". Queues on links are measured only with fair_shares"
	}
	return found
}
