package topology

import (
	"cmp"
	"errors"
	"math"

	"github.com/tidwall/gjson"
)

func isNodesJSON(doc object) bool { return doc.first("nodes").has("nodeinfo") }

// decodeHopglass reads the graph.json of hopglass and of older meshviewers,
// with their nodes.json if that is given.
func (b *builder) decodeHopglass(doc object) error {
	b.format, b.graph.Metric = "hopglass", MetricETX
	graph, nodes := doc, doc
	if b.companion != nil {
		if nodes = *b.companion; !doc.has("batadv") {
			graph, nodes = nodes, graph
		}
		if b.companion = nil; !graph.has("batadv") || !isNodesJSON(nodes) {
			return errNotAPair
		}
	}
	if !graph.has("batadv") {
		return errors.New("this is a map's nodes.json, which has no links; give the graph.json beside it as a second file")
	}
	b.decodeNodesJSON(nodes)
	if *nodes.err == nil {
		b.decodeGraphJSON(graph.child("batadv"))
	}
	if err := cmp.Or(*nodes.err, *graph.err); err != *doc.err { //nolint:errorlint // which document it came from
		return &companionError{err}
	}
	return *doc.err
}

var errNotAPair = errors.New("two files are read together only if they are a map's nodes.json and graph.json")

// companionError is a fault in the second file.
type companionError struct{ error }

func (b *builder) decodeNodesJSON(doc object) {
	visit := func(o object) error {
		info, flags, statistics := o.child("nodeinfo"), o.child("flags"), o.child("statistics")
		id := info.id("node_id")
		if !flags.boolean("online", true) {
			return b.dropOffline(id)
		}
		n := Node{
			ID:       id,
			Label:    info.text("hostname"),
			Gateway:  flags.boolean("gateway", false),
			Position: b.position(id, info.child("location")),
		}
		b.node.mention(flags)
		b.addWayOut(id, statistics)
		b.countClients(&n, b.clients(statistics))
		return b.addNode(n)
	}
	b.node.expect("online", "gateway")
	if list := doc.get("nodes"); list.IsObject() { // version 1 has them by id
		list.ForEach(func(_, v gjson.Result) bool {
			o := object{err: doc.err}
			o.load(v)
			doc.fail(v.Index, visit(o))
			return *doc.err == nil
		})
		return
	}
	doc.limit("nodes", b.budget.CheckNodes)
	doc.each("nodes", visit)
}

func (b *builder) decodeGraphJSON(graph object) {
	graph.limit("nodes", b.budget.CheckNodes)
	graph.limit("links", b.budget.CheckLinks)
	graph.require("links")
	var ids []NodeID
	graph.each("nodes", func(o object) (err error) {
		id := NodeID(o.text("node_id"))
		if id == "" {
			id = o.id("id")
		}
		b.addAlias(NodeID(o.text("id")), id)
		if ids = append(ids, id); !b.offline[id] {
			_, err = b.intern(id)
		}
		return err
	})
	b.link.expect("tq", "vpn")
	graph.each("links", func(o object) error {
		end := func(name string) NodeID {
			i := o.quantity(name)
			if i == nil || *i != math.Trunc(*i) || *i >= float64(len(ids)) {
				o.fail(o.offset, errors.New(`this link's "`+name+`" is not a place in the list of nodes`))
				return ""
			}
			return ids[int(*i)]
		}
		l := Link{Source: end("source"), Target: end("target"), Cost: 1, Type: o.text("type")}
		if !b.has(l.Source) || !b.has(l.Target) {
			b.noteLink(danglingLink, l.Source, l.Target)
			return nil
		}
		if b.link.mention(o); o.boolean("vpn", false) {
			l.Type = vpnType
		}
		switch tq := o.number("tq", parseCost); {
		case tq == nil:
			b.noteLink(missingCost, l.Source, l.Target)
		case *tq < 1: // a few servers write the quality itself, and not its inverse
			l.Cost = etx(*tq, 1)
		default:
			l.Cost = liveETX(*tq)
		}
		return b.addLink(report{Link: l})
	})
}
