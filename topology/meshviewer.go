package topology

import "cmp"

// decodeMeshviewer reads the meshviewer.json behind a Freifunk community's map.
func (b *builder) decodeMeshviewer(doc object) error {
	b.format, b.graph.Metric = "meshviewer", MetricETX
	doc.limit("nodes", b.budget.CheckNodes)
	doc.limit("links", b.budget.CheckLinks)
	doc.require("links")
	b.node.expect("is_online", "is_gateway", "gateway", "gateway6", "gateway_nexthop")
	b.link.expect("source_tq", "target_tq")
	doc.each("nodes", func(o object) error {
		id := o.id("node_id")
		if !o.boolean("is_online", true) {
			return b.dropOffline(id)
		}
		b.node.mention(o)
		n := Node{
			ID:       id,
			Label:    o.text("hostname"),
			Gateway:  o.boolean("is_gateway", false),
			Position: b.position(id, o.child("location")),
		}
		b.addWayOut(id, o)
		b.countClients(&n, b.clients(o))
		return b.addNode(n)
	})
	doc.each("links", func(o object) error {
		source, target := o.id("source"), o.id("target")
		if !b.has(source) || !b.has(target) {
			b.noteLink(danglingLink, source, target)
			return nil
		}
		b.link.mention(o)
		quality := func(name string) float64 { return *cmp.Or(o.number(name, parseQuality), new(float64(unreported))) }
		return b.addMeasured(Link{Source: source, Target: target, Type: o.text("type")}, quality("source_tq"), quality("target_tq"))
	})
	return *doc.err
}

// clients insists on a number only where it is to be the demand.
func (b *builder) clients(o object) *float64 {
	if b.opts.ClientsAsDemand {
		return o.quantity("clients")
	}
	if n, err := parseQuantity(o.text("clients")); err == nil {
		return &n
	}
	return nil
}

// wayOut is the gateway that batman-adv chose for a router, and the next hop to it.
type wayOut struct{ router, gateway, nextHop NodeID }

func (b *builder) addWayOut(id NodeID, o object) {
	if gateway := NodeID(cmp.Or(o.text("gateway"), o.text("gateway6"))); gateway != "" {
		b.waysOut = append(b.waysOut, wayOut{id, gateway, NodeID(o.text("gateway_nexthop", "nexthop"))})
	}
}

// followWaysOut finds the gateways of a map that leaves out its servers, or does not mark them.
func (b *builder) followWaysOut() {
	if len(b.waysOut) == 0 {
		return
	}
	nodes, marked := b.graph.Nodes, false
	linked := make([]bool, len(nodes))
	for _, l := range b.links.merged {
		linked[l.ends[0]], linked[l.ends[1]] = true, true
	}
	for i, n := range nodes {
		marked = marked || n.Gateway && linked[i]
	}
	for _, way := range b.waysOut {
		gateway, listed := b.index[b.resolve(way.gateway)]
		switch {
		case listed && linked[gateway]:
			if !marked {
				b.makeGateway(nodes[gateway].ID, namedGateway)
			}
		case way.nextHop != way.gateway || b.offline[way.gateway]:
		case marked:
			b.noteNode(unlistedServer, way.router)
		default:
			b.makeGateway(way.router, nextHopGateway)
		}
	}
}
