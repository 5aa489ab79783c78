package planner

import (
	"slices"

	"github.com/copse-mesh/copse/compute"
)

// prefers chooses between two forests by their overloads, where those differ and
// nothing graver does. Otherwise it returns the verdict on their other merits.
func (s search) prefers(pr problem, found, base *compute.Plan, onOtherMerits bool) bool {
	// As in the searches, only fairness yields to capacity.
	a, b := &compute.Plan{Breaches: without(found.Breaches, "fairness")}, &compute.Plan{Breaches: without(base.Breaches, "fairness")}
	if a.Improves(b, 0) || b.Improves(a, 0) {
		return a.Improves(b, 0)
	}
	switch after, before := pr.overload(found), pr.overload(base); {
	case after < before*(1-s.margin):
		return true
	case after > before*(1+anyGain):
		return false
	}
	return onOtherMerits
}

// overload sums the demand that a forest puts on links beyond their capacity and its slack.
func (pr problem) overload(plan *compute.Plan) (excess float64) {
	if pr.opts.Objective == ByTraffic {
		return 0 // its value allows for capacities
	}
	load := make(map[id]float64, len(pr.graph.Nodes))
	for _, n := range pr.graph.Nodes {
		for v := n.ID; plan.Parents[v] != ""; v = plan.Parents[v] {
			load[v] += demand(n)
		}
	}
	for _, l := range pr.graph.Links {
		if l.Capacity > 0 {
			excess += max(0, load[plan.Child(l)]-l.Capacity*Slack)
		}
	}
	return excess
}

func without(breaches []compute.Breach, constraint string) []compute.Breach {
	return slices.DeleteFunc(slices.Clone(breaches), func(b compute.Breach) bool { return b.Constraint == constraint })
}
