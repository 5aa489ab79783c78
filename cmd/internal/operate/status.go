package operate

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

const nameColumn = 24

func newStatus() *cobra.Command {
	var flags controllerFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status [NODE]",
		Short: "Show each router of a running mesh beside its plan",
		Long: `Status shows the plan in force, the gateways' loads, every router and any problems.
Where a router differs from the plan, "a (plan: b)" gives both. With a router's name
or id, it shows that router's addresses and links.`,
		Example: `  copse status
  copse status water-tower
  copse status --json | jq '.nodes[] | select(.online | not) | .name'
  copse status --http https://mesh.example.org:7471 --viewer-secret-file viewer-secret`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeNodes(&flags, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			status, err := ask(cmd, &flags, api.Client.Status)
			if err != nil {
				return err
			}
			view := statusView{cmd.OutOrStdout(), status, status.Names()}
			switch {
			case len(args) == 1:
				return view.printNamed(args[0], asJSON)
			case asJSON:
				return printJSON(view.out, status, "  ")
			}
			view.printMesh()
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON, as /api/v1/status gives it")
	flags.register(cmd)
	return cmd
}

type statusView struct {
	out    io.Writer
	status *api.Status
	names  map[api.NodeID]string
}

func (v statusView) name(id api.NodeID) string {
	return printable.Short(cmp.Or(v.names[id], string(id), "-"), nameColumn)
}

func (v statusView) routed() bool { return v.status.Mode != "bridge" }

// versus gives what is so, and what is planned where that differs.
func versus(actual, planned string) string {
	if planned == actual || planned == "" {
		return actual
	}
	return fmt.Sprintf("%s (plan: %s)", actual, planned)
}

func (v statusView) choice(c api.Choice) string {
	if c.Last != "" {
		return "was " + v.name(c.Last)
	}
	if c.Planned == "" {
		return v.name(c.Actual)
	}
	return versus(v.name(c.Actual), v.name(c.Planned))
}

func (v statusView) printMesh() {
	s := v.status
	progress := "not settled"
	if s.Settled {
		progress = "settled"
	}
	if len(s.Problems) > 0 {
		progress += ", with " + display.Quantity(len(s.Problems), "problem")
	}
	fmt.Fprintf(v.out, "%d of %s online in %s mode, %s\n", s.Online(), display.Quantity(len(s.Nodes), "node"), printable.String(s.Mode), progress)
	if s.Health.Level == api.LevelAlarm {
		fmt.Fprintf(v.out, "Alarm: %s\n", printable.String(s.Health.Headline))
		v.printFreshCuts()
	}
	switch {
	case len(s.Nodes) == 0:
		fmt.Fprintln(v.out, "No agent has connected yet. At least one needs --controller HOST:PORT.")
	case s.Plan.Number == 0:
		fmt.Fprintln(v.out, "No plan yet: the agents route by themselves until their reports are in.")
	default:
		fmt.Fprintf(v.out, "Plan %d, with %s: %s\n", s.Plan.Number, display.Quantity(s.Plan.Bridges, "relay"), printable.String(s.Plan.Reason))
	}
	if o := s.Objectives; o.Forest != "" {
		fmt.Fprintf(v.out, "Objectives: %s for the backbone, %s for the forest\n", printable.String(o.Backbone), printable.String(o.Forest))
	} else if o.Backbone != "" {
		fmt.Fprintf(v.out, "Objective: %s\n", printable.String(o.Backbone))
	}
	if s.Rollout != nil {
		fmt.Fprintf(v.out, "Settings: %s\n", printable.String(s.Rollout.Text))
	}
	v.printGateways()
	v.printNodes()
	v.printHeldBack()
	if len(s.Problems) > 0 {
		fmt.Fprintln(v.out, "\nProblems:")
	}
	for _, p := range s.Problems {
		fmt.Fprintln(v.out, "  "+printable.String(p.Text))
	}
}

// printFreshCuts names a few of the failures that have yet to last long enough to be problems.
func (v statusView) printFreshCuts() {
	const most = 5
	shown := 0
	for _, cut := range v.status.Cuts {
		told := slices.ContainsFunc(v.status.Problems, func(p api.Problem) bool { return strings.HasPrefix(p.Text, cut.Text) })
		if first, _ := v.status.Node(string(cut.Nodes[0])); told || len(cut.Nodes) == 1 && first.Drained {
			continue
		}
		if shown++; shown > most {
			return
		}
		fmt.Fprintln(v.out, "  "+printable.String(cut.Text))
	}
}

func (v statusView) printGateways() {
	rows := [][]string{{"GATEWAY", "STATE", "MBIT/S", "NODES", "IN", "OUT"}}
	for _, g := range v.status.Gateways {
		load := strconv.Itoa(g.ActualLoad)
		if v.status.Plan.Number > 0 {
			load = versus(load, strconv.Itoa(g.PlannedLoad))
		}
		in, out := trafficCells(g.Traffic)
		rows = append(rows, []string{v.name(g.ID), gatewayState(g), knownFigure(g.Capacity), load, in, out})
	}
	v.printTable("llrlrr", rows)
}

func (v statusView) printNodes() {
	rows := [][]string{{"NODE", "STATE", "ROLE", "PARENT", "GATEWAY", "VIA", "APPLIED", "UPTIME"}}
	for _, n := range v.status.Nodes {
		rows = append(rows, []string{v.name(n.ID), v.state(n), role(n), v.choice(n.Backbone), v.choice(n.Gateway), v.choice(n.Forest), applied(n), uptime(n, time.Now())})
	}
	for i, row := range rows {
		if !v.routed() {
			rows[i] = append(row[:4], row[6:]...)
		}
	}
	if slices.ContainsFunc(v.status.Nodes, func(n api.Node) bool { return n.Clients != nil }) {
		rows[0] = append(rows[0], "CLIENTS")
		for i, n := range v.status.Nodes {
			rows[i+1] = append(rows[i+1], clientsCell(n))
		}
	}
	v.printTable("lllllllll", rows)
}

func (v statusView) printTable(align string, rows [][]string) {
	if len(rows) > 1 {
		fmt.Fprintln(v.out)
		display.Columns(v.out, align, rows)
	}
}

func (v statusView) state(n api.Node) string {
	var words []string
	add := func(applies bool, word string) {
		if applies {
			words = append(words, word)
		}
	}
	add(n.Online, "online")
	add(!n.Online && !n.OutOfReach, "offline")
	add(n.OutOfReach, "out of reach")
	add(n.Online && !n.Connected, "unconnected")
	add(n.Observing, "observing")
	add(n.Drained, "drained")
	add(n.Revoked, "revoked")
	add(n.Pending, "awaits approval")
	add(n.NeverBridge, "never a relay")
	add(n.PinnedTo != "", "pinned to "+v.name(n.PinnedTo))
	return strings.Join(words, ", ")
}

func role(n api.Node) string {
	if !n.Online || n.Observing {
		return printable.String(versus("-", roleName(n.PlannedRole)))
	}
	return printable.String(versus(roleName(n.Role), roleName(n.PlannedRole)))
}

func applied(n api.Node) string {
	number := func(plan uint64) string { return knownFigure(float64(plan)) }
	if !n.Online || n.Observing || n.Plan == 0 {
		return "-"
	}
	return versus(number(n.AppliedPlan), number(n.Plan))
}

func knownFigure(x float64) string {
	if x == 0 {
		return "-"
	}
	return strconv.FormatFloat(x, 'f', -1, 64)
}

// printNamed shows every node that has the name or id.
func (v statusView) printNamed(name string, asJSON bool) error {
	found := 0
	for _, n := range v.status.Nodes {
		if n.Name != name && string(n.ID) != name {
			continue
		}
		if found++; asJSON {
			if err := printJSON(v.out, n, "  "); err != nil {
				return err
			}
			continue
		}
		if found > 1 {
			fmt.Fprintln(v.out)
		}
		v.printNode(n)
	}
	if found == 0 {
		return fmt.Errorf("no node has the name or id %q", name)
	}
	return nil
}

func (v statusView) printNode(n api.Node) {
	rows := [][]string{
		{"Name", printable.String(n.Name)}, {"Id", printable.String(n.ID)}, {"Address", n.Address.String()},
		{"Version", printable.String(cmp.Or(n.Version, "-"))}, {"State", v.state(n)}, {"Role", role(n)}, {"Parent", v.choice(n.Backbone)},
	}
	if v.routed() {
		rows = append(rows, []string{"Gateway", v.choice(n.Gateway)}, []string{"Via", v.choice(n.Forest)})
	}
	for _, cut := range v.status.Cuts {
		if slices.Contains(cut.Nodes, n.ID) && len(n.Problems) == 0 {
			rows = append(rows, []string{"Why", printable.String(cut.Text)})
		}
	}
	rows = append(rows, []string{"Applied", applied(n)})
	if n.Clients != nil {
		rows = append(rows, []string{"Clients", clientsCell(n)})
	}
	rows = append(rows, sightings(n, time.Now())...)
	rows = append(rows, networkRows(n)...)
	for _, setting := range n.Settings {
		rows = append(rows, []string{"Setting", printable.String(setting)})
	}
	for _, feature := range v.lacks(n.ID) {
		rows = append(rows, []string{"Lacks", feature})
	}
	for _, problem := range n.Problems {
		rows = append(rows, []string{"Problem", printable.String(problem)})
	}
	display.Columns(v.out, "ll", rows)

	rows = [][]string{{"NEIGHBOUR", "INTERFACE", "COST", "MBIT/S", "STATE"}}
	for _, l := range n.Links {
		state := "usable"
		if !n.Online {
			state = "as last reported"
		} else if !l.Usable {
			state = "unconfirmed"
		}
		rows = append(rows, []string{
			v.name(l.Neighbour), printable.String(l.Interface), fmt.Sprintf("%.2f", l.Cost), knownFigure(math.Round(l.Capacity)), printable.String(cmp.Or(l.Fault, state)),
		})
	}
	v.printTable("llrrl", rows)
}

// networkRows has each LAN with what it was given, and then the prefixes that were typed.
func networkRows(n api.Node) (rows [][]string) {
	var given []netip.Prefix
	for _, lan := range n.LANs {
		heading, text := "LAN", printable.String(lan.Interface)
		if lan.Guest {
			heading = "Guest LAN"
		}
		for _, network := range lan.Networks {
			text += ", " + network.String()
		}
		if len(lan.Networks) == 0 {
			text += ", with no network yet"
		}
		rows, given = append(rows, []string{heading, text}), append(given, lan.Networks...)
	}
	for _, prefix := range n.Prefixes {
		if !slices.Contains(given, prefix) {
			rows = append(rows, []string{"Prefix", prefix.String()})
		}
	}
	return rows
}
