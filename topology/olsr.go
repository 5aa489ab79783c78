package topology

import (
	"cmp"
	"fmt"
	"math"
	"strings"
)

// olsrScale is an ETX of 1 within olsrd.
const olsrScale = 1024

// decodeJSONInfo reads the output of olsrd's jsoninfo plugin.
func (b *builder) decodeJSONInfo(doc object) error {
	b.format, b.graph.Metric = "olsr-jsoninfo", MetricETX
	doc.each("mid", func(o object) error {
		main := NodeID(cmp.Or(o.text("ipAddress"), o.child("main").text("ipAddress")))
		o.each("aliases", func(alias object) error {
			b.addAlias(alias.id("ipAddress"), main)
			return nil
		})
		return nil
	})
	// The links table names the local router by its interfaces, which no table
	// resolves. The topology table has the same links, so it is preferred.
	table, from, to, costName := "topology", "lastHopIP", "destinationIP", "tcEdgeCost"
	if len(doc.first(table).members) == 0 && len(doc.first("links").members) > 0 {
		table, from, to, costName = "links", "localIP", "remoteIP", "linkCost"
	}
	doc.limit(table, b.budget.CheckLinks)
	doc.each(table, func(o object) error {
		l := Link{Source: o.id(from), Target: o.id(to), Cost: 1}
		estimate := 1.0
		there, back := o.number("linkQuality", parseQuality), o.number("neighborLinkQuality", parseQuality)
		measured := there != nil && back != nil
		if measured {
			estimate = etx(*there, *back)
		}
		switch cost := o.number(costName, parseCost); {
		case cost != nil && estimate != dead:
			l.Cost = unscale(*cost, estimate)
		case measured:
			l.Cost = estimate
		default:
			b.noteLink(missingCost, l.Source, l.Target)
		}
		return b.addLink(report{Link: l})
	})
	doc.each("hna", func(o object) error {
		if mask := o.text("genmask"); mask != "" && strings.Trim(mask, "0.") == "" {
			b.makeGateway(o.id("gateway"), routeGateway)
		}
		return nil
	})
	doc.each("gateways", func(o object) error {
		b.makeGateway(NodeID(o.text("ipAddress")), routeGateway)
		return nil
	})
	return *doc.err
}

// unscale turns a jsoninfo cost into ETX. Older releases multiply it by 1024
// and do not say so, but the link qualities give them away.
func unscale(cost, estimate float64) float64 {
	if cost >= olsrScale || cost > estimate*math.Sqrt(olsrScale) {
		cost /= olsrScale
	}
	return liveETX(cost)
}

// liveETX maps the figures that daemons print for a broken link to dead.
func liveETX(cost float64) float64 {
	if cost == 0 || cost >= brokenETX {
		return dead
	}
	return cost
}

// decodeTxtinfo reads the output of olsrd's txtinfo plugin.
func (b *builder) decodeTxtinfo(text string) error {
	b.format, b.graph.Metric = "olsr-txtinfo", MetricETX
	if err := b.checkTable(text, " \t;"); err != nil {
		return err
	}
	links, columns := "links", "local IP, remote IP, hysteresis, LQ, NLQ and cost"
	from, to, costAt := 0, 1, 5
	err := eachTxtinfoRow(text, func(table string, cells []string) error {
		if table == "topology" {
			links, columns = table, "destination, last hop, LQ, NLQ and cost"
			from, to, costAt = 1, 0, 4
		}
		if table == "mid" {
			for alias := range strings.SplitSeq(strings.Join(cells[1:], ";"), ";") {
				b.addAlias(NodeID(alias), NodeID(cells[0]))
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	var gateways []NodeID
	err = eachTxtinfoRow(text, func(table string, cells []string) error {
		if table == "hna" && len(cells) > 1 && strings.HasSuffix(cells[0], "/0") {
			gateways = append(gateways, NodeID(cells[1]))
		}
		if table != links {
			return nil
		}
		if len(cells) <= costAt {
			return fmt.Errorf("this row has too few columns; it needs %s", columns)
		}
		cost, err := parseCost(cells[costAt])
		if err != nil {
			return fmt.Errorf("the cost is %s; write %w", quoted(cells[costAt]), err)
		}
		return b.addLink(report{Link: Link{Source: NodeID(cells[from]), Target: NodeID(cells[to]), Cost: liveETX(cost)}})
	})
	for _, id := range gateways {
		b.makeGateway(id, routeGateway)
	}
	return err
}

// eachTxtinfoRow visits the rows of data, with their table's name in lower case.
func eachTxtinfoRow(text string, visit func(table string, cells []string) error) error {
	table, number, wantHeading := "", 0, false
	for line := range strings.Lines(text) {
		number++
		cells := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' || r == '\n' })
		switch {
		case len(cells) == 0:
		case len(cells[0]) >= 6 && strings.EqualFold(cells[0][:6], "table:"):
			_, table, _ = strings.Cut(line, ":")
			table, wantHeading = strings.ToLower(strings.TrimSpace(table)), true
		case wantHeading && !strings.ContainsAny(cells[0], "0123456789"):
			wantHeading = false
		default:
			wantHeading = false
			if err := visit(table, cells); err != nil {
				return fmt.Errorf("line %d: %w", number, err)
			}
		}
	}
	return nil
}
