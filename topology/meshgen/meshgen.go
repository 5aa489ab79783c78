// Package meshgen makes seeded meshes for the lab, tests and benchmarks. Nodes
// are named n0, n1 and so on, and have positions. Links cost 1.
package meshgen

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"

	"github.com/copse-mesh/copse/topology"
)

// ID names the node of that number.
func ID(i int) topology.NodeID { return topology.NodeID("n" + strconv.Itoa(i)) }

// Grid links each node of a square grid, numbered row by row, to its four neighbours.
func Grid(side int, gateways ...int) *topology.Graph {
	g := &topology.Graph{Label: fmt.Sprintf("%d by %d grid", side, side)}
	for i := range side * side {
		x, y := i%side, i/side
		g.Nodes = append(g.Nodes, topology.Node{ID: ID(i), Position: &topology.Position{X: float64(x), Y: float64(y)}})
		if x > 0 {
			link(g, i-1, i)
		}
		if y > 0 {
			link(g, i-side, i)
		}
	}
	for _, i := range gateways {
		g.Nodes[i].Gateway = true
	}
	return g
}

// Geometric describes nodes scattered over the unit square.
type Geometric struct {
	Nodes int
	// Reach is the longest link. Where it is zero, Degree sets it.
	Reach float64
	// Degree is the mean number of links that a node should have.
	Degree float64
	// Sight is the chance that two nodes within reach see each other; zero counts as 1.
	Sight float64
	// Gateways is how many nodes, chosen at random, are gateways.
	Gateways int
	// ETX gives links noisy costs that grow with their length, from 1 to about 5.
	ETX  bool
	Seed uint64
}

// Connected draws the mesh again and again until it is connected. If that is
// too rare, it joins the parts of the last draw by links that are out of reach.
func (s Geometric) Connected() *topology.Graph {
	rng := rand.New(rand.NewPCG(s.Seed, 0))
	for tries := 1 + 20000/max(s.Nodes, 1); ; tries-- {
		g, parts := s.draw(rng)
		if parts.count > 1 && tries > 1 {
			continue
		}
		for parts.count > 1 {
			joinNearest(g, parts)
		}
		return g
	}
}

// Draw draws the mesh once. It may have several parts.
func (s Geometric) Draw() *topology.Graph {
	g, _ := s.draw(rand.New(rand.NewPCG(s.Seed, 0)))
	return g
}

func (s Geometric) draw(rng *rand.Rand) (*topology.Graph, *sets) {
	if s.Sight == 0 {
		s.Sight = 1
	}
	if s.Reach == 0 {
		s.Reach = reachFor(s.Degree / s.Sight / float64(max(s.Nodes-1, 1)))
	}
	g := &topology.Graph{Label: fmt.Sprintf("%d random nodes", s.Nodes)}
	if s.ETX {
		g.Metric = topology.MetricETX
	}
	parts := newSets(s.Nodes)
	cells := map[[2]int][]int{}
	for i := range s.Nodes {
		at := topology.Position{X: rng.Float64(), Y: rng.Float64()}
		g.Nodes = append(g.Nodes, topology.Node{ID: ID(i), Position: &at})
		x, y := int(at.X/s.Reach), int(at.Y/s.Reach)
		for k := range 9 {
			for _, j := range cells[[2]int{x + k%3 - 1, y + k/3 - 1}] {
				far := distance(g, i, j) / s.Reach
				if far >= 1 || rng.Float64() >= s.Sight {
					continue
				}
				link(g, j, i)
				parts.join(i, j)
				if s.ETX {
					g.Links[len(g.Links)-1].Cost = math.Round(100*(1+float64(4*far*far*far*far*rng.Float64()))) / 100
				}
			}
		}
		cells[[2]int{x, y}] = append(cells[[2]int{x, y}], i)
	}
	for _, i := range rng.Perm(s.Nodes)[:min(s.Gateways, s.Nodes)] {
		g.Nodes[i].Gateway = true
	}
	return g, parts
}

// reachFor finds the distance within which that share of pairs of points in the unit square lie.
func reachFor(share float64) float64 {
	low, high := 0.0, 1.0
	for range 30 {
		if r := float64((low + high) / 2); r*r*(math.Pi-8*r/3+float64(r*r/2)) < share {
			low = r
		} else {
			high = r
		}
	}
	return high
}

// joinNearest links the smallest part to the node nearest to it.
func joinNearest(g *topology.Graph, parts *sets) {
	small := parts.find(0)
	for i := range g.Nodes {
		if top := parts.find(i); parts.size[top] < parts.size[small] {
			small = top
		}
	}
	a, b, least := 0, 0, math.Inf(1)
	for i := range g.Nodes {
		if parts.find(i) != small {
			continue
		}
		for j := range g.Nodes {
			if d := distance(g, i, j); d < least && parts.find(j) != small {
				a, b, least = i, j, d
			}
		}
	}
	link(g, a, b)
	parts.join(a, b)
}

func link(g *topology.Graph, a, b int) {
	g.Links = append(g.Links, topology.Link{Source: g.Nodes[a].ID, Target: g.Nodes[b].ID, Cost: 1})
}

func distance(g *topology.Graph, a, b int) float64 {
	p, q := g.Nodes[a].Position, g.Nodes[b].Position
	return math.Sqrt(float64((p.X-q.X)*(p.X-q.X)) + float64((p.Y-q.Y)*(p.Y-q.Y)))
}

// sets tracks the connected parts.
type sets struct {
	up, size []int
	count    int
}

func newSets(n int) *sets {
	s := &sets{up: make([]int, n), size: make([]int, n), count: n}
	for i := range n {
		s.up[i], s.size[i] = i, 1
	}
	return s
}

func (s *sets) find(i int) int {
	for s.up[i] != i {
		i = s.up[i]
	}
	return i
}

func (s *sets) join(a, b int) {
	if a, b = s.find(a), s.find(b); a == b {
		return
	}
	if s.size[a] < s.size[b] {
		a, b = b, a
	}
	s.up[b] = a
	s.size[a] += s.size[b]
	s.count--
}
