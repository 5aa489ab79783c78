package topology

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// decodeNetJSON reads a NetworkGraph (https://netjson.org/rfc.html), and the
// node-link JSON of networkx and others, which has no "properties".
func (b *builder) decodeNetJSON(doc object) error {
	b.format = "netjson"
	links := "links"
	if len(doc.first(links).members) == 0 && doc.has("edges") {
		links = "edges"
	}
	if links == "edges" || doc.has("multigraph") {
		b.format = "networkx"
	}
	about, protocol := doc.child("graph"), doc.text("protocol")
	b.graph.Label = strings.Clone(cmp.Or(doc.text("label"), about.text("name")))
	b.graph.Metric = strings.Clone(strings.ToLower(cmp.Or(doc.text("metric"), about.text("metric"))))
	doc.limit("nodes", b.budget.CheckNodes)
	doc.limit(links, b.budget.CheckLinks)
	if doc.has("type") {
		doc.require("nodes")
	}
	if !doc.has(links) {
		doc.fail(doc.offset, errors.New(`this document has no "links" or "edges"; export the mesh with its links`))
	}
	if b.ownOutput = protocol == "copse"; b.ownOutput { // a plan's properties say nothing of the mesh
		b.node.expect("role", "parent", "parent_link", "uses_gateway", "online")
	} else if b.graph.Metric == MetricETX && scaledETX(doc.get(links)) {
		b.etxScale = olsrScale
		b.note(scaledCost, "olsrd's unit")
	}
	b.link.expect("cost_text")
	for _, m := range slices.Concat(doc.members, about.members) {
		if name := fold(m.name); telling.MatchString(name) && name != "links" && name != "edges" && name != "metric" {
			b.list(unusedField, quoted(m.name))
		}
	}

	// OLSRv2 lists the networks behind a router as nodes.
	networks := map[NodeID]netip.Prefix{}
	doc.each("nodes", func(o object) error {
		props := o.child("properties")
		e := b.node.load(o, props)
		id := e.end(isID)
		if e.err != nil {
			return e.err
		}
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
		return b.addEntry(id, e, b.position(id, props.child("location"), o.child("location"), props, o))
	})
	listed := doc.has("nodes")
	doc.each(links, func(o object) error {
		props := o.child("properties")
		e := b.link.load(o, props)
		l := Link{Source: e.end(isSource), Target: e.end(isTarget), Systems: b.systems(props)}
		if e.err != nil {
			return e.err
		}
		attached := false
		for _, ends := range [2][2]NodeID{{l.Source, l.Target}, {l.Target, l.Source}} {
			if prefix, ok := networks[ends[0]]; ok {
				attached = true
				if prefix.Bits() == 0 && b.works(e) {
					b.makeGateway(ends[1], routeGateway)
				}
			}
		}
		if attached || listed && b.leavesMap(l, o.offset) {
			return nil
		}
		return b.addLinkEntry(l, e)
	})
	return *doc.err
}

// scaledETX recognises olsrd's own unit: whole numbers, of which even a cable's is over 100.
func scaledETX(links gjson.Result) (scaled bool) {
	links.ForEach(func(_, l gjson.Result) bool {
		cost := l.Get("cost").Float()
		if cost != 0 && (cost < 100 || cost != math.Trunc(cost)) {
			scaled = false
			return false
		}
		scaled = scaled || cost >= olsrScale && cost != brokenETX && cost < olsrScale*brokenETX
		return true
	})
	return scaled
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

func (b *builder) systems(props object) (all []System) {
	props.each("systems", func(s object) error {
		degree := orZero(s.quantity("max_degree"))
		if degree != math.Trunc(degree) || degree > math.MaxInt32 {
			s.reject("max_degree", "a whole number of links")
		}
		all = append(all, System{Name: strings.Clone(s.text("name")), Cost: orZero(s.quantity("cost")), MaxDegree: int(degree)})
		return cmp.Or(b.budget.CheckFields(len(all)), b.budget.CheckName(s.text("name")))
	})
	return all
}
