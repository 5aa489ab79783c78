package topology

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
)

// decodeNetJSON reads a NetworkGraph: https://netjson.org/rfc.html.
func (b *builder) decodeNetJSON(doc object) error {
	b.format = "netjson"
	b.graph.Label = strings.Clone(doc.text("label"))
	b.graph.Metric = strings.Clone(strings.ToLower(doc.text("metric")))
	doc.limit("nodes", maxNodes, "nodes")
	doc.limit("links", maxLinks, "links")
	doc.require("nodes")
	doc.require("links")
	protocol := doc.text("protocol")

	// OLSRv2 lists the networks behind a router as nodes.
	networks := map[NodeID]netip.Prefix{}
	doc.each("nodes", func(o object) error {
		id, props := o.id("id"), o.child("properties")
		if prefix, ok := attachedPrefix(id, protocol, props); ok {
			if _, repeated := networks[id]; !repeated {
				b.noteNode(attachedNetwork, id)
			}
			networks[id] = prefix
			return nil
		}
		for _, alias := range o.names("local_addresses") {
			b.addAlias(alias, id)
		}
		return b.addNode(b.netJSONNode(id, o, props))
	})
	doc.each("links", func(o object) error {
		source, target := o.id("source"), o.id("target")
		attached := false
		for _, ends := range [2][2]NodeID{{source, target}, {target, source}} {
			if prefix, ok := networks[ends[0]]; ok {
				attached = true
				if prefix.Bits() == 0 {
					b.addDefaultRoute(ends[1])
				}
			} else if !b.has(b.resolve(ends[0])) {
				return fmt.Errorf(`this link ends at %s, which is not in "nodes"; add the node, or correct the id`, quoted(ends[0]))
			}
		}
		if attached {
			return nil
		}
		return b.addLink(b.netJSONLink(source, target, o))
	})
	return *doc.err
}

// decodeCollection reads the first graph with links in a NetworkCollection.
// OLSRv2 sends one for each address family, and they describe the same routers.
func (b *builder) decodeCollection(doc object) error {
	doc.each("collection", func(o object) error {
		switch {
		case len(o.first("links").members) == 0: // as outside a collection, the type may be missing or mistyped
		case b.format != "":
			b.note(otherGraph, "%s", quoted(o.text("topology_id", "label", "router_id")))
		default:
			return b.decodeNetJSON(o)
		}
		return nil
	})
	if *doc.err == nil && b.format == "" {
		return errors.New("this NetworkCollection has no NetworkGraph with links; export the mesh's graph")
	}
	return *doc.err
}

// attachedPrefix recognises a node that is really a network: its id is a
// prefix, alone or after its router's id and an underscore.
func attachedPrefix(id NodeID, protocol string, props object) (netip.Prefix, bool) {
	if !strings.Contains(string(id), "/") {
		return netip.Prefix{}, false
	}
	prefix, err := netip.ParsePrefix(string(id[strings.LastIndexByte(string(id), '_')+1:]))
	// Elsewhere people may well name a router by its address and mask.
	olsr := strings.HasPrefix(strings.ToLower(protocol), "olsr")
	kind := props.text("type")
	return prefix, err == nil && (olsr || kind == "lan" || kind == "attached" || prefix.Bits() == 0)
}

func (b *builder) netJSONNode(id NodeID, o, props object) Node {
	n := Node{
		ID:             id,
		Label:          o.text("label"),
		Gateway:        props.boolean("gateway", false),
		UplinkCapacity: orZero(props.quantity("uplink_capacity")),
		Demand:         props.quantity("demand"),
		BridgeCost:     props.quantity("bridge_cost"),
		NeverBridge:    !props.boolean("can_bridge", true),
		Position:       b.position(id, props.child("location"), o.child("location"), props),
	}
	if b.opts.ClientsAsDemand && n.Demand == nil {
		n.Demand = props.quantity("clients")
	}
	return n
}

func (b *builder) netJSONLink(source, target NodeID, o object) report {
	props := o.child("properties")
	r := report{kind: props.text("type"), Link: Link{
		Source: source, Target: target, Cost: 1,
		Capacity: orZero(props.quantity("capacity")),
		Distance: orZero(props.quantity("distance")),
	}}
	if r.kind == "local" || r.kind == "node" { // OLSRv2's point of view, not a medium
		r.kind = ""
	}
	cost := o.number("cost", parseCost)
	if cost == nil {
		cost = o.number("weight", parseCost) // its name in early drafts
	}
	switch {
	case cost == nil:
		b.noteLink(missingCost, source, target)
	case b.graph.Metric == MetricETX:
		r.Cost = liveETX(*cost)
	default:
		r.Cost = *cost
	}
	props.each("systems", func(s object) error {
		degree := orZero(s.quantity("max_degree"))
		if degree != math.Trunc(degree) || degree > math.MaxInt32 {
			s.reject("max_degree", "a whole number of links")
		}
		r.Systems = append(r.Systems, System{Name: strings.Clone(s.text("name")), Cost: orZero(s.quantity("cost")), MaxDegree: int(degree)})
		return nil
	})
	return r
}
