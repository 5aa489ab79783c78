package layout

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/topology"
)

// project scales the nodes' own positions to the drawing, north up. It marks
// none as known if they are too few to give the mesh its shape.
func project(g *topology.Graph) (points []Point, known []bool) {
	points, known = make([]Point, len(g.Nodes)), make([]bool, len(g.Nodes))
	var xs, ys []float64
	for _, n := range g.Nodes {
		if n.Position != nil {
			xs, ys = append(xs, n.Position.X), append(ys, n.Position.Y)
		}
	}
	if len(xs) < 2 || 2*len(xs) < len(g.Nodes) {
		return points, known
	}
	slices.Sort(xs)
	slices.Sort(ys)
	// One router set to the wrong continent would squeeze the rest into a dot.
	tail, middle := len(xs)/10, Point{xs[len(xs)/2], ys[len(ys)/2]}
	reach := 4 * max(xs[len(xs)-1-tail]-xs[tail], ys[len(ys)-1-tail]-ys[tail])
	var kept []Point
	for i, n := range g.Nodes {
		if n.Position == nil {
			continue
		}
		p := Point{n.Position.X - middle.X, middle.Y - n.Position.Y}
		if n.Position.Geographic {
			p.X *= math.Cos(middle.Y * math.Pi / 180)
		}
		if p.length() <= reach {
			points[i], known[i], kept = p, true, append(kept, p)
		}
	}
	low, high := Bounds(kept)
	span := max(high.X-low.X, high.Y-low.Y)
	if !(span > 1e-12 && span < math.MaxFloat64) {
		clear(known)
		return points, known
	}
	// Leave enough room that separating close nodes hardly moves them.
	for i := range points {
		points[i] = points[i].scale(4 * math.Sqrt(float64(len(g.Nodes))) / span)
	}
	return points, known
}
