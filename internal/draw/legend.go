package draw

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/copse-mesh/copse/internal/draw/layout"
	"github.com/copse-mesh/copse/internal/printable"
)

const (
	mostGatewayRows = 16
	rowHeight       = 22.0
)

// legend is a column of rows, each of which draws itself at a given place.
type legend []func(at layout.Point)

func (l legend) height() float64 { return float64(len(l)) * rowHeight }

func (c *canvas) drawLegend(rows legend, corner layout.Point) {
	c.printf(`<g class="legend">`)
	for i, row := range rows {
		row(layout.Point{X: corner.X, Y: corner.Y + (float64(i)+0.5)*rowHeight})
	}
	c.printf(`</g>`)
}

func (c *canvas) legend() legend {
	colour := treeColour
	if len(c.Loads) > 0 {
		colour = quietInk
	}
	counts, idle := map[Role]int{}, 0
	for _, n := range c.nodes {
		if n.colour == idleColour {
			idle++
		} else {
			counts[n.Role]++
		}
	}
	rows := legend{c.heading("Key")}
	for _, entry := range []struct {
		role         Role
		name, colour string
		radius       float64
		count        int
	}{
		{Gateway, "Gateway", colour, 6, counts[Gateway]},
		{Gateway, "Gateway for itself alone", idleColour, 4, idle},
		{Root, "Root", colour, 6, counts[Root]},
		{Bridge, "Relay: forwards for others", colour, 6, counts[Bridge]},
		{Leaf, "Leaf", colour, 4.5, counts[Leaf]},
		{Unreachable, "No path to a gateway", quietInk, 4.5, counts[Unreachable]},
		{Removed, "Taken out", alarm, 4.5, counts[Removed]},
	} {
		if entry.count > 0 {
			rows = append(rows, func(at layout.Point) {
				c.printf("%s", marker(entry.role, layout.Point{X: at.X + 9, Y: at.Y}, entry.radius, entry.colour))
				c.entry(at, entry.name, float64(entry.count))
			})
		}
	}
	unused, unusedName := c.unusedLinks(), "Unused link"
	if unused > mostUnused {
		unusedName += ", not drawn"
	}
	rows = append(rows, c.linkRow("Link in the plan", len(c.links)-unused, colour, 2.5), c.linkRow(unusedName, unused, faint, 0.8))
	return append(rows, c.loadRows()...)
}

func (c *canvas) heading(text string) func(layout.Point) {
	return func(at layout.Point) {
		c.printf(`<text x="%.1f" y="%.1f" font-weight="600">%s</text>`, at.X, at.Y+4, text)
	}
}

func (c *canvas) entry(at layout.Point, name string, figure float64) {
	c.printf(`<text x="%.1f" y="%.1f">%s</text><text x="%.1f" y="%.1[2]f" text-anchor="end" fill="%[5]s">%s</text>`,
		at.X+26, at.Y+4, escape(name), at.X+legendWidth, quietInk, strconv.FormatFloat(math.Round(figure*10)/10, 'f', -1, 64))
}

func (c *canvas) linkRow(name string, count int, colour string, width float64) func(layout.Point) {
	return func(at layout.Point) {
		c.printf(`<path d="M%.1f %.1fh18" stroke="%s" stroke-width="%g"/>`, at.X, at.Y, colour, width)
		c.entry(at, name, float64(count))
	}
}

// loadRows is a bar chart of the busiest gateways, which also gives their colours.
func (c *canvas) loadRows() legend {
	const barStart, barLength = 128.0, 88.0
	loads := slices.DeleteFunc(slices.Clone(c.Loads), func(l Load) bool { return c.Placements[l.Gateway].Role == Removed })
	total := len(loads)
	if total == 0 {
		return nil
	}
	slices.SortStableFunc(loads, func(a, b Load) int { return cmp.Compare(b.Planned, a.Planned) })
	loads = loads[:min(len(loads), mostGatewayRows)]
	peak := 1e-9
	for _, l := range loads {
		peak = max(peak, l.Planned, l.Shortest)
	}
	tick := func(x, y float64) { c.printf(`<path d="M%.1f %.1fv14" stroke="%s" stroke-width="1.5"/>`, x, y-7, ink) }
	title := "Gateway load"
	if len(loads) < total {
		title = fmt.Sprintf("Gateway load: the busiest %d of %d", len(loads), total)
	}
	rows := legend{func(layout.Point) {}, c.heading(title)}
	for _, l := range loads {
		rows = append(rows, func(at layout.Point) {
			n := c.nodes[c.index[l.Gateway]]
			c.printf("%s", marker(Gateway, layout.Point{X: at.X + 9, Y: at.Y}, 6, n.colour))
			c.printf(`<rect x="%.1f" y="%.1f" width="%.1f" height="9" fill="%s"/>`, at.X+barStart, at.Y-4.5, barLength*l.Planned/peak, n.colour)
			tick(at.X+barStart+barLength*l.Shortest/peak, at.Y)
			c.entry(at, shorten(n.name, barStart-28), l.Planned)
		})
	}
	return append(rows, func(at layout.Point) {
		tick(at.X+9, at.Y)
		c.printf(`<text x="%.1f" y="%.1f" fill="%s">Load with shortest paths</text>`, at.X+26, at.Y+4, quietInk)
	})
}

// shorten cuts the middle out of a name, since routers' names tend to share their start.
func shorten(name string, width float64) string {
	runes := []rune(printable.Short(name, 200))
	name = string(runes)
	for keep := len(runes) - 1; textWidth(name, 12) > width; keep-- {
		name = string(runes[:keep/2]) + "…" + string(runes[len(runes)-(keep+1)/2:])
	}
	return name
}
