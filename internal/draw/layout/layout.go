// Package layout places a mesh's nodes on a plane. The result depends only on
// the graph, so that two plans for one mesh can be compared side by side.
package layout

import (
	"math"

	"github.com/copse-mesh/copse/topology"
)

// Point is a place in a drawing, with y downwards. Nodes stay about one unit apart or more.
type Point struct{ X, Y float64 }

func (p Point) add(q Point) Point     { return Point{p.X + q.X, p.Y + q.Y} }
func (p Point) sub(q Point) Point     { return Point{p.X - q.X, p.Y - q.Y} }
func (p Point) scale(k float64) Point { return Point{p.X * k, p.Y * k} }
func (p Point) length() float64       { return math.Sqrt(p.X*p.X + p.Y*p.Y) }

// Place returns a point for each of g.Nodes. It keeps the nodes' own positions
// if at least half of them have one.
func Place(g *topology.Graph) []Point {
	points, known := project(g)
	return complete(newMesh(g), points, known)
}

// Extend is [Place] for a mesh that is already on show: nodes in earlier stay
// where they are, unless a new neighbour needs the room.
func Extend(g *topology.Graph, earlier map[topology.NodeID]Point) []Point {
	points, known := make([]Point, len(g.Nodes)), make([]bool, len(g.Nodes))
	for i, n := range g.Nodes {
		points[i], known[i] = earlier[n.ID]
	}
	return complete(newMesh(g), points, known)
}

// complete hangs unplaced nodes on their placed neighbours, lays out the parts
// that have none, and packs everything together.
func complete(m mesh, points []Point, known []bool) []Point {
	var groups [][]int32
	if anchored := m.attach(points, known); len(anchored) > 0 {
		separate(points, anchored)
		groups = append(groups, anchored)
	}
	local := make([]int32, len(m))
	for _, part := range m.parts(known) {
		for i, p := range stress(m.subMesh(part, local)) {
			points[part[i]] = p
		}
		separate(points, part)
		groups = append(groups, part)
	}
	pack(points, groups)
	return points
}

// Bounds returns the corners of the smallest box around the points.
func Bounds(points []Point) (low, high Point) {
	for i, p := range points {
		if i == 0 {
			low, high = p, p
		}
		low, high = Point{min(low.X, p.X), min(low.Y, p.Y)}, Point{max(high.X, p.X), max(high.Y, p.Y)}
	}
	return low, high
}

// spiral returns the nth point of a sunflower, whose points are about a unit apart.
func spiral(n int) Point {
	const goldenAngle = 2.399963229728653
	sin, cos := math.Sincos(float64(n) * goldenAngle)
	return Point{cos, sin}.scale(0.65 * math.Sqrt(float64(n)+0.5))
}
