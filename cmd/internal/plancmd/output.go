package plancmd

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/draw"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/topology"
)

var planFormats = []string{"table", "json", "netjson", "dot", "svg", "html"}

// planOutput holds the flags that say how to show a plan.
type planOutput struct {
	format string
	all    bool
}

func (out *planOutput) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&out.format, "format", "table", "print the plan as `FORMAT`: "+strings.Join(planFormats, ", "))
	cmd.Flags().BoolVar(&out.all, "all", false, "table: list every gateway, point of failure and node")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(planFormats, cobra.ShellCompDirectiveNoFileComp))
}

// check runs before the search, so that a slip wastes no time.
func (out *planOutput) check() error {
	if !slices.Contains(planFormats, out.format) {
		return fmt.Errorf("unknown format %q; use one of %s", out.format, strings.Join(planFormats, ", "))
	}
	return nil
}

func titleOf(mesh *topology.Graph, path string) string {
	if path == "-" {
		path = "Mesh"
	}
	return cmp.Or(mesh.Label, filepath.Base(path))
}

func (out *planOutput) write(w io.Writer, path string, a *answer) error {
	title := titleOf(a.whole, path)
	switch out.format {
	case "json":
		return a.writeJSON(w)
	case "netjson":
		return a.writeNetJSON(w)
	case "dot":
		return draw.DOT(w, a.picture(title))
	case "svg":
		return draw.SVG(w, a.picture(title))
	case "html":
		return a.page(title).Write(w)
	}
	return writePlanTable(w, a, out.all)
}

func (a *answer) writeJSON(w io.Writer) error {
	type comparison struct {
		Value    float64           `json:"value"`
		Flow     float64           `json:"flow"`
		Metrics  compute.Metrics   `json:"metrics"`
		Gateways []compute.Gateway `json:"gateways,omitempty"`
	}
	type whatIf struct {
		Removed []topology.NodeID `json:"removed"`
		CutOff  []topology.NodeID `json:"cut_off"`
		Before  *comparison       `json:"before"`
	}
	compare := func(p *compute.Plan) *comparison { return &comparison{p.Value, p.Flow, p.Metrics, p.Gateways} }
	doc := struct {
		*compute.Plan
		Shortest  *comparison `json:"shortest_paths"`
		WeakSpots []weakSpot  `json:"points_of_failure,omitempty"`
		Shopping  []purchase  `json:"shopping_list,omitempty"`
		Without   *whatIf     `json:"without,omitempty"`
	}{Plan: a.plan, Shopping: shoppingList(a.plan), Shortest: compare(a.shortest), WeakSpots: findWeakSpots(a.mesh, a.isForest())}
	if a.before != nil {
		doc.Without = &whatIf{a.removed, append([]topology.NodeID{}, a.cutOff()...), compare(a.before)}
	}
	encoded, err := json.MarshalIndent(doc, "", "  ")
	if err == nil {
		_, err = w.Write(append(printable.JSON(encoded), '\n'))
	}
	return err
}

func (a *answer) writeNetJSON(w io.Writer) error {
	placements := a.placements()
	systems := map[topology.NodeID]string{}
	for _, s := range a.plan.Systems {
		systems[s.Source] = s.Name
	}
	return a.mesh.WriteNetJSON(w, topology.WriteOptions{
		Graph: topology.Properties{"objective": a.plan.Objective, "algorithm": a.plan.Algorithm, "value": a.plan.Value},
		Node: func(n topology.Node) topology.Properties {
			at := placements[n.ID]
			p := topology.Properties{"role": at.Role}
			if at.Parent != "" {
				p["parent"] = at.Parent
			}
			if at.Link != "" {
				p["parent_link"] = at.Link
			}
			if at.Gateway != "" {
				p["uses_gateway"] = at.Gateway
			}
			if backups := a.plan.Backups[n.ID]; len(backups) > 0 {
				p["backups"] = backups
			}
			return p
		},
		Link: func(l topology.Link) topology.Properties {
			child := a.plan.Child(l)
			p := topology.Properties{"in_plan": child != ""}
			if name := systems[child]; name != "" {
				p["system"] = name
			}
			return p
		},
	})
}

func (a *answer) picture(title string) draw.Picture {
	p := draw.Picture{Title: title, Graph: a.whole, Placements: a.placements()}
	headline := a.measures()[0]
	p.Caption = fmt.Sprintf("%s. %s: %s with Copse, %s with shortest paths.",
		a.size(), headline.name, display.Figure(headline.of(a.plan)), display.Figure(headline.of(a.shortest)))
	if a.before != nil {
		p.Caption = fmt.Sprintf("%s taken out, %d cut off. %s", display.Quantity(len(a.removed), "node"), len(a.cutOff()), p.Caption)
	}
	// Colours follow the whole mesh's plan, so that removing a gateway recolours no other.
	planned, shortest := gatewayLoads(a.plan), gatewayLoads(a.shortest)
	order := &answer{plan: cmp.Or(a.before, a.plan), shortest: a.shortest}
	for _, g := range order.busiestFirst() {
		p.Loads = append(p.Loads, draw.Load{Gateway: g.ID, Planned: planned[g.ID], Shortest: shortest[g.ID]})
	}
	return p
}
