package advice

import (
	"cmp"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/throughput"
	"github.com/copse-mesh/copse/topology"
)

const (
	// leastGain is about what two searches of one mesh differ by.
	leastGain = 0.002
	// leastMending is the rise in a link's capacity that is worth a visit.
	leastMending = 1.1
)

// Link is one of the mesh's that could be better.
type Link struct {
	Link                        *topology.Link
	Rate, Capacity, NewCapacity float64
}

var linkHeats = []heat{{150, 0.4, nil}, {24, 0.3, nil}, {Listed, 0.3, nil}}

// good is what work on a link can be expected to give: the capacity that a tenth of the mesh's links of its kind reach.
type good struct{ radio, wire float64 }

func (s *study) goodLinks() good {
	var radios, wires []float64
	for _, p := range s.parts {
		for i, l := range p.Graph().Links {
			if graph.Wired(l.Source) {
				wires = append(wires, p.Capacity(i))
			} else {
				radios = append(radios, p.Capacity(i))
			}
		}
	}
	return good{radio: cmp.Or(topTenth(radios), throughput.UsualRadio), wire: topTenth(wires)}
}

// topTenth is zero if there are no figures.
func topTenth(figures []float64) float64 {
	if len(figures) == 0 {
		return 0
	}
	slices.Sort(figures)
	return figures[len(figures)*9/10]
}

// mended is the capacity of a link that is as good as the mesh's good ones, and loses nothing.
func (s *study) mended(l *topology.Link, capacity float64, g good) float64 {
	if s.Mesh.Metric == topology.MetricETX && l.Capacity == 0 {
		capacity *= max(l.Cost, 1)
	}
	if graph.Wired(l) {
		return max(capacity, g.wire)
	}
	return max(capacity, g.radio)
}

// links ranks the links worth mending; or, with own, the radio links worth a channel of their own too.
func (s *study) links(g good, own bool, share float64) (links []Link) {
	var entries []*entry
	for _, p := range s.parts {
		for i, l := range p.Graph().Links {
			c := throughput.LinkChange{Link: i, Capacity: s.mended(l.Source, p.Capacity(i), g), Own: own}
			if own && graph.Wired(l.Source) || !own && c.Capacity < leastMending*p.Capacity(i) {
				continue
			}
			entries = append(entries, &entry{
				link:    Link{Link: l.Source, Capacity: p.Capacity(i), NewCapacity: c.Capacity},
				promise: p.outlook.OfLink(c) * p.Value / max(p.Weight, 1e-9), cost: p.LeastEffort(),
				begin: func() *throughput.Trial { return p.WithLink(c) },
				// A better forest that would do as well without the change is no merit of the change.
				judge: func(t *throughput.Trial) float64 { return s.rate(0, t.Value-min(p.Value, p.ValueWith(t))) },
			})
		}
	}
	s.contest(entries, share, linkHeats)
	for _, e := range entries {
		if len(links) < Listed && e.rate > s.rate(0, 0)*(1+leastGain) {
			e.link.Rate = e.rate
			links = append(links, e.link)
		}
	}
	return links
}
