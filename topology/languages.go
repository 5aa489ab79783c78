package topology

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/copse-mesh/copse/topology/internal/formats"
)

func (b *builder) decodeGraphML(text string) error {
	b.format = "graphml"
	doc, err := formats.GraphML(text, b.budget)
	if err != nil {
		return err
	}
	return b.addDocument(doc)
}

func (b *builder) decodeGML(text string) error {
	b.format = "gml"
	doc, err := formats.GML(text, b.budget)
	if err != nil {
		return err
	}
	if h := b.link.lookUp("value"); h.meaning == unknown { // Gephi's name for the weight
		h.meaning, h.rank = isCost, 99
	}
	b.nameByLabels(doc)
	return b.addDocument(doc)
}

// nameByLabels replaces GML's ids, which are only numbers, if the labels can serve.
func (b *builder) nameByLabels(doc *formats.Document) {
	labels, taken := make(map[string]string, len(doc.Nodes)), make(map[string]bool, len(doc.Nodes))
	for _, n := range doc.Nodes {
		label := n.Get("label")
		if label == "" || len(label) > b.budget.Name || taken[label] || n.ID == "" {
			return
		}
		labels[n.ID], taken[label] = label, true
	}
	for i, n := range doc.Nodes {
		doc.Nodes[i].ID = labels[n.ID]
	}
	for i, e := range doc.Edges {
		doc.Edges[i].Source, doc.Edges[i].Target = cmp.Or(labels[e.Source], e.Source), cmp.Or(labels[e.Target], e.Target)
	}
}

// decodeDOT knows the habits of olsrd's dot_draw and of batadv-vis. Both label a
// link with its ETX, and draw networks or clients as if they were nodes.
func (b *builder) decodeDOT(text string) error {
	b.format = "dot"
	doc, err := formats.DOT(text, b.budget)
	if err != nil {
		return err
	}
	b.ownOutput = doc.Name == "copse"
	fromDaemon := doc.Name == "topology"
	attached, routers := map[string]bool{}, map[string]bool{}
	var gateways []NodeID
	edges := doc.Edges[:0]
	for _, e := range doc.Edges {
		routers[e.Source] = true
		label := e.Get("label")
		if label == "HNA" || label == "TT" {
			attached[e.Target], fromDaemon = true, true
			if strings.HasSuffix(e.Target, "/0") || strings.HasSuffix(e.Target, "/0.0.0.0") {
				gateways = append(gateways, NodeID(e.Source))
			}
			continue
		}
		routers[e.Target], edges = true, append(edges, e)
	}
	nodes := doc.Nodes[:0]
	for _, n := range doc.Nodes {
		primary, clustered := strings.CutPrefix(n.Group, "cluster_")
		switch {
		case attached[n.ID] && !routers[n.ID]:
			b.noteNode(attachedNetwork, NodeID(n.ID))
		case clustered && n.Get("peripheries") == "2" && strings.Count(primary, ":") == 5:
			b.addAlias(NodeID(n.ID), NodeID(primary))
		default:
			fromDaemon = fromDaemon || clustered && primary == n.ID
			nodes = append(nodes, n)
		}
	}
	doc.Nodes, doc.Edges = nodes, edges
	if h := b.link.lookUp("label"); h.meaning == unknown {
		if h.telling = true; labelsAreCosts(edges) {
			h.meaning, h.rank, h.etx = isCost, 99, fromDaemon
			if !fromDaemon {
				b.list(guessedColumn, `"label" as the cost`)
			}
		}
	}
	err = b.addDocument(doc)
	for _, id := range gateways {
		b.makeGateway(id, routeGateway)
	}
	return err
}

func labelsAreCosts(edges []formats.Element) (found bool) {
	for _, e := range edges {
		if label := e.Get("label"); label != "" {
			if _, err := parseCost(label); err != nil {
				return false
			}
			found = true
		}
	}
	return found
}

func (b *builder) addDocument(doc *formats.Document) error {
	about := formats.Element{Attrs: doc.Attrs}
	b.graph.Label = strings.Clone(cmp.Or(about.Get("label"), about.Get("name")))
	b.graph.Metric = strings.Clone(strings.ToLower(about.Get("metric")))
	for range doc.Skipped {
		b.note(otherGraph, "the second")
	}
	o := object{err: new(error)}
	for _, n := range doc.Nodes {
		id := NodeID(n.ID)
		err := errors.New("this node has no id; add one")
		if id != "" {
			o.adopt(n, "label")
			err = b.addEntry(id, b.node.load(object{}, o), b.position(id, o))
		}
		if err != nil {
			return at(n.Offset, fmt.Errorf("node %s: %w", quoted(id), err))
		}
	}
	for _, e := range doc.Edges {
		l := Link{Source: NodeID(e.Source), Target: NodeID(e.Target), ID: LinkID(e.ID)}
		if l.Source == "" || l.Target == "" {
			return at(e.Offset, errors.New("this edge lacks its source or its target; add it, or remove the edge"))
		}
		if b.leavesMap(l, e.Offset) {
			continue
		}
		o.adopt(e, "")
		if err := b.addLinkEntry(l, b.link.load(object{}, o)); err != nil {
			return at(e.Offset, fmt.Errorf("the link from %s to %s: %w", quoted(l.Source), quoted(l.Target), err))
		}
	}
	return nil
}

// adopt makes o hold an element's attributes, but for a label that only repeats its id.
func (o *object) adopt(e formats.Element, label string) {
	o.members = o.members[:0]
	for _, a := range e.Attrs {
		if a.Name != label || a.Value != e.ID {
			o.members = append(o.members, member{a.Name, gjson.Result{Type: gjson.String, Str: a.Value, Raw: a.Value, Index: -1}})
		}
	}
}
