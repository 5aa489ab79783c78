package compute

import (
	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/topology"
)

const maxBackups = 3

// The drawbacks of a backup parent, the least first.
const (
	newBridge = 1 << iota
	otherGateway
	sharesParent // it is lost with the node's own parent
	notHigher    // an agent needs a new epoch before it can join one that is no nearer the root
	weakLink
	mustNotRelay
)

type backup struct {
	node, drawbacks int
	cost            float64
}

func (a backup) before(b backup) bool {
	return a.drawbacks < b.drawbacks || a.drawbacks == b.drawbacks && a.cost < b.cost
}

// addBackups ranks each node's other neighbours by their drawbacks, then by the cost of the path through them.
func addBackups(backups map[topology.NodeID][]topology.NodeID, pt *part, dist []float64, size []int) {
	g, t := pt.whole, pt.tree
	place := make([]int, g.N())
	for i, v := range t.Order {
		place[v] = i
	}
	under := func(v, top int) bool { return place[v] >= place[top] && place[v] < place[top]+size[top] }
	names := make([]topology.NodeID, 0, maxBackups*g.N())
	for v, parent := range t.Parent {
		if parent == graph.None {
			continue
		}
		best := make([]backup, 0, maxBackups+1)
		for _, a := range g.Adj[v] {
			u := a.To
			if u == parent || under(u, v) {
				continue
			}
			drawbacks := flag(newBridge, !pt.problem.Forest && t.Degree[u] < 2) |
				flag(otherGateway, t.Root[u] != t.Root[v]) |
				flag(sharesParent, under(u, parent)) |
				flag(notHigher, t.Depth[u] >= t.Depth[v]) |
				flag(weakLink, a.Cost > pt.problem.WeakLink) |
				flag(mustNotRelay, g.Nodes[u].Leaf)
			best = append(best, backup{u, drawbacks, dist[u] + a.Cost})
			for i := len(best) - 1; i > 0 && best[i].before(best[i-1]); i-- {
				best[i], best[i-1] = best[i-1], best[i]
			}
			best = best[:min(len(best), maxBackups)]
		}
		for _, b := range best {
			names = append(names, g.Nodes[b.node].ID)
		}
		if len(best) > 0 {
			backups[g.Nodes[v].ID], names = names[:len(best):len(best)], names[len(best):]
		}
	}
}

func flag(bit int, set bool) int {
	if set {
		return bit
	}
	return 0
}
