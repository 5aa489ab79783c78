package gateway

import "github.com/copse-mesh/copse/compute/internal/graph"

// network finds maximum flows by Dinic's method.
type network struct {
	// Pipes come in pairs: pipe i^1 is the reverse of pipe i.
	pipes []pipe
	out   [][]int
	// level is each node's distance from the source over pipes with room, or None.
	level, next []int
	tiny        float64
}

type pipe struct {
	to   int
	room float64
}

func newNetwork(nodes int, tiny float64) *network {
	return &network{out: make([][]int, nodes), tiny: tiny}
}

// add returns the number of a new pipe.
func (n *network) add(from, to int, room float64) int {
	i := len(n.pipes)
	n.pipes = append(n.pipes, pipe{to, room}, pipe{from, 0})
	n.out[from], n.out[to] = append(n.out[from], i), append(n.out[to], i+1)
	return i
}

// fill sends all that it can, and returns how much more that was. Level then marks the source's side of a minimum cut.
func (n *network) fill(source, sink int) (sent float64) {
	for {
		n.level, n.next = graph.Filled(len(n.out), graph.None), make([]int, len(n.out))
		n.level[source] = 0
		for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
			for _, i := range n.out[queue[0]] {
				if p := n.pipes[i]; p.room > n.tiny && n.level[p.to] == graph.None {
					n.level[p.to], queue = n.level[queue[0]]+1, append(queue, p.to)
				}
			}
		}
		if n.level[sink] == graph.None {
			return sent
		}
		for more := n.send(source, sink, infinity); more > 0; more = n.send(source, sink, infinity) {
			sent += more
		}
	}
}

func (n *network) send(v, sink int, most float64) float64 {
	if v == sink {
		return most
	}
	for ; n.next[v] < len(n.out[v]); n.next[v]++ {
		i := n.out[v][n.next[v]]
		if p := &n.pipes[i]; p.room > n.tiny && n.level[p.to] == n.level[v]+1 {
			if sent := n.send(p.to, sink, min(most, p.room)); sent > 0 {
				p.room -= sent
				n.pipes[i^1].room += sent
				return sent
			}
		}
	}
	return 0
}

// onward returns a node to which v sends flow, or None.
func (n *network) onward(v int) int {
	for _, i := range n.out[v] {
		if i%2 == 0 && n.pipes[i^1].room > n.tiny {
			return n.pipes[i].to
		}
	}
	return graph.None
}

// overloaded reports whether the links provably cannot carry the demand, even if it could be split.
func (r *rules) overloaded() bool {
	const largestChecked = 50_000
	if len(r.Links) > largestChecked {
		return false
	}
	source, sink, demand := r.N(), r.N()+1, 0.0
	n := newNetwork(r.N()+2, r.meanDemand*1e-12)
	for v, arcs := range r.Adj {
		if r.base[v] == graph.None {
			n.add(v, sink, infinity)
			continue
		}
		demand += r.Nodes[v].Demand
		n.add(source, v, r.Nodes[v].Demand)
		for _, a := range arcs {
			// A link that cannot carry the node's own demand is no use to it.
			if room := r.Capacity(a.Link); !r.Nodes[a.To].Leaf && room >= r.Nodes[v].Demand {
				n.add(v, a.To, room)
			}
		}
	}
	return n.fill(source, sink) < demand*(1-1e-6)
}
