package topology

import (
	"cmp"
	"errors"
	"strings"

	"github.com/copse-mesh/copse/topology/internal/formats"
)

// builder applies the rules that all formats share. A decoder gives it nodes
// and aliases first, and then links.
type builder struct {
	tally
	opts   ReadOptions
	budget *formats.Budget
	format string
	graph  Graph

	index   map[NodeID]int32
	aliases map[NodeID]NodeID
	links   linkSet
	offline map[NodeID]bool
	mute    muteEnds
	waysOut []wayOut
	sites   siteNames
	border  border

	node, link entry
	chosen     choices
	// companion is the second file, until a decoder takes it.
	companion *object
	// etxScale is the cost that the file gives to an ETX of 1.
	etxScale      float64
	ownOutput     bool
	lastMisplaced NodeID
}

func newBuilder(opts ReadOptions) *builder {
	b := &builder{
		opts: opts, budget: opts.Limits.budget(), index: map[NodeID]int32{}, aliases: map[NodeID]NodeID{}, links: newLinkSet(), offline: map[NodeID]bool{},
		mute: muteEnds{zeros: map[NodeID]int{}}, chosen: choices{opts.Fields, map[string]bool{}}, etxScale: 1,
	}
	b.node.vocabulary, b.link.vocabulary = newVocabulary(nodeWords, &b.chosen, b.budget), newVocabulary(linkWords, &b.chosen, b.budget)
	return b
}

// addNode lists a node. A repeat fills in what earlier entries left out.
func (b *builder) addNode(n Node) error {
	_, repeated := b.index[n.ID]
	if repeated {
		b.noteNode(repeatedNode, n.ID)
	}
	i, err := b.intern(n.ID)
	if err != nil {
		return err
	}
	have := &b.graph.Nodes[i]
	have.Label = cmp.Or(have.Label, strings.Clone(n.Label))
	have.Gateway = have.Gateway || n.Gateway
	have.NeverBridge = have.NeverBridge || n.NeverBridge
	have.UplinkCapacity = cmp.Or(have.UplinkCapacity, n.UplinkCapacity)
	have.Clients = cmp.Or(have.Clients, n.Clients)
	have.Demand = cmp.Or(have.Demand, n.Demand)
	have.BridgeCost = cmp.Or(have.BridgeCost, n.BridgeCost)
	have.Position = cmp.Or(have.Position, n.Position)
	return nil
}

// intern returns the index of a node, adding it if need be.
func (b *builder) intern(id NodeID) (int32, error) {
	if i, ok := b.index[id]; ok {
		return i, nil
	}
	if err := b.admit(id); err != nil {
		return 0, err
	}
	id = NodeID(strings.Clone(string(id))) // or the graph would keep the whole file alive
	i := int32(len(b.graph.Nodes))
	b.index[id] = i
	b.graph.Nodes = append(b.graph.Nodes, Node{ID: id})
	return i, nil
}

// admit checks that there is room for one more node, online or not.
func (b *builder) admit(id NodeID) error {
	return cmp.Or(b.budget.CheckNodes(len(b.graph.Nodes)+len(b.offline)+1), b.budget.CheckName(string(id)))
}

// addAlias records another name of a node. The first claim to a name holds. The budget keeps any refusal.
func (b *builder) addAlias(alias, id NodeID) {
	if _, taken := b.aliases[alias]; !taken && alias != id && id != "" && alias != "" &&
		cmp.Or(b.budget.CheckName(string(id)), b.budget.CheckAliases(len(b.aliases)+1)) == nil {
		b.aliases[alias] = id
	}
}

// resolve returns the node that a name stands for. A node's own id beats an alias.
func (b *builder) resolve(name NodeID) NodeID {
	if id, ok := b.aliases[name]; ok && !b.has(name) {
		return id
	}
	return name
}

func (b *builder) has(id NodeID) bool {
	_, ok := b.index[id]
	return ok
}

func (b *builder) dropOffline(id NodeID) (err error) {
	if !b.offline[id] {
		err = b.admit(id)
	}
	b.offline[id] = true
	b.noteNode(offlineNode, id)
	return err
}

// isOffline is false for a node that another entry lists as online.
func (b *builder) isOffline(name NodeID) bool {
	return len(b.offline) > 0 && b.offline[b.resolve(name)] && !b.has(b.resolve(name))
}

// makeGateway marks a node that the given rule shows to be a gateway.
func (b *builder) makeGateway(name NodeID, by rule) {
	if i, ok := b.index[b.resolve(name)]; ok && !b.graph.Nodes[i].Gateway {
		b.graph.Nodes[i].Gateway = true
		b.noteNode(by, b.graph.Nodes[i].ID)
	}
}

// ends returns the nodes that a link joins, adding them if need be.
func (b *builder) ends(l Link) (ends [2]int32, err error) {
	for side, name := range [2]NodeID{l.Source, l.Target} {
		id := b.resolve(name)
		if id != name {
			b.noteNode(mergedAlias, name)
		}
		if ends[side], err = b.intern(id); err != nil {
			break
		}
	}
	return ends, err
}

// addLink records one report of a link.
func (b *builder) addLink(r report) error {
	ends, err := b.ends(r.Link)
	if err != nil {
		return err
	}
	if ends[0] == ends[1] {
		b.noteLink(selfLink, r.Source, r.Target)
		return nil
	}
	b.links.add(ends, r, &b.tally)
	return cmp.Or(b.budget.CheckLinks(b.links.reports), b.budget.CheckName(string(r.ID)), b.budget.CheckName(r.Type), b.budget.CheckName(r.Channel))
}

func (b *builder) finish() (*Graph, error) {
	if len(b.graph.Nodes) == 0 {
		if b.tally[offlineNode].count > 0 {
			return nil, errors.New("every node is offline; export the mesh again while it is up")
		}
		return nil, errors.New("it lists no nodes; check the command or download that made it")
	}
	if err := cmp.Or(b.chosen.checkMatched(), b.addHalfMeasured()); err != nil {
		return nil, err
	}
	if !b.ownOutput {
		b.links.pairDirections(b.graph.Nodes, &b.tally)
	}
	b.followWaysOut()
	if moreIsBetter.MatchString(fold(b.graph.Metric)) {
		b.note(doubtfulMetric, "%s", quoted(b.graph.Metric))
	}
	for _, name := range append(b.link.unused, b.node.unused...) {
		b.list(unusedField, quoted(name))
	}
	wanted, err := b.links.typeFilter(b.opts.LinkTypes)
	if err != nil {
		return nil, err
	}
	g := b.graph
	tunnelled, linked := make([]bool, len(g.Nodes)), make([]bool, len(g.Nodes))
	for l := range b.links.all() {
		source, target := g.Nodes[l.ends[0]].ID, g.Nodes[l.ends[1]].ID
		switch {
		case l.cost() == dead:
			b.noteLink(deadLink, source, target)
		case !wanted[l.kind]:
			b.noteLink(unwantedLink, source, target)
			if b.links.types[l.kind] == vpnType {
				tunnelled[l.ends[0]], tunnelled[l.ends[1]] = true, true
			}
		default:
			linked[l.ends[0]], linked[l.ends[1]] = true, true
			b.links.keep(l, source, target)
		}
	}
	g.Links = b.links.kept
	g.Nodes = b.endTunnels(tunnelled, linked)
	if len(g.Nodes) == 0 {
		return nil, errors.New("only VPN servers are left; keep the vpn link type too")
	}
	return &g, nil
}

// endTunnels makes gateways of the routers whose VPN links were dropped, and
// removes the servers at the far end.
func (b *builder) endTunnels(tunnelled, linked []bool) []Node {
	nodes := b.graph.Nodes[:0]
	for i, n := range b.graph.Nodes {
		switch {
		case tunnelled[i] && !n.Gateway:
			n.Gateway = true
			b.noteNode(vpnGateway, n.ID)
		case tunnelled[i] && !linked[i]:
			b.noteNode(vpnServer, n.ID)
			continue
		}
		nodes = append(nodes, n)
	}
	return nodes
}
