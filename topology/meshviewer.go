package topology

import (
	"cmp"
	"errors"
	"math"
)

// decodeMeshviewer reads the meshviewer.json behind a Freifunk community's map.
func (b *builder) decodeMeshviewer(doc object) error {
	b.format, b.graph.Metric = "meshviewer", MetricETX
	doc.limit("nodes", maxNodes, "nodes")
	doc.limit("links", maxLinks, "links")
	doc.require("links")
	doc.each("nodes", func(o object) error {
		id := o.id("node_id")
		if !o.boolean("is_online", true) {
			b.noteNode(offlineNode, id)
			return nil
		}
		n := Node{
			ID:       id,
			Label:    o.text("hostname"),
			Gateway:  o.boolean("is_gateway", false),
			Position: b.position(id, o.child("location")),
		}
		if b.opts.ClientsAsDemand {
			n.Demand = o.quantity("clients")
		}
		return b.addNode(n)
	})
	doc.each("links", func(o object) error {
		source, target := o.id("source"), o.id("target")
		if !b.has(source) || !b.has(target) {
			b.noteLink(danglingLink, source, target)
			return nil
		}
		r := report{Link: Link{Source: source, Target: target, Cost: 1}, kind: o.text("type"), bothWays: true}
		there, back := o.number("source_tq", parseQuality), o.number("target_tq", parseQuality)
		if there == nil && back == nil {
			b.noteLink(missingCost, source, target)
		} else {
			r.Cost = etx(*cmp.Or(there, back), *cmp.Or(back, there))
		}
		return b.addLink(r)
	})
	return *doc.err
}

func parseQuality(s string) (float64, error) {
	share, err := parseQuantity(s)
	if err != nil || share > 1 {
		return 0, errors.New("a link quality from 0 to 1")
	}
	return share, nil
}

// etx is the cost of a link that delivers the given shares of packets each way.
func etx(there, back float64) float64 {
	if there*back <= 1.0/brokenETX {
		return dead
	}
	return math.Round(1000/(there*back)) / 1000
}
