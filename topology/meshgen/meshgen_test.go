package meshgen

import (
	"math"
	"reflect"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

func reached(g *topology.Graph) int {
	seen := map[topology.NodeID]bool{ID(0): true}
	for before := 0; before < len(seen); {
		before = len(seen)
		for _, l := range g.Links {
			if seen[l.Source] || seen[l.Target] {
				seen[l.Source], seen[l.Target] = true, true
			}
		}
	}
	return len(seen)
}

func TestGrid(t *testing.T) {
	if g := Grid(4, 5); len(g.Links) != 24 || reached(g) != 16 || !g.Nodes[5].Gateway || g.Nodes[4].Gateway {
		t.Errorf("grid %+v", g)
	}
}

func TestGeometricLinksEveryPairWithinReach(t *testing.T) {
	g, want := Geometric{Nodes: 200, Reach: 0.2, Seed: 1}.Connected(), 0
	for a := range g.Nodes {
		for b := range a {
			if distance(g, a, b) < 0.2 {
				want++
			}
		}
	}
	if len(g.Links) != want {
		t.Errorf("%d links, want %d", len(g.Links), want)
	}
}

func TestGeometricMeetsItsDescription(t *testing.T) {
	shape := Geometric{Nodes: 1000, Degree: 10, Sight: 0.5, Gateways: 7, ETX: true, Seed: 1}
	g, gateways := shape.Connected(), 0
	for _, n := range g.Nodes {
		if n.Gateway {
			gateways++
		}
	}
	if degree := 2 * float64(len(g.Links)) / 1000; math.Abs(degree-10) > 0.5 || gateways != 7 || g.Metric != topology.MetricETX {
		t.Errorf("mean degree %v, %d gateways, metric %q", degree, gateways, g.Metric)
	}
	if !reflect.DeepEqual(g, shape.Connected()) {
		t.Error("one seed gives two meshes")
	}
}

func TestSparseMeshesAreJoinedUp(t *testing.T) {
	if count := reached(Geometric{Nodes: 200, Degree: 2, Seed: 1}.Connected()); count != 200 {
		t.Errorf("%d of 200 nodes are connected", count)
	}
}
