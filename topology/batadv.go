package topology

import "strings"

// decodeVis reads the output of "batadv-vis -f jsondoc".
func (b *builder) decodeVis(doc object) error {
	b.format, b.graph.Metric = "batadv-vis", MetricETX
	doc.limit("vis", b.budget.CheckNodes)
	doc.each("vis", func(o object) error {
		id := mac(o.id("primary"))
		for _, alias := range o.names("secondary") {
			b.addAlias(mac(alias), id)
		}
		o.each("neighbors", func(link object) error {
			if link.has("router") {
				b.addAlias(mac(link.id("router")), id)
			}
			return nil
		})
		return b.addNode(Node{ID: id})
	})
	doc.each("vis", func(o object) error {
		id := o.id("primary")
		o.each("neighbors", func(link object) error { return b.addVisLink(id, link, "metric") })
		return nil
	})
	return *doc.err
}

// decodeVisLines reads the output of "batadv-vis -f json", an object to a line.
func (b *builder) decodeVisLines(text string, start int) error {
	b.format, b.graph.Metric = "batadv-vis", MetricETX
	err := eachJSONLine(text, start, func(o object) error {
		if o.has("primary") {
			return b.addNode(Node{ID: mac(o.id("primary"))})
		}
		if o.has("secondary") {
			b.addAlias(mac(o.id("secondary")), mac(o.id("of")))
		}
		return nil
	})
	if err != nil {
		return err
	}
	return eachJSONLine(text, start, func(o object) error {
		if !o.has("neighbor") { // a client, or one of the above
			return nil
		}
		return b.addVisLink(o.id("router"), o, "label")
	})
}

func (b *builder) addVisLink(router NodeID, o object, costName string) error {
	l := Link{Source: mac(router), Target: mac(o.id("neighbor")), Cost: 1}
	if cost := o.number(costName, parseCost); cost != nil {
		l.Cost = liveETX(*cost)
	} else {
		b.noteLink(missingCost, l.Source, l.Target)
	}
	return b.addLink(report{Link: l})
}

func mac(address NodeID) NodeID { return NodeID(strings.ToLower(string(address))) }
