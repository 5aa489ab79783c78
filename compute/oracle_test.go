package compute_test

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

type id = topology.NodeID

// oracle judges parents the slow and obvious way. It shares no code with the planner.
type oracle struct {
	mesh             *topology.Graph
	nodes            map[id]topology.Node
	links            map[id]map[id]topology.Link
	fairness, detour float64
	// nearest is the cost of each node's best path to a gateway, where it has one.
	nearest map[id]float64
}

func newOracle(mesh *topology.Graph, opts compute.Options) *oracle {
	o := &oracle{
		mesh: mesh, nodes: map[id]topology.Node{}, links: map[id]map[id]topology.Link{}, nearest: map[id]float64{},
		fairness: or(opts.Fairness, 0.9), detour: or(opts.Detour, 3),
	}
	for _, n := range mesh.Nodes {
		o.nodes[n.ID], o.links[n.ID] = n, map[id]topology.Link{}
		if n.Gateway {
			o.nearest[n.ID] = 0
		}
	}
	for _, l := range mesh.Links {
		o.links[l.Source][l.Target], o.links[l.Target][l.Source] = l, l
	}
	for changed := true; changed; {
		changed = false
		for u, d := range maps.Clone(o.nearest) {
			for v, l := range o.links[u] {
				if old, ok := o.nearest[v]; (!ok || d+l.Cost < old) && (o.nodes[u].Gateway || !o.nodes[u].NeverBridge) {
					o.nearest[v], changed = d+l.Cost, true
				}
			}
		}
	}
	return o
}

func or(x *float64, fallback float64) float64 {
	if x == nil {
		return fallback
	}
	return *x
}

func isForest(objective string) bool { return objective == "forest" || objective == "balance" }

func near(a, b float64) bool { return math.Abs(a-b) <= 1e-7*max(1, math.Abs(a)) }

// wayUp lists v and its ancestors; nil if they form a loop.
func wayUp(parents compute.Parents, v id) (way []id) {
	for ; v != ""; v = parents[v] {
		if way = append(way, v); len(way) > len(parents) {
			return nil
		}
	}
	return way
}

func rootOf(parents compute.Parents, v id) id {
	way := wayUp(parents, v)
	return way[len(way)-1]
}

// spans checks that parents are a tree for each part, or a forest over all that can reach a gateway.
func (o *oracle) spans(parents compute.Parents, forest bool) error {
	if len(parents) != len(o.nodes) {
		return fmt.Errorf("%d of %d nodes are planned", len(parents), len(o.nodes))
	}
	for v, u := range parents {
		if _, ok := o.links[v][u]; u != "" && !ok {
			return fmt.Errorf("%s has no link to %s", v, u)
		}
		if wayUp(parents, v) == nil {
			return fmt.Errorf("%s is on a loop", v)
		}
	}
	for v, u := range parents {
		served := o.nodes[rootOf(parents, v)].Gateway
		if forest && u != "" && (o.nodes[v].Gateway || !served) {
			return fmt.Errorf("%s should have no parent", v)
		}
		for w := range o.links[v] {
			if forest && !served && o.nodes[rootOf(parents, w)].Gateway || !forest && rootOf(parents, v) != rootOf(parents, w) {
				return fmt.Errorf("%s is cut off from its neighbour %s", v, w)
			}
		}
	}
	return nil
}

func treeLinks(parents compute.Parents) map[id][]id {
	adjacent := map[id][]id{}
	for v, u := range parents {
		if u != "" {
			adjacent[v], adjacent[u] = append(adjacent[v], u), append(adjacent[u], v)
		}
	}
	return adjacent
}

// metrics walks from every node to every other.
func (o *oracle) metrics(parents compute.Parents) (m compute.Metrics) {
	adjacent, pairs := treeLinks(parents), 0.0
	var walk func(from, at id, cost, bridges float64)
	walk = func(from, at id, cost, bridges float64) {
		if from != "" {
			pairs++
			m.MMP, m.MAP, m.MMBP, m.MABP = max(m.MMP, cost), m.MAP+cost, max(m.MMBP, bridges), m.MABP+bridges
			bridges += or(o.nodes[at].BridgeCost, 1)
		}
		for _, next := range adjacent[at] {
			if next != from {
				walk(at, next, cost+o.links[at][next].Cost, bridges)
			}
		}
	}
	for v, u := range parents {
		walk("", v, 0, 0)
		if m.MST += o.links[v][u].Cost; len(adjacent[v]) > 1 {
			m.MAB += or(o.nodes[v].BridgeCost, 1)
		}
	}
	m.MAP, m.MABP = m.MAP/max(pairs, 1), m.MABP/max(pairs, 1)
	return m
}

// judgement is what the oracle makes of parents that span the mesh.
type judgement struct {
	value, flow, leastFairness float64
	load                       map[id]float64
	// broken names the constraints that the parents break, in order.
	broken []string
}

func (o *oracle) judge(objective string, parents compute.Parents) judgement {
	v := judgement{load: map[id]float64{}, leastFairness: 1}
	broken, hops := map[string]bool{}, 0.0
	for node, links := range treeLinks(parents) {
		if n := o.nodes[node]; n.NeverBridge && len(links) > 1 && (!isForest(objective) || !n.Gateway) {
			broken["can_bridge"] = true
		}
	}
	for node := range parents {
		demand, cost := or(o.nodes[node].Demand, 1), 0.0
		for _, x := range wayUp(parents, node) {
			v.load[x], cost = v.load[x]+demand, cost+o.links[x][parents[x]].Cost
		}
		v.flow, hops = v.flow+demand*cost, hops+demand*float64(len(wayUp(parents, node))-1)
		if best, ok := o.nearest[node]; ok && objective == "balance" && cost > best+o.detour+1e-7 {
			broken["detour"] = true
		}
	}
	for node, parent := range parents {
		if c := o.links[node][parent].Capacity; isForest(objective) && c > 0 && v.load[node] > c+1e-7 {
			broken["capacity"] = true
		}
		if n := o.nodes[node]; n.Gateway && isForest(objective) {
			v.value = max(v.value, v.load[node]/max(n.UplinkCapacity, 1))
			v.leastFairness = min(v.leastFairness, o.jain(parents, v.load, node))
		}
	}
	if objective == "forest" {
		if v.value = hops; v.leastFairness < o.fairness-1e-9 {
			broken["fairness"] = true
		}
	} else if !isForest(objective) {
		m := o.metrics(parents)
		v.value = map[string]float64{"mab": m.MAB, "mst": m.MST, "mmp": m.MMP, "map": m.MAP, "mmbp": m.MMBP, "mabp": m.MABP}[objective]
	}
	v.broken = slices.Sorted(maps.Keys(broken))
	return v
}

func (o *oracle) jain(parents compute.Parents, load map[id]float64, gateway id) float64 {
	var count, sum, squares float64
	for v := range o.links[gateway] {
		if parents[v] == gateway {
			count, sum, squares = count+1, sum+load[v], squares+load[v]*load[v]
		} else if len(wayUp(parents, v)) > 2 {
			count++
		}
	}
	if sum == 0 {
		return 1
	}
	return sum * sum / (count * squares)
}

// each visits every spanning tree, or gateway forest, of a connected mesh.
func (o *oracle) each(forest bool, visit func(compute.Parents)) {
	parents := compute.Parents{}
	for v := range o.nodes {
		parents[v] = ""
	}
	var assign func(i int)
	assign = func(i int) {
		if i == len(o.mesh.Nodes) {
			visit(parents)
			return
		}
		n := o.mesh.Nodes[i]
		if forest && n.Gateway || !forest && i == 0 {
			assign(i + 1)
			return
		}
		for u := range o.links[n.ID] {
			if parents[n.ID] = u; wayUp(parents, n.ID) != nil {
				assign(i + 1)
			}
		}
		parents[n.ID] = ""
	}
	assign(0)
}

// parts counts the connected parts of the mesh without a node, or without the link from it to other.
func (o *oracle) parts(without, other id) (count int) {
	seen := map[id]bool{without: other == ""}
	var visit func(id)
	visit = func(v id) {
		seen[v] = true
		for u := range o.links[v] {
			if cut := v == without && u == other || u == without && v == other; !seen[u] && !cut {
				visit(u)
			}
		}
	}
	for v := range o.nodes {
		if !seen[v] {
			count++
			visit(v)
		}
	}
	return count
}
