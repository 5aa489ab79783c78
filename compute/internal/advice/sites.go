package advice

import (
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/throughput"
	"github.com/copse-mesh/copse/topology"
)

// Site is a router that could be a gateway.
type Site struct {
	Node *topology.Node
	Rate float64
	// Connects counts the routers that have no gateway without it.
	Connects int
}

// sites ranks the routers that have a gateway, or if none has, those of the largest island.
// Other islands are listed apart: a fast new one raises the mean rate, and helps nobody who is served today.
func (s *study) sites() (gateways, islands []Site, err error) {
	waiting := s.islands
	if len(s.parts) == 0 && len(waiting) > 0 {
		if gateways, err = s.sitesOn(waiting[0], forSites); err != nil {
			return nil, nil, err
		}
		waiting = waiting[1:]
	} else {
		var entries []*entry
		for _, p := range s.parts {
			for v := range p.Graph().N() {
				if promise := p.outlook.OfSite(v); promise >= 0 && p.Parents()[v] != graph.None {
					entries = s.enterSite(entries, p.Trial, v, promise)
				}
			}
		}
		gateways = s.rankSites(entries, forSites)
	}
	waiting = waiting[:min(len(waiting), Listed)]
	routers := len(slices.Concat(waiting...))
	for _, island := range waiting {
		sites, err := s.sitesOn(island, forIslands*float64(len(island))/float64(routers))
		if err != nil {
			return nil, nil, err
		}
		islands = append(islands, sites[:min(len(sites), 1)]...)
	}
	if routers == 0 {
		s.advance(forIslands)
	}
	return gateways, islands, nil
}

func (s *study) sitesOn(island []int, share float64) ([]Site, error) {
	mesh := s.only(func(v int) bool { _, member := slices.BinarySearch(island, v); return member })
	mesh.Nodes[0].Gateway = true // only a part with a gateway is prepared
	starts, err := s.Prepare(mesh, nil)
	if err != nil {
		return nil, err
	}
	bare := throughput.NewTrial(starts[0].Problem, starts[0].Parent).WithoutGateways()
	var entries []*entry
	for v, arcs := range bare.Graph().Adj {
		entries = s.enterSite(entries, bare, v, float64(len(arcs)))
	}
	sites := s.rankSites(entries, share)
	for i := range sites {
		sites[i].Connects = len(island)
	}
	return sites, nil
}

func (s *study) enterSite(entries []*entry, present *throughput.Trial, v int, promise float64) []*entry {
	n := present.Graph().Nodes[v]
	if slices.Contains(s.Drained, n.ID) {
		return entries
	}
	return append(entries, &entry{
		site: Site{Node: n.Source}, promise: promise, cost: present.LeastEffort(),
		begin: func() *throughput.Trial { return present.WithGateway(v) },
		judge: func(t *throughput.Trial) float64 { return s.rate(t.Weight-present.Weight, t.Value-present.Value) },
	})
}

func (s *study) rankSites(entries []*entry, share float64) (sites []Site) {
	s.contest(entries, share, []heat{
		{len(entries), 0.25, nil}, {districts, 0.28, s.bestOfDistricts}, {followers, 0.14, s.followersOfBest}, {Listed + 2, 0.18, nil}, {3, 0.15, nil},
	})
	for _, e := range entries[:min(len(entries), Listed)] {
		// With no rate, either the search was cut short or no router is left to have one.
		if e.site.Rate = e.rate; e.rate > 0 || s.weight == 0 {
			sites = append(sites, e.site)
		}
	}
	return sites
}
