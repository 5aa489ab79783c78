package compute

import (
	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// ParentLinks maps a node to the [topology.Link.Identity] of its link to its parent.
type ParentLinks map[topology.NodeID]topology.LinkID

// Child returns the node that reaches its parent over l, or the empty id if the plan does not use l.
func (p *Plan) Child(l topology.Link) topology.NodeID { return child(l, p.Parents, p.ParentLinks) }

func child(l topology.Link, parents Parents, links ParentLinks) topology.NodeID {
	for _, ends := range [2][2]topology.NodeID{{l.Source, l.Target}, {l.Target, l.Source}} {
		if id := links[ends[0]]; parents[ends[0]] == ends[1] && (id == "" || id == l.Identity()) {
			return ends[0]
		}
	}
	return ""
}

// recallLinks marks the links that [Options.ParentLinks] names between these parents and their children.
func (j *job) recallLinks(parents Parents) {
	for _, b := range j.bundles {
		for _, l := range b.Links {
			if j.opts.ParentLinks[child(*l, parents, j.opts.ParentLinks)] != "" {
				b.InForce = l
			}
		}
	}
}

// chooseLinks says which of parallel links the part's tree uses.
func (j *job) chooseLinks(pt *part, whole *search.Problem) {
	switch {
	case len(whole.Bundles) == 0:
	case pt.result.Links != nil:
		pt.tree.UseAll(pt.result.Links)
	case j.objective.ChooseLinks == nil || j.algorithm.Name == shortest:
		search.CheapestLinks(whole, pt.tree)
	default:
		j.objective.ChooseLinks(whole, pt.tree)
	}
}

func (p *Plan) addParentLinks(pt *part) {
	g, t := pt.whole, pt.tree
	for v, link := range t.Link {
		if link == graph.None {
			continue
		}
		if l := t.Used(g, v); l.ID != "" || pt.problem.Bundles[g.Links[link].Source] != nil {
			if p.ParentLinks == nil {
				p.ParentLinks = ParentLinks{}
			}
			p.ParentLinks[g.Nodes[v].ID] = l.Identity()
		}
	}
}
