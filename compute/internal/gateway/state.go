package gateway

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const none int32 = graph.None

// state is a forest under annealing, with all that is needed to price a move at once.
type state struct {
	*rules
	nodes []node
	// hubs has the gateways, in the order of Roots.
	hubs []hub
	// moves lists every way to hang a node from a neighbour.
	moves []move
	// beside lists the gateways next to each node, for the objective forest.
	beside [][]neighbour

	// flow sums load times length over the links, and the price of each node moved.
	flow float64
	// overflow sums the load beyond links' capacities.
	overflow, overflowWeight float64
	// unit is the flow of a typical node over a typical link.
	unit float64
	// A change of parent costs movePrice, and of gateway gatewayPrice for each node.
	movePrice, gatewayPrice float64
	// tiny is less than any load that matters.
	tiny float64

	// inLoad measures unfairness in load, which also rewards shedding it, and not by the index.
	inLoad bool

	record  record
	subtree []int32
	changes []change
}

type node struct {
	dist, load, limit float64
	// length and capacity are those of the link to the parent.
	length, capacity float64
	parent           int32
	// hub numbers the node's gateway, and branch is that gateway's child above it.
	hub, branch int32
	// Children form a doubly linked list.
	child, next, prev int32
	// These are none where the node has no previous place or no pin.
	oldParent, oldHub, pinnedHub int32
}

type hub struct {
	branches
	load, uplink float64
	// level is what the worst gateway is judged by: its shortfall of fairness, or its load over its uplink.
	level float64
	// allowance is the load that balance aims to stay within.
	allowance float64
	// strain measures the broken constraint in units of load, and weight prices it.
	strain, weight float64
}

type move struct {
	node, parent, link int32
	// plain means that the move can affect no gateway but the two that it is between.
	plain  bool
	length float64
}

type neighbour struct {
	gateway, hub int32
	weak         bool
}

func newState(r *rules) *state {
	s := &state{rules: r, nodes: make([]node, r.N()), hubs: make([]hub, len(r.Roots)), unit: r.meanDemand * r.meanLength, tiny: r.meanDemand * 1e-7}
	hubOf := graph.Filled(r.N()+1, none)
	for i, g := range r.Roots {
		hubOf[g+1] = int32(i)
		s.hubs[i].uplink = r.Nodes[g].Uplink
	}
	if r.fair {
		s.beside = make([][]neighbour, r.N())
	}
	pins := r.honouredPins()
	toGateway := func(a graph.Arc) bool { return hubOf[a.To+1] != none }
	for v, arcs := range r.Adj {
		plain := !r.fair || !slices.ContainsFunc(arcs, toGateway)
		n := &s.nodes[v]
		n.limit, n.hub, n.oldParent, n.oldHub, n.pinnedHub = r.limit(v), hubOf[v+1], none, none, none
		if r.Previous != nil {
			n.oldParent, n.oldHub = int32(r.Previous[v]), hubOf[r.PreviousRoot[v]+1]
		}
		if pins != nil {
			n.pinnedHub = hubOf[pins[v]+1]
		}
		for _, a := range arcs {
			u := a.To
			if r.fair && hubOf[u+1] != none && n.hub == none {
				s.beside[v] = append(s.beside[v], neighbour{int32(u), hubOf[u+1], a.Cost > r.WeakLink})
			}
			if r.mayHang(v, a) {
				s.moves = append(s.moves, move{int32(v), int32(u), int32(a.Link), plain, r.length(u, a)})
			}
		}
	}
	if r.Previous != nil {
		s.movePrice = s.unit
		s.gatewayPrice = (search.GatewayMove - 1) * s.movePrice
	}
	return s
}

// load makes parent the present forest. It also sheds the rounding errors of many moves.
func (s *state) load(parent []int) {
	t := graph.MustTree(s.Graph, parent)
	loads := t.Loads(s.Graph)
	s.flow, s.overflow = 0, 0
	for _, v := range t.Order {
		n := &s.nodes[v]
		n.load, n.parent, n.child, n.branch, n.dist = loads[v], none, none, none, 0
		if parent[v] == graph.None {
			s.hubs[n.hub].load, s.hubs[n.hub].branches = n.load, branches{}
			continue
		}
		n.length, n.capacity = s.length(v, graph.Arc{Cost: t.Cost[v]}), s.Capacity(t.Link[v])
		s.attach(int32(v), int32(parent[v]))
		s.inherit(int32(v))
		s.flow += float64(n.load*n.length) + s.parentToll(n, n.parent) + s.gatewayToll(n, n.hub)
		s.overflow += max(0, n.load-n.capacity)
		if h := &s.hubs[n.hub]; n.branch == int32(v) {
			h.sum, h.squares = h.sum+n.load, h.squares+float64(n.load*n.load)
		}
	}
	for v, gateways := range s.beside {
		for _, g := range gateways {
			s.hubs[g.hub].count += s.counts(g, s.nodes[v].parent)
		}
	}
	for i := range s.hubs {
		s.assess(&s.hubs[i])
	}
}

// counts is 1 if a node beside g with that parent is one of g's branches, and otherwise 0.
func (s *state) counts(g neighbour, parent int32) float64 {
	if parent == g.gateway || !g.weak && s.nodes[parent].parent != none {
		return 1
	}
	return 0
}

// assess brings a hub's level and strain up to date.
func (s *state) assess(h *hub) {
	if s.fair {
		h.level = shortfall(h.index(s.tiny), s.Fairness)
		h.strain = float64(h.level * s.meanDemand * float64(len(s.nodes)) / float64(len(s.hubs)))
		if s.inLoad && h.level > 0 {
			h.strain = math.Sqrt(s.Fairness*h.count*h.squares) - h.sum
		}
		return
	}
	// The square evens out gateways that are all over their allowance.
	over := max(0, h.load-h.allowance)
	h.level, h.strain = h.load/h.uplink, over+float64(10*over*over/(h.allowance+s.meanDemand))
}

func (s *state) parentToll(n *node, parent int32) float64 {
	if n.oldParent == none || n.oldParent == parent {
		return 0
	}
	return s.movePrice
}

func (s *state) gatewayToll(n *node, hub int32) float64 {
	if n.oldHub == none || n.oldHub == hub {
		return 0
	}
	return s.gatewayPrice
}

func (s *state) attach(v, parent int32) {
	n, p := &s.nodes[v], &s.nodes[parent]
	n.parent, n.prev, n.next = parent, none, p.child
	if p.child != none {
		s.nodes[p.child].prev = v
	}
	p.child = v
}

func (s *state) detach(v int32) {
	n := &s.nodes[v]
	if n.next != none {
		s.nodes[n.next].prev = n.prev
	}
	if n.prev != none {
		s.nodes[n.prev].next = n.next
	} else {
		s.nodes[n.parent].child = n.next
	}
}

// inherit takes a node's distance, gateway and branch from its parent.
func (s *state) inherit(v int32) {
	n := &s.nodes[v]
	p := &s.nodes[n.parent]
	if n.dist, n.hub, n.branch = p.dist+n.length, p.hub, p.branch; p.branch == none {
		n.branch = v
	}
}
