package layout

import (
	"math"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func withoutPositions(g *topology.Graph) *topology.Graph {
	for i := range g.Nodes {
		g.Nodes[i].Position = nil
	}
	return g
}

func star(spokes int) *topology.Graph {
	g := &topology.Graph{Nodes: []topology.Node{{ID: "hub"}}}
	for i := range spokes {
		g.Nodes = append(g.Nodes, topology.Node{ID: meshgen.ID(i)})
		g.Links = append(g.Links, topology.Link{Source: "hub", Target: meshgen.ID(i)})
	}
	return g
}

func TestNodesKeepApartOnALandscapePage(t *testing.T) {
	oneRoof := meshgen.Geometric{Nodes: 60, Degree: 6}.Draw()
	for i := range 25 {
		oneRoof.Nodes[i].Position = oneRoof.Nodes[0].Position
	}
	for name, g := range map[string]*topology.Graph{
		"star":       star(200),
		"clique":     withoutPositions(meshgen.Geometric{Nodes: 30, Reach: 2}.Draw()),
		"many parts": withoutPositions(meshgen.Geometric{Nodes: 600, Degree: 1.5}.Draw()),
		"large":      withoutPositions(meshgen.Geometric{Nodes: 700, Degree: 8}.Draw()),
		"one roof":   oneRoof,
	} {
		points := Place(g)
		for i, p := range points {
			for _, q := range points[:i] {
				if d := p.sub(q).length(); !(d > 0.8) {
					t.Fatalf("%s: two nodes are %v apart", name, d)
				}
			}
		}
		if low, high := Bounds(points); (high.X-low.X)/(high.Y-low.Y) < 0.8 || (high.X-low.X)/(high.Y-low.Y) > 2.5 {
			t.Errorf("%s: the drawing runs from %v to %v", name, low, high)
		}
		if !slices.Equal(points, Place(g)) {
			t.Errorf("%s: a second layout differs", name)
		}
	}
}

func TestGridIsUnfolded(t *testing.T) {
	for _, side := range []int{6, 26} { // with all pairs, and with pivots
		points := Place(withoutPositions(meshgen.Grid(side)))
		turn := func(i int) bool {
			right, down := points[i+1].sub(points[i]), points[i+side].sub(points[i])
			return right.X*down.Y > right.Y*down.X
		}
		for i := range side * (side - 1) {
			if i%side < side-1 && turn(i) != turn(0) {
				t.Fatalf("side %d: the square at node %d is flipped", side, i)
			}
		}
	}
}

func TestPositionsAreKeptNorthUp(t *testing.T) {
	g := meshgen.Grid(4)
	for i := range g.Nodes {
		// At 60° north, a degree of longitude is half as long as one of latitude.
		g.Nodes[i].Position = &topology.Position{X: 10 + 0.02*float64(i%4), Y: 60 - 0.01*float64(i/4), Geographic: true}
	}
	g.Nodes[5].Position = nil
	g.Nodes[10].Position = &topology.Position{X: -120, Y: -30, Geographic: true}
	points := Place(g)
	east, south := points[3].sub(points[0]), points[12].sub(points[0])
	if east.X < 3 || math.Abs(east.Y)+math.Abs(south.X) > 0.01 || math.Abs(south.Y/east.X-1) > 0.01 {
		t.Errorf("east is %v and south is %v", east, south)
	}
	for _, i := range []int{5, 10} {
		if p := points[i].sub(points[0]); p.X < 0 || p.Y < 0 || p.X > east.X || p.Y > south.Y {
			t.Errorf("node %d is at %v, away from its neighbours", i, p)
		}
	}
}

func TestExtendKeepsThePicture(t *testing.T) {
	g := withoutPositions(meshgen.Grid(5))
	before, earlier := Place(g), map[topology.NodeID]Point{}
	for i, n := range g.Nodes {
		earlier[n.ID] = before[i]
	}
	g.Nodes = append(g.Nodes, topology.Node{ID: "new"}, topology.Node{ID: "alone"})
	g.Links = append(g.Links[3:], topology.Link{Source: "new", Target: meshgen.ID(0)})
	after := Extend(g, earlier)
	for i := range before {
		if moved := after[i].sub(after[12]).sub(before[i].sub(before[12])).length(); moved > 0.8 {
			t.Errorf("node %d moved by %v", i, moved)
		}
	}
	if d := after[25].sub(after[0]).length(); d < 0.8 || d > 4 {
		t.Errorf("the new node is %v from its neighbour", d)
	}
}

func BenchmarkPlace(b *testing.B) {
	g := withoutPositions(meshgen.Geometric{Nodes: 2000, Degree: 8}.Draw())
	for b.Loop() {
		Place(g)
	}
}
