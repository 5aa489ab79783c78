package compute

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// breaches lists what a part's plan breaks: the rules common to all objectives, then the objective's own.
func (j *job) breaches(pt *part) (all []Breach) {
	found := slices.Concat(pt.relayBreaches(), pt.pinBreaches(), pt.weakBreaches(), pt.result.Breaches)
	for _, b := range pt.score.Breaches {
		if !slices.ContainsFunc(pt.result.Breaches, func(r search.Breach) bool { return r.Constraint == b.Constraint }) {
			found = append(found, b)
		}
	}
	for _, b := range found {
		all = append(all, Breach{b.Constraint, b.Impossible || pt.onlyPlan, ids(pt.whole, b.Nodes), b.Message, b.WorkingLimit})
	}
	return all
}

func (pt *part) relayBreaches() (found []search.Breach) {
	p, t := pt.problem, pt.tree
	for v, n := range p.Nodes {
		relays := t.Degree[v] > 1 || p.Forest && t.Parent[v] == graph.None && t.Degree[v] > 0
		if !relays || !pt.drained[v] && !neverBridges(p, v) {
			continue
		}
		b := search.Breach{Constraint: "drained", Impossible: !n.Leaf, Nodes: []int{v}}
		b.Message = fmt.Sprintf("node %q is drained, but serves others", n.ID)
		if neverBridges(p, v) {
			b.Constraint, b.Message = "can_bridge", fmt.Sprintf("node %q may not relay, but serves others", n.ID)
		}
		if b.Impossible {
			b.Message += " that have no other way"
		}
		found = append(found, b)
	}
	return found
}

func (pt *part) pinBreaches() (found []search.Breach) {
	nodes := pt.whole.Nodes
	for v, gateway := range pt.problem.Pinned {
		if root := pt.tree.Root[v]; gateway != graph.None && root != gateway {
			found = append(found, search.Breach{
				Constraint: "pinned", Nodes: []int{v},
				Message: fmt.Sprintf("node %q is pinned to gateway %q, but uses %q", nodes[v].ID, nodes[gateway].ID, nodes[root].ID),
			})
		}
	}
	return found
}

// weakBreaches finds the weak links that the search was denied. Only parents from elsewhere have any.
func (pt *part) weakBreaches() (found []search.Breach) {
	p, t := pt.problem, pt.tree
	if p.Graph == pt.whole {
		return nil
	}
	for v, u := range t.Parent {
		if t.Cost[v] <= p.WeakLink {
			continue
		}
		if _, allowed := p.Arc(v, u); !allowed {
			found = append(found, search.Breach{
				Constraint: "weak_link", Nodes: []int{v},
				Message: fmt.Sprintf("the link from %q to %q costs %.3g, and there is a better way", p.Nodes[v].ID, p.Nodes[u].ID, t.Cost[v]),
			})
		}
	}
	return found
}
