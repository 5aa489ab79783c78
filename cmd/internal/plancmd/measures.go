package plancmd

import (
	"fmt"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/topology"
)

// measure is one way to compare plans.
type measure struct {
	name string
	of   func(*compute.Plan) float64
}

// valueNames says what each objective's value is.
var valueNames = map[string]string{
	"mab": "Cost of relays", "forest": "Total flow", "balance": "Peak load over uplink capacity",
	"mst": "Cost of links", "diameter": "Cost of links", "hops": "Cost of links", "degree": "Cost of links",
	"mmp": "Longest path cost", "map": "Mean path cost", "mmbp": "Most relays on a path", "mabp": "Mean relays on a path",
}

// measures lists what to compare, the objective's own value first.
func (a *answer) measures() []measure {
	all := []measure{
		{"Relays", func(p *compute.Plan) float64 { return float64(len(p.Bridges)) }},
		{"Mean path cost", func(p *compute.Plan) float64 { return p.Metrics.MAP }},
		{"Longest path cost", func(p *compute.Plan) float64 { return p.Metrics.MMP }},
	}
	if a.isForest() {
		all = []measure{{"Busiest gateway's load", peakLoad}, {"Mean path cost to a gateway", meanFlow}}
	}
	if a.plan.Objective == "forest" {
		all = append(all, measure{"Least fair gateway (1 is even)", leastFairness})
	}
	if a.plan.Objective == "throughput" {
		name := "Fair rate, Mbit/s"
		if slices.ContainsFunc(a.mesh.Nodes, func(n topology.Node) bool { return n.Demand != nil && *n.Demand != 1 && *n.Demand != 0 }) {
			name = "Fair rate for a demand of 1, Mbit/s"
		}
		return append([]measure{{name, func(p *compute.Plan) float64 { return p.Rate }}}, all...)
	}
	value := measure{valueNames[a.plan.Objective], func(p *compute.Plan) float64 { return p.Value }}
	// With no prices or capacities, these two values are plain counts.
	plain := a.plan.Objective == "mab" || a.plan.Objective == "balance"
	for _, p := range []*compute.Plan{a.plan, a.shortest, a.before} {
		plain = plain && (p == nil || p.Value == all[0].of(p))
	}
	if plain {
		return all
	}
	if value.name == "" {
		value.name = "Value of " + a.plan.Objective
	}
	return append([]measure{value}, slices.DeleteFunc(all, func(m measure) bool { return m.name == value.name })...)
}

func peakLoad(p *compute.Plan) (peak float64) {
	for _, g := range p.Gateways {
		peak = max(peak, g.Load)
	}
	return peak
}

func meanFlow(p *compute.Plan) float64 {
	demand := 0.0
	for _, g := range p.Gateways {
		demand += g.Load
	}
	if demand == 0 {
		return 0
	}
	return p.Flow / demand
}

func leastFairness(p *compute.Plan) float64 {
	least := 1.0
	for _, g := range p.Gateways {
		least = min(least, g.Fairness)
	}
	return least
}

// size describes the mesh in a phrase.
func (a *answer) size() string {
	words := []string{display.Quantity(len(a.mesh.Nodes), "node"), display.Quantity(len(a.mesh.Links), "link")}
	trees := 0
	for _, parent := range a.plan.Parents {
		if parent == "" {
			trees++
		}
	}
	if a.isForest() {
		words = append(words, display.Quantity(len(a.plan.Gateways), "gateway"))
	} else if trees > 1 {
		words = append(words, display.Quantity(trees, "separate part"))
	}
	return strings.Join(words, ", ")
}

// quality says how far the plan may be from the best.
func (a *answer) quality() string {
	name := a.measures()[0].name
	switch p := a.plan; {
	case len(p.Breaches) > 0:
		return "The plan breaks a constraint: " + printable.String(p.Breaches[0].Message) + "."
	case p.Rate > 0 && p.Bound != nil && *p.Bound > 0:
		return fmt.Sprintf("%s: %.0f%% more than shortest paths give; no routing can exceed %s.\nWhere the map is silent, links count as radios of 20 Mbit/s on one channel.",
			name, 100*(p.Rate/a.shortest.Rate-1), display.Figure(p.Rate*p.Value / *p.Bound))
	case p.Optimal:
		return fmt.Sprintf("%s: %s is optimal within the constraints.", name, display.Figure(p.Value))
	case p.Gap != nil:
		return fmt.Sprintf("%s: no plan can beat %s, a gap of %.1f%%.", name, display.Figure(*p.Bound), 100**p.Gap)
	}
	return name + ": no lower bound is known."
}

// weakLinks sums the costs of the lossy links that p uses. Avoiding them can cost a plan its lead.
func (a *answer) weakLinks(p *compute.Plan) (cost float64) {
	for _, l := range a.mesh.Links {
		if a.mesh.Metric == topology.MetricETX && l.Cost > compute.DefaultWeakLink && p.Child(l) != "" {
			cost += l.Cost
		}
	}
	return cost
}

// displayName gives a node's label and id, safe for a terminal.
func displayName(n topology.Node) string {
	const longest = 48
	if n.Label == "" || n.Label == string(n.ID) {
		return printable.Short(n.ID, longest)
	}
	return printable.Short(n.Label, longest) + " (" + printable.Short(n.ID, longest) + ")"
}
