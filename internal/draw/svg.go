package draw

import (
	"bufio"
	"fmt"
	"html"
	"io"
	"math"
	"slices"

	"github.com/copse-mesh/copse/internal/draw/layout"
	"github.com/copse-mesh/copse/internal/printable"
)

// The page, in pixels.
const (
	margin      = 28.0
	headHeight  = 84.0
	legendWidth = 250.0
	plotWidth   = 1000.0
	plotHeight  = 760.0
	plotInset   = 24.0
	widestUnit  = 44.0
)

// canvas writes SVG. Its writer keeps the first error.
type canvas struct {
	*bufio.Writer
	*scene
	radius float64
}

// SVG draws p as a figure that needs no other file, with a title and a legend.
func SVG(w io.Writer, p Picture) error {
	c := &canvas{Writer: bufio.NewWriter(w), scene: newScene(p)}
	plot := c.fit()
	key := c.legend()
	width, height := plot.high.X+legendWidth+2.6*margin, max(plot.high.Y, headHeight+key.height())+margin
	c.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%.0f" viewBox="0 0 %.0[1]f %.0[2]f" role="img" `+
		`font-family="Inter, 'Helvetica Neue', Arial, sans-serif" font-size="12" fill="%s">`, width, height, ink)
	c.printf(`<title>%s</title><desc>%s</desc>`, escape(p.Title), escape(p.Caption))
	c.printf(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	c.printf(`<text x="%g" y="40" font-size="19" font-weight="600">%s</text>`, margin, escape(printable.Short(p.Title, int(width/11))))
	c.printf(`<text x="%g" y="62" font-size="13" fill="%s">%s</text>`, margin, quietInk, escape(printable.Short(p.Caption, int(width/6.6))))
	c.drawLinks()
	c.drawNodes()
	c.drawLabels(plot)
	c.printf(`<path d="M%.0f %gV%.0f" stroke="%s"/>`, plot.high.X+margin, headHeight, height-margin, idleColour)
	c.drawLegend(key, layout.Point{X: plot.high.X + 1.6*margin, Y: headHeight})
	c.printf(`</svg>`)
	return c.Flush()
}

func (c *canvas) printf(format string, args ...any) {
	fmt.Fprintf(c, format+"\n", args...)
}

// escape also removes the control characters that XML cannot hold.
func escape(text string) string { return html.EscapeString(printable.String(text)) }

type rect struct{ low, high layout.Point }

// fit moves the nodes from the layout's units to the page, and returns the plot's frame.
func (c *canvas) fit() rect {
	points := make([]layout.Point, len(c.nodes))
	for i, n := range c.nodes {
		points[i] = n.at
	}
	low, high := layout.Bounds(points)
	spanX, spanY := high.X-low.X, high.Y-low.Y
	unit := min(widestUnit, plotWidth/spanX, plotHeight/spanY)
	c.radius = min(6.5, 0.42*unit, 0.6+0.3*unit)
	width := max(spanX*unit+2*plotInset, 560)
	for i := range c.nodes {
		at := &c.nodes[i].at
		at.X = margin + (width-spanX*unit)/2 + (at.X-low.X)*unit
		at.Y = headHeight + plotInset + (at.Y-low.Y)*unit
	}
	return rect{layout.Point{X: margin, Y: headHeight}, layout.Point{X: margin + width, Y: headHeight + spanY*unit + 2*plotInset}}
}

// mostUnused is how many unused links are drawn. More would be a grey slab, and a huge file.
const mostUnused = 20_000

func (c *canvas) unusedLinks() int {
	count := 0
	for _, l := range c.links {
		if !l.used {
			count++
		}
	}
	return count
}

func (c *canvas) drawLinks() {
	if unused := c.unusedLinks(); unused > 0 && unused <= mostUnused {
		// The more ink they would take, the fainter they are.
		length, width := 0.0, max(0.6, min(1, c.radius/4))
		for _, l := range c.links {
			if a, b := c.nodes[l.child].at, c.nodes[l.parent].at; !l.used {
				length += math.Hypot(a.X-b.X, a.Y-b.Y)
			}
		}
		opacity := max(0.1, min(0.6, 110/math.Sqrt(length*width)))
		fmt.Fprintf(c, `<path class="unused" fill="none" stroke="%s" stroke-opacity="%.2f" stroke-width="%.2f" d="`, faint, opacity, width)
		for _, l := range c.links {
			if a, b := c.nodes[l.child].at, c.nodes[l.parent].at; !l.used {
				c.trace(a, b, l.lane)
			}
		}
		c.printf(`"/>`)
	}
	c.printf(`<g class="used" stroke-linecap="round">`)
	for _, l := range c.links {
		if !l.used {
			continue
		}
		child, parent := c.nodes[l.child], c.nodes[l.parent]
		weight := 1.0
		if child.Gateway != "" { // traffic gathers towards a gateway
			weight = min(3.4, math.Pow(float64(child.below), 0.35))
		} else if child.Role != Leaf && parent.Role != Leaf {
			weight = 2
		}
		c.printf(`<path d="M%.1f %.1fL%.1f %.1f" stroke="%s" stroke-width="%.2f"/>`,
			child.at.X, child.at.Y, parent.at.X, parent.at.Y, child.colour, weight*c.radius/4.2)
	}
	c.printf(`</g>`)
}

// trace adds a line to the open path, bowed out if it has a lane.
func (c *canvas) trace(a, b layout.Point, lane int) {
	length := math.Hypot(b.X-a.X, b.Y-a.Y)
	if lane == 0 || length == 0 {
		fmt.Fprintf(c, "M%.1f %.1fL%.1f %.1f", a.X, a.Y, b.X, b.Y)
		return
	}
	const outermost = 4
	bow := float64(max(-outermost, min(lane, outermost))) * 2 * c.radius / length
	fmt.Fprintf(c, "M%.1f %.1fQ%.1f %.1f %.1f %.1f", a.X, a.Y, (a.X+b.X)/2-bow*(b.Y-a.Y), (a.Y+b.Y)/2+bow*(b.X-a.X), b.X, b.Y)
}

func (c *canvas) drawNodes() {
	for _, n := range slices.Backward(c.byImportance()) {
		size := c.size(n.Role)
		if n.colour == idleColour {
			size = c.size(Leaf)
		}
		c.printf(`<g class="%s"><title>%s</title>%s</g>`, n.Role, escape(c.describe(n)), marker(n.Role, n.at, size, n.colour))
	}
}

// size is a marker's radius. The few nodes that matter most stay visible at any scale.
func (c *canvas) size(role Role) float64 {
	switch {
	case role == Removed:
		return max(1.2*c.radius, 5)
	case role == Gateway && len(c.Loads) <= 100:
		return max(1.35*c.radius, 4)
	case role == Gateway || role == Root:
		return 1.2 * c.radius
	case role == Bridge:
		return c.radius
	}
	return 0.75 * c.radius
}

// marker gives each role a shape of its own, so that the figure works in grey.
func marker(role Role, at layout.Point, r float64, colour string) string {
	circle := fmt.Sprintf(`<circle cx="%.1f" cy="%.1f" r="%.2f"`, at.X, at.Y, r)
	switch role {
	case Gateway:
		return fmt.Sprintf(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1[3]f" rx="%.1f" fill="%s" stroke="%s" stroke-width="%.2f"/>`,
			at.X-r, at.Y-r, 2*r, r/4, colour, ink, r/5)
	case Root:
		return fmt.Sprintf(`%s fill="%s" stroke="%s" stroke-width="%.2f"/>`, circle, colour, ink, r/3)
	case Bridge:
		return fmt.Sprintf(`%s fill="%s" stroke="#fff" stroke-width="%.2f"/>`, circle, colour, r/6)
	case Unreachable:
		return fmt.Sprintf(`<path d="M%.1f %.1fl%.1f %.1fh%.1fz" fill="#fff" stroke="%s" stroke-width="%.2f" stroke-linejoin="round"/>`,
			at.X, at.Y-1.2*r, 1.15*r, 2*r, -2.3*r, colour, r/3)
	case Removed:
		return fmt.Sprintf(`<path d="M%.1f %.1fl%.1f %.1[3]fm0 %.1[4]fl%.1[4]f %.1[3]f" stroke="%[5]s" stroke-width="%.2[6]f" stroke-linecap="round"/>`,
			at.X-r, at.Y-r, 2*r, -2*r, colour, r/2)
	}
	return fmt.Sprintf(`%s fill="#fff" stroke="%s" stroke-width="%.2f"/>`, circle, colour, r/2.8)
}
