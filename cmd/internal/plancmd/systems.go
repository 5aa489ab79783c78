package plancmd

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/cmd/internal/equipment"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/topology"
)

// systemFlags are the flags of copse plan that concern equipment. They apply to the objective degree.
type systemFlags struct {
	catalogue, model string
}

func (s *systemFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.catalogue, "systems", "", "degree: choose each link's radio from the catalogue in `FILE`")
	cmd.Flags().StringVar(&s.model, "write-lp", "", "degree: also write the integer program to `FILE`, in the LP format")
}

// apply returns the mesh with the catalogue's systems on its links, and writes its model if asked to.
func (s *systemFlags) apply(mesh *topology.Graph, removed []topology.NodeID, opts compute.Options) (*topology.Graph, error) {
	if opts.Objective != "degree" {
		return mesh, nil
	}
	if s.catalogue != "" {
		catalogue, err := equipment.ReadFile(s.catalogue)
		if err == nil {
			mesh, err = catalogue.Equip(mesh)
		}
		if err != nil {
			return nil, fmt.Errorf("--systems: %w", err)
		}
	} else if opts.MaxDegree == 0 && !slices.ContainsFunc(mesh.Links, func(l topology.Link) bool { return len(l.Systems) > 0 }) {
		return nil, errors.New(`objective "degree" needs --max-degree D, --systems FILE, or links that list their systems`)
	}
	if s.model != "" {
		var model bytes.Buffer
		err := compute.WriteLP(&model, withoutNodes(mesh, removed), opts)
		if err == nil {
			err = os.WriteFile(s.model, model.Bytes(), 0o666)
		}
		if err != nil {
			return nil, fmt.Errorf("--write-lp: %w", err)
		}
	}
	return mesh, nil
}

// purchase is a line of the shopping list.
type purchase struct {
	// System is empty for the links that list no systems.
	System string  `json:"system"`
	Links  int     `json:"links"`
	Cost   float64 `json:"cost"`
}

// shoppingList totals the plan's systems by name, the largest outlay first.
func shoppingList(plan *compute.Plan) (list []purchase) {
	line := map[string]int{}
	for _, s := range plan.Systems {
		if _, listed := line[s.Name]; !listed {
			line[s.Name], list = len(list), append(list, purchase{System: s.Name})
		}
		list[line[s.Name]].Links++
		list[line[s.Name]].Cost += s.Cost
	}
	slices.SortFunc(list, func(a, b purchase) int { return cmp.Or(cmp.Compare(b.Cost, a.Cost), cmp.Compare(a.System, b.System)) })
	return list
}

func (t *planTable) printSystems() {
	if len(t.plan.Systems) == 0 {
		return
	}
	name := func(system string) string { return cmp.Or(printable.Short(system, 48), "(none listed)") }
	rows, total := [][]string{{"SHOPPING LIST", "LINKS", "COST"}}, 0.0
	for _, p := range shoppingList(t.plan) {
		rows, total = append(rows, []string{name(p.System), fmt.Sprint(p.Links), display.Figure(p.Cost)}), total+p.Cost
	}
	fmt.Fprintln(t.out)
	display.Columns(t.out, "lrr", append(rows, []string{"Total", fmt.Sprint(len(t.plan.Systems)), display.Figure(total)}))
	if !t.all && len(t.mesh.Nodes) > shownNodes {
		return
	}
	rows = [][]string{{"LINK FROM", "TO", "SYSTEM", "COST"}}
	for _, s := range t.plan.Systems {
		rows = append(rows, []string{t.name(s.Source), t.name(s.Target), name(s.Name), display.Figure(s.Cost)})
	}
	fmt.Fprintln(t.out)
	display.Columns(t.out, "lllr", rows)
}
