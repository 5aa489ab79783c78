package topology

import (
	"cmp"
	"errors"
	"strings"
)

// builder applies the rules that all formats share. A decoder gives it nodes
// and aliases first, and then links.
type builder struct {
	tally
	opts   ReadOptions
	format string
	graph  Graph

	index   map[NodeID]int32
	aliases map[NodeID]NodeID
	links   linkSet
}

func newBuilder(opts ReadOptions) *builder {
	return &builder{opts: opts, index: map[NodeID]int32{}, aliases: map[NodeID]NodeID{}, links: newLinkSet()}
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
	if len(b.graph.Nodes) == maxNodes {
		return 0, overLimit(maxNodes, "nodes")
	}
	id = NodeID(strings.Clone(string(id))) // or the graph would keep the whole file alive
	i := int32(len(b.graph.Nodes))
	b.index[id] = i
	b.graph.Nodes = append(b.graph.Nodes, Node{ID: id})
	return i, nil
}

// addAlias records another name of a node. The first claim to a name holds.
func (b *builder) addAlias(alias, id NodeID) {
	if _, taken := b.aliases[alias]; !taken && alias != id && id != "" {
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

// addDefaultRoute makes a gateway of a node that announces a default route.
func (b *builder) addDefaultRoute(name NodeID) {
	if i, ok := b.index[b.resolve(name)]; ok && !b.graph.Nodes[i].Gateway {
		b.graph.Nodes[i].Gateway = true
		b.noteNode(routeGateway, b.graph.Nodes[i].ID)
	}
}

// addLink records one report of a link, adding its ends as nodes if need be.
func (b *builder) addLink(r report) error {
	var ends [2]int32
	for side, name := range [2]NodeID{r.Source, r.Target} {
		id := b.resolve(name)
		if id != name {
			b.noteNode(mergedAlias, name)
		}
		var err error
		if ends[side], err = b.intern(id); err != nil {
			return err
		}
	}
	if ends[0] == ends[1] {
		b.noteLink(selfLink, r.Source, r.Target)
		return nil
	}
	return b.links.add(ends, r, &b.tally)
}

func (b *builder) finish() (*Graph, error) {
	if len(b.graph.Nodes) == 0 {
		if b.tally[offlineNode].count > 0 {
			return nil, errors.New("every node is offline; export the mesh again while it is up")
		}
		return nil, errors.New("it lists no nodes; check the command or download that made it")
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
			b.links.keep(l, source, target, &b.tally)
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
