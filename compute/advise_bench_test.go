package compute

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute/internal/throughput"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// planSite plans a connected mesh afresh with one more gateway. It counts steps, so a busy machine plans as well.
func planSite(b *testing.B, mesh *topology.Graph, site topology.NodeID, effort time.Duration) float64 {
	with := *mesh
	with.Nodes = slices.Clone(mesh.Nodes)
	with.Nodes[slices.IndexFunc(with.Nodes, func(n topology.Node) bool { return n.ID == site })].Gateway = true
	parts, err := starts(&with, 1, Options{Objective: "throughput"})
	if err != nil {
		b.Fatal(err)
	}
	t := throughput.NewTrial(parts[0].Problem, parts[0].Parent)
	t.Improve(b.Context(), effort)
	return t.Weight / t.Value
}

// BenchmarkAdvice plans every site briefly, and the best eight and the advised one at length. It takes minutes.
func BenchmarkAdvice(b *testing.B) {
	for _, shape := range []meshgen.Geometric{
		{Nodes: 100, Degree: 6, Sight: 0.6, Gateways: 2, ETX: true, Seed: 21},
		{Nodes: 300, Degree: 12, Gateways: 3, Seed: 25},
		{Nodes: 1000, Degree: 8, Gateways: 10, ETX: true, Seed: 23},
		{Nodes: 1000, Degree: 10, Gateways: 2, ETX: true, Seed: 24},
	} {
		b.Run(fmt.Sprintf("%d routers %d gateways", shape.Nodes, shape.Gateways), func(b *testing.B) {
			mesh := shape.Connected()
			var advice *Advice
			for b.Loop() {
				var err error
				if advice, err = Advise(b.Context(), mesh, Options{}); err != nil {
					b.Fatal(err)
				}
			}
			rates := map[topology.NodeID]float64{}
			for _, n := range mesh.Nodes {
				if !n.Gateway {
					rates[n.ID] = planSite(b, mesh, n.ID, 60*time.Millisecond)
				}
			}
			sites := slices.SortedFunc(maps.Keys(rates), func(x, y topology.NodeID) int { return cmp.Compare(rates[y], rates[x]) })
			advised := planSite(b, mesh, advice.Gateways[0].Node, time.Second)
			best := advised
			for _, site := range sites[:8] {
				best = max(best, planSite(b, mesh, site, time.Second))
			}
			b.ReportMetric(100*advised/best, "%-of-best")
			b.ReportMetric(100*advice.Gateways[0].Rate/advised, "%-foretold")
		})
	}
}
