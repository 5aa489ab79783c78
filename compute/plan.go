package compute

import (
	"encoding/json"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// Plan is a tree for each connected part of a mesh, or a forest with a root at
// each gateway, and what an operator should know about it.
type Plan struct {
	Objective string `json:"objective"`
	// Algorithm is "repair" after [Options.RepairOnly], and empty from [Evaluate].
	Algorithm string `json:"algorithm,omitempty"`

	// Value is what the objective minimises.
	Value float64 `json:"value"`
	// Bound, where one is known, is a value that no plan within the constraints can beat.
	Bound *float64 `json:"bound,omitempty"`
	// Gap is (Value - Bound) / Bound; nil without a bound, or where the plan has breaches.
	Gap *float64 `json:"gap,omitempty"`
	// Optimal means that the value is proven to be the least.
	Optimal bool    `json:"optimal"`
	Metrics Metrics `json:"metrics"`
	// Rate is, for "throughput", the geometric mean of the fair rates in Mbit/s for a unit of
	// demand. No plan can exceed Rate times Value over Bound.
	Rate float64 `json:"rate,omitempty"`
	// Flow is the sum, over nodes, of demand times the cost of the path to the root.
	Flow float64 `json:"flow"`
	// Moved counts the nodes whose parent differs from [Options.Previous].
	Moved int `json:"moved,omitempty"`

	// Breaches lists the constraints that the plan does not meet. A plan
	// breaks a constraint sooner than leave a node out.
	Breaches []Breach `json:"breaches,omitempty"`
	Warnings []string `json:"warnings,omitempty"`

	// Gateways is empty unless the plan is a forest.
	Gateways []Gateway `json:"gateways,omitempty"`
	// Unreachable lists the nodes of a forest that have no path to a gateway.
	Unreachable []topology.NodeID `json:"unreachable,omitempty"`
	// Bridges lists the relays: the nodes with more than one link in the plan.
	Bridges []topology.NodeID `json:"bridges,omitempty"`
	// CutNodes and CutLinks would each split the mesh if lost, whatever the plan. A link with a parallel one is no cut.
	CutNodes []topology.NodeID `json:"cut_nodes,omitempty"`
	CutLinks []Link            `json:"cut_links,omitempty"`

	// Parents holds every node of the mesh.
	Parents Parents `json:"parents"`
	// ParentLinks names the link that a node uses to its parent, if that link has an ID or is one
	// of several between them. "throughput" chooses by rates and channels, "degree" by systems, and
	// "balance" and "forest" take the cheapest that carries the load. The rest take the cheapest.
	ParentLinks ParentLinks `json:"parent_links,omitempty"`
	// Backups lists up to three other parents for a node, best first, none from its own subtree.
	Backups map[topology.NodeID][]topology.NodeID `json:"backups,omitempty"`
	// GatewayOf gives the gateway of each node that has one. A gateway is its own.
	GatewayOf map[topology.NodeID]topology.NodeID `json:"gateway_of,omitempty"`
	// Systems gives the equipment for each link, where the objective chooses any.
	Systems []LinkSystem `json:"systems,omitempty"`
}

// Parents maps each node to its parent. A node with none maps to the empty id, which is null in JSON.
type Parents map[topology.NodeID]topology.NodeID

// MarshalJSON implements [json.Marshaler].
func (p Parents) MarshalJSON() ([]byte, error) {
	nullable := make(map[topology.NodeID]*topology.NodeID, len(p))
	for id, parent := range p {
		nullable[id] = nil
		if parent != "" {
			nullable[id] = &parent
		}
	}
	return json.Marshal(nullable)
}

// Metrics holds Morgan and Grout's six measures. Paths run between all pairs of nodes that share a tree.
type Metrics struct {
	MAB  float64 `json:"mab"`  // cost of the relays
	MST  float64 `json:"mst"`  // cost of the links
	MMP  float64 `json:"mmp"`  // longest path, in link cost
	MAP  float64 `json:"map"`  // mean path, in link cost
	MMBP float64 `json:"mmbp"` // longest path, in the cost of the relays that it crosses
	MABP float64 `json:"mabp"` // mean path, likewise
}

// Gateway is what a forest asks of one gateway.
type Gateway struct {
	ID topology.NodeID `json:"id"`
	// Nodes counts the routers that it serves and Load sums their demand, its own included.
	Nodes int     `json:"nodes"`
	Load  float64 `json:"load"`
	// Capacity is the uplink's; zero is unknown.
	Capacity float64 `json:"capacity,omitempty"`
	// Fairness is Jain's index over its branches.
	Fairness float64 `json:"fairness"`
}

// Link names a link by its ends.
type Link struct {
	Source topology.NodeID `json:"source"`
	Target topology.NodeID `json:"target"`
}

// LinkSystem is the equipment for the link from a node (Source) to its parent (Target).
type LinkSystem struct {
	Link
	Name string  `json:"name"`
	Cost float64 `json:"cost"`
}

// Breach is a constraint that a plan does not meet.
type Breach struct {
	// Constraint is "can_bridge", "drained", "pinned", "weak_link", "capacity",
	// "fairness", "detour", "max_diameter", "max_hops" or "max_degree".
	Constraint string `json:"constraint"`
	// Impossible means that no plan could meet it; otherwise a longer search might.
	Impossible bool              `json:"impossible"`
	Nodes      []topology.NodeID `json:"nodes,omitempty"`
	Message    string            `json:"message"`
	// WorkingLimit is, for a limit on diameter, hops or degree, the smallest
	// that this plan meets. It is zero where no larger limit would help.
	WorkingLimit int `json:"working_limit,omitempty"`
}

// Improves reports whether p is clearly better than old, a plan for the same
// mesh and objective: it is less in breach; or as much, and has a value lower
// by the fraction margin; or no higher a value, and that much less flow.
func (p *Plan) Improves(old *Plan, margin float64) bool {
	if order := slices.Compare(p.inBreach(), old.inBreach()); order != 0 {
		return order < 0
	}
	return search.Below(p.Value, old.Value*(1-margin)) ||
		!search.Below(old.Value, p.Value) && search.Below(p.Flow, old.Flow*(1-margin))
}

// inBreach weighs breaches as the searches do, gravest first: a limit on
// diameter, hops or degree is the first to give way, and by as little as it can.
func (p *Plan) inBreach() []int {
	var others, workingLimit, overLimit int
	for _, b := range p.Breaches {
		if b.WorkingLimit == 0 {
			others += max(1, len(b.Nodes))
		} else {
			workingLimit, overLimit = workingLimit+b.WorkingLimit, overLimit+len(b.Nodes)
		}
	}
	return []int{others, workingLimit, overLimit}
}
