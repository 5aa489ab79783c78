package draw

import (
	"slices"

	"github.com/copse-mesh/copse/internal/draw/layout"
	"github.com/copse-mesh/copse/internal/printable"
)

func (r rect) overlaps(s rect) bool {
	return r.low.X < s.high.X && s.low.X < r.high.X && r.low.Y < s.high.Y && s.low.Y < r.high.Y
}

func around(at layout.Point, halfWidth, halfHeight float64) rect {
	return rect{layout.Point{X: at.X - halfWidth, Y: at.Y - halfHeight}, layout.Point{X: at.X + halfWidth, Y: at.Y + halfHeight}}
}

// textWidth is an estimate, as the reader's machine chooses the font.
func textWidth(text string, size float64) float64 {
	width := 0.0
	for _, r := range text {
		if width += 0.57 * size; r >= 0x2e80 { // East Asian scripts and emoji are square
			width += 0.45 * size
		}
	}
	return width
}

// drawLabels names as many nodes as fit: all in a small mesh, and in a large
// one only those that the legend or the question names.
func (c *canvas) drawLabels(plot rect) {
	const smallMesh, longestName = 160, 24
	small := len(c.nodes) <= smallMesh
	nodes := c.byImportance()
	if !small {
		nodes = slices.DeleteFunc(nodes, func(n *node) bool { return n.Role != Gateway && n.Role != Removed })
		nodes = nodes[:min(len(nodes), mostGatewayRows)]
	}
	var labels, markers []rect
	for _, n := range c.nodes {
		if r := c.size(n.Role); small || n.Role == Gateway {
			markers = append(markers, around(n.at, r, r))
		}
	}
	c.printf(`<g class="labels" text-anchor="middle" stroke="#fff" stroke-width="3" stroke-linejoin="round" paint-order="stroke">`)
	for _, n := range nodes {
		size, style := 10.0, ` fill="#3e4c59"`
		if len(c.nodes) <= 40 {
			size = 11.5
		}
		vital := n.Role == Gateway || n.Role == Root || n.Role == Removed
		if vital {
			size, style = 12, ` font-weight="600"`
		}
		name := printable.Short(n.name, longestName)
		spots := spotsAround(n.at, c.size(n.Role)+2, textWidth(name, size)/2, size/2)
		spots = slices.DeleteFunc(spots, func(s rect) bool {
			return s.low.X < plot.low.X-margin || s.high.X > plot.high.X+margin/2 || slices.ContainsFunc(labels, s.overlaps)
		})
		clear := slices.DeleteFunc(slices.Clone(spots), func(s rect) bool { return slices.ContainsFunc(markers, s.overlaps) })
		if len(clear) > 0 || !vital {
			spots = clear
		}
		if len(spots) == 0 {
			continue
		}
		spot := slices.MinFunc(spots, func(a, b rect) int { return c.crossings(a) - c.crossings(b) })
		if !vital && len(c.nodes) > 60 && c.crossings(spot) > 0 {
			continue
		}
		labels = append(labels, spot)
		c.printf(`<text x="%.1f" y="%.1f" font-size="%g"%s>%s</text>`, (spot.low.X+spot.high.X)/2, spot.high.Y-0.15*size, size, style, escape(name))
	}
	c.printf(`</g>`)
}

// spotsAround lists the places for a label beside a marker, the most natural first.
func spotsAround(at layout.Point, gap, halfWidth, halfHeight float64) []rect {
	var spots []rect
	for _, side := range [][2]float64{{0, -1}, {0, 1}, {1, 0}, {-1, 0}, {1, -1}, {-1, -1}, {1, 1}, {-1, 1}} {
		across := gap + halfWidth
		if side[1] != 0 {
			across = halfWidth + gap/4
		}
		spots = append(spots, around(layout.Point{X: at.X + side[0]*across, Y: at.Y + side[1]*(gap+halfHeight)}, halfWidth, halfHeight))
	}
	return spots
}

// crossings counts the used links that pass through r.
func (c *canvas) crossings(r rect) int {
	count := 0
	for _, l := range c.links {
		if !l.used {
			continue
		}
		a, b := c.nodes[l.child].at, c.nodes[l.parent].at
		span := rect{layout.Point{X: min(a.X, b.X), Y: min(a.Y, b.Y)}, layout.Point{X: max(a.X, b.X), Y: max(a.Y, b.Y)}}
		side := func(x, y float64) bool { return (b.X-a.X)*(y-a.Y) > (b.Y-a.Y)*(x-a.X) }
		if r.overlaps(span) && (side(r.low.X, r.low.Y) != side(r.high.X, r.high.Y) || side(r.low.X, r.high.Y) != side(r.high.X, r.low.Y)) {
			count++
		}
	}
	return count
}
