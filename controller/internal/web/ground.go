package web

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/draw/layout"
	"github.com/copse-mesh/copse/topology"
)

const (
	// Positions shape the picture once one router in this many has one.
	locatedShare = 4
	// farthestNorth is where the square of web maps ends.
	farthestNorth = 85.05
	// leastSpan is about 100 m, in widths of the world.
	leastSpan = 2.5e-6
)

// Tiles say where the browser finds a map. With no URL, it loads none.
type Tiles struct {
	URL         string `json:"url"`
	Attribution string `json:"attribution"`
}

// ground ties the layout to Web Mercator, in which the world is the unit square: the place p is at X, Y + p × Unit.
type ground struct {
	X    float64 `json:"x"`
	Y    float64 `json:"y"`
	Unit float64 `json:"unit"`
}

func mercator(at api.Position) layout.Point {
	latitude := max(-farthestNorth, min(at.Latitude, farthestNorth)) * math.Pi / 180
	return layout.Point{X: at.Longitude/360 + 0.5, Y: 0.5 - math.Asinh(math.Tan(latitude))/(2*math.Pi)}
}

// middle returns the median of each coordinate, and the span of all but the outer tenths.
func middle(points []layout.Point) (_ layout.Point, span float64) {
	var xs, ys []float64
	for _, p := range points {
		xs, ys = append(xs, p.X), append(ys, p.Y)
	}
	slices.Sort(xs)
	slices.Sort(ys)
	low, high := len(xs)/10, len(xs)-1-len(xs)/10
	return layout.Point{X: xs[len(xs)/2], Y: ys[len(ys)/2]}, max(xs[high]-xs[low], ys[high]-ys[low])
}

// locate gives the places of the routers that have a position. Both results are nil if too few have.
func locate(nodes []api.Node) (*ground, map[topology.NodeID]layout.Point) {
	var ids []topology.NodeID
	var points []layout.Point
	for _, n := range nodes {
		if n.Position != nil {
			ids, points = append(ids, topology.NodeID(n.ID)), append(points, mercator(*n.Position))
		}
	}
	if len(points) == 0 || len(points)*locatedShare < len(nodes) {
		return nil, nil
	}
	centre, span := middle(points)
	span = max(span, leastSpan)
	g := &ground{centre.X, centre.Y, span / (3 * math.Sqrt(float64(len(nodes))))}
	places := map[topology.NodeID]layout.Point{}
	for i, p := range points {
		// One router set to the wrong continent would squeeze the rest into a dot.
		if dx, dy := p.X-g.X, p.Y-g.Y; math.Hypot(dx, dy) <= 50*span {
			places[ids[i]] = layout.Point{X: dx / g.Unit, Y: dy / g.Unit}
		}
	}
	return g, places
}

// anchor undoes what the layout did to located routers. Only those that share a position stay apart.
func anchor(places, located map[topology.NodeID]layout.Point) {
	if len(located) == 0 {
		return
	}
	var shifts []layout.Point
	sharing := map[layout.Point]int{}
	for id, at := range located {
		shifts = append(shifts, layout.Point{X: places[id].X - at.X, Y: places[id].Y - at.Y})
		sharing[at]++
	}
	shift, _ := middle(shifts)
	for id, p := range places {
		if at, found := located[id]; found && sharing[at] == 1 {
			places[id] = at
		} else {
			places[id] = layout.Point{X: p.X - shift.X, Y: p.Y - shift.Y}
		}
	}
}
