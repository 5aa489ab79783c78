package mesh

import (
	"math"
	"time"

	"github.com/x448/float16"

	"github.com/copse-mesh/copse/internal/api"
)

const (
	// Each router keeps a day of steps, each the mean of a reading every readingGap.
	seriesStep  = 5 * time.Minute
	seriesSteps = int(24 * time.Hour / seriesStep)
	readingGap  = 5 * time.Second
)

type mean struct{ sum, count float64 }

func (m *mean) add(reading float64) { m.sum, m.count = m.sum+reading, m.count+1 }

// half keeps three digits, which is all that a chart shows. It is NaN with no reading.
func (m mean) half() float16.Float16 {
	const largest = 65504
	return float16.Fromfloat32(float32(min(m.sum/m.count, largest)))
}

// sample is one step. Its figures are NaN where there was no reading.
type sample struct{ online, cost, in, out float16.Float16 }

// tally gathers the readings of one step.
type tally struct{ online, cost, in, out mean }

func (t tally) sample() sample {
	return sample{t.online.half(), t.cost.half(), t.in.half(), t.out.half()}
}

// series is a ring, in which step i since the controller's start has the place i mod seriesSteps. The last is still a tally.
type series struct {
	ring        [seriesSteps]sample
	first, last int
	tally       tally
}

func (s *series) advanceTo(step int) *tally {
	for ; s.last < step; s.last++ {
		s.ring[s.last%seriesSteps], s.tally = s.tally.sample(), tally{}
	}
	s.first = max(s.first, s.last-seriesSteps+1)
	return &s.tally
}

func (m *Mesh) takeReadings(now time.Time) {
	if now.Sub(m.readAt) < readingGap {
		return
	}
	m.readAt = now
	step := int(now.Sub(m.started) / seriesStep)
	toGateway, toRoot := map[*node]float64{}, map[*node]float64{}
	for _, n := range m.all() {
		if n.series == nil {
			n.series = &series{first: step, last: step}
		}
		s := n.series.advanceTo(step)
		if !n.Online {
			s.online.add(0)
			continue
		}
		s.online.add(1)
		cost := m.pathCost(n, forestOf, toGateway)
		if n.Report.Forest.Root == 0 {
			cost = m.pathCost(n, backboneOf, toRoot)
		}
		if !math.IsNaN(cost) {
			s.cost.add(cost)
		}
		if t := n.measured(n.Report.Clients); t != nil {
			s.in.add(t.In)
			s.out.add(t.Out)
		}
	}
}

// pathCost sums the links up to the root of one of the agents' trees. It is NaN if they do not lead there.
func (m *Mesh) pathCost(n *node, of side, known map[*node]float64) float64 {
	if cost, found := known[n]; found {
		return cost
	}
	known[n] = math.NaN() // reports of different ages can show a loop
	if _, at := of(n); at.Root == n.ID {
		known[n] = 0
	} else if n.linkedTo(at.Parent) {
		l := n.links[at.Parent]
		known[n] = l.reported + m.pathCost(l.other(n), of, known)
	}
	return known[n]
}

// Series returns a router's last 24 hours, as far as this run of the controller has seen them.
func (m *Mesh) Series(nameOrID string, now time.Time) (*api.Series, error) {
	n, err := m.find(nameOrID)
	if err != nil {
		return nil, err
	}
	out := &api.Series{Node: api.NodeID(n.label), Step: int(seriesStep.Seconds()), Samples: []api.Sample{}}
	if n.series == nil {
		return out, nil
	}
	round := func(x float16.Float16) float64 { return math.Round(float64(x.Float32())*1000) / 1000 }
	for step := n.series.first; step <= n.series.last; step++ {
		s := n.series.ring[step%seriesSteps]
		if step == n.series.last {
			s = n.series.tally.sample()
		}
		if s.online.IsNaN() {
			continue
		}
		// Dated back from now, in case the clock has been set since the start.
		age := now.Sub(m.started) - time.Duration(step)*seriesStep
		shown := api.Sample{Time: now.Add(-age).UTC().Round(time.Second), Online: round(s.online)}
		if !s.cost.IsNaN() {
			shown.Cost = new(round(s.cost))
		}
		if !s.in.IsNaN() {
			shown.Traffic = &api.Traffic{In: round(s.in), Out: round(s.out)}
		}
		out.Samples = append(out.Samples, shown)
	}
	return out, nil
}
