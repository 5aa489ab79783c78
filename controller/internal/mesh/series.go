package mesh

import (
	"math"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

const (
	// Each router keeps a day of steps, each the mean of a reading every readingGap.
	seriesStep  = 5 * time.Minute
	seriesSteps = int(24 * time.Hour / seriesStep)
	readingGap  = 5 * time.Second
)

// sample is one step. The counts say how many readings each mean has.
type sample struct {
	cost, in, out                     float32
	readings, online, paths, measured uint8
}

// series is a ring, in which step i since the controller's start has the place i mod seriesSteps.
type series struct {
	ring [seriesSteps]sample
	last int
}

func (s *series) advanceTo(step int) *sample {
	for s.last = max(s.last, step-seriesSteps); s.last < step; s.last++ {
		s.ring[(s.last+1)%seriesSteps] = sample{}
	}
	return &s.ring[s.last%seriesSteps]
}

func blend(mean *float32, reading float64, count uint8) {
	*mean += (float32(reading) - *mean) / float32(count)
}

func (m *Mesh) takeReadings(now time.Time) {
	if now.Sub(m.readAt) < readingGap {
		return
	}
	m.readAt = now
	toGateway, toRoot := map[*node]float64{}, map[*node]float64{}
	for _, n := range m.all() {
		if n.series == nil {
			n.series = new(series)
		}
		s := n.series.advanceTo(int(now.Sub(m.started) / seriesStep))
		if s.readings++; !n.Online {
			continue
		}
		s.online++
		cost := m.pathCost(n, forestOf, toGateway)
		if n.Report.Forest.Root == 0 {
			cost = m.pathCost(n, backboneOf, toRoot)
		}
		if !math.IsNaN(cost) {
			s.paths++
			blend(&s.cost, cost, s.paths)
		}
		if t := n.measured(n.Report.Clients); t != nil {
			s.measured++
			blend(&s.in, t.In, s.measured)
			blend(&s.out, t.Out, s.measured)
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
	round := func(x float32) float64 { return math.Round(float64(x)*1000) / 1000 }
	for step := max(0, n.series.last-seriesSteps+1); step <= n.series.last; step++ {
		s := n.series.ring[step%seriesSteps]
		if s.readings == 0 {
			continue
		}
		// Dated back from now, in case the clock has been set since the start.
		age := now.Sub(m.started) - time.Duration(step)*seriesStep
		shown := api.Sample{Time: now.Add(-age).UTC().Round(time.Second), Online: round(float32(s.online) / float32(s.readings))}
		if s.paths > 0 {
			shown.Cost = new(round(s.cost))
		}
		if s.measured > 0 {
			shown.Traffic = &api.Traffic{In: round(s.in), Out: round(s.out)}
		}
		out.Samples = append(out.Samples, shown)
	}
	return out, nil
}
