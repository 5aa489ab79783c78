package plancmd

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/topology"
)

// Without --all, the table fits on a screen or two.
const (
	shownGateways  = 10
	shownWeakSpots = 5
	shownNodes     = 30
)

// planTable prints an answer for people, what matters most first.
type planTable struct {
	*answer
	out   *bufio.Writer
	all   bool
	nodes map[topology.NodeID]*topology.Node
}

func writePlanTable(w io.Writer, a *answer, all bool) error {
	t := &planTable{answer: a, out: bufio.NewWriter(w), all: all, nodes: map[topology.NodeID]*topology.Node{}}
	for i, n := range a.whole.Nodes {
		t.nodes[n.ID] = &a.whole.Nodes[i]
	}
	if a.before != nil {
		t.printWhatIf()
	}
	if len(a.plan.Unreachable) < len(a.mesh.Nodes) {
		t.printComparison()
		t.printGateways()
		t.printSystems()
		t.printWeakSpots()
		t.printNodes()
	}
	return t.out.Flush()
}

func (t *planTable) name(id topology.NodeID) string { return displayName(*t.nodes[id]) }

// names lists the first few nodes, or with --all, all.
func (t *planTable) names(ids []topology.NodeID) string {
	var names []string
	for _, id := range ids[:t.limit(len(ids), 3)] {
		names = append(names, t.name(id))
	}
	if more := len(ids) - len(names); more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), more)
	}
	return strings.Join(names, ", ")
}

func (t *planTable) limit(count, usual int) int {
	if t.all || count == usual+1 { // a line that says "and 1 more" saves nothing
		return count
	}
	return min(count, usual)
}

func (t *planTable) printWhatIf() {
	fmt.Fprintf(t.out, "Without %s:\n", t.names(t.removed))
	lost := t.cutOff()
	if len(lost) == 0 {
		fmt.Fprintln(t.out, "  no other node is cut off")
	} else {
		fmt.Fprintf(t.out, "  %s cut off: %s\n", display.Quantity(len(lost), "node"), t.names(lost))
	}
	moved, rehomed := 0, 0
	for id, parent := range t.plan.Parents {
		if parent != "" && parent != t.before.Parents[id] {
			moved++
		}
		if gateway := t.plan.GatewayOf[id]; gateway != "" && gateway != t.before.GatewayOf[id] {
			rehomed++
		}
	}
	switch {
	case len(t.plan.Gateways) > 0:
		fmt.Fprintf(t.out, "  %s moved to another parent, %d to another gateway\n\n", display.Quantity(moved, "node"), rehomed)
	case t.isForest():
		fmt.Fprintln(t.out, "  no gateway is left")
	default:
		fmt.Fprintf(t.out, "  %s moved to another parent\n\n", display.Quantity(moved, "node"))
	}
}

func (t *planTable) printComparison() {
	fmt.Fprintf(t.out, "%s. Objective %s, algorithm %s.\n\n", t.size(), t.plan.Objective, t.plan.Algorithm)
	rows := [][]string{{"", "COPSE", "SHORTEST PATHS", "DIFFERENCE"}}
	if t.before != nil {
		rows[0] = append(rows[0], "COPSE BEFORE")
	}
	for _, m := range t.measures() {
		row := comparisonRow(m.name, m.of(t.plan), m.of(t.shortest))
		if t.before != nil {
			row = append(row, display.Figure(m.of(t.before)))
		}
		rows = append(rows, row)
	}
	addWeakLinks := func(a *answer, name string) {
		if ours, theirs := a.weakLinks(a.plan), a.weakLinks(a.shortest); ours != theirs {
			rows = append(rows, comparisonRow(name, ours, theirs))
		}
	}
	addWeakLinks(t.answer, "ETX of weak links")
	if b := t.backbone; b != nil {
		rows = append(rows, comparisonRow("Relays in the backbone", float64(len(b.plan.Bridges)), float64(len(b.shortest.Bridges))))
		addWeakLinks(b, "ETX of its weak links")
	}
	display.Columns(t.out, "lrrrr", rows)
	fmt.Fprintf(t.out, "\n%s\n", t.quality())
	if slices.ContainsFunc(t.shortest.Breaches, func(b compute.Breach) bool { return strings.HasPrefix(b.Constraint, "max_") }) {
		fmt.Fprintln(t.out, "Shortest paths do not keep to the limit.")
	}
	if lost := t.plan.Unreachable; len(lost) > 0 {
		fmt.Fprintf(t.out, "No path to a gateway for %s: %s.\n", display.Quantity(len(lost), "node"), t.names(lost))
	}
}

func comparisonRow(name string, ours, theirs float64) []string {
	difference := ""
	if percent := math.Round(100 * (ours - theirs) / theirs); theirs != 0 && percent != 0 {
		difference = fmt.Sprintf("%+.0f%%", percent)
	}
	return []string{name, display.Figure(ours), display.Figure(theirs), difference}
}

func (t *planTable) printGateways() {
	gateways := t.busiestFirst()
	if len(gateways) == 0 {
		return
	}
	rows := [][]string{{"GATEWAY", "LOAD", "SHORTEST PATHS"}}
	loads := []map[topology.NodeID]float64{gatewayLoads(t.plan), gatewayLoads(t.shortest)}
	if t.before != nil {
		rows[0], loads = append(rows[0], "LOAD BEFORE"), append(loads, gatewayLoads(t.before))
	}
	if slices.ContainsFunc(gateways, func(g compute.Gateway) bool { return g.Capacity > 0 }) {
		rows[0] = append(rows[0], "CAPACITY")
	}
	for _, g := range gateways[:t.limit(len(gateways), shownGateways)] {
		row := []string{t.name(g.ID)}
		for _, load := range loads {
			row = append(row, display.Figure(load[g.ID]))
		}
		if g.Capacity > 0 {
			row = append(row, display.Figure(g.Capacity))
		}
		rows = append(rows, row)
	}
	fmt.Fprintln(t.out)
	display.Columns(t.out, "lrrrr", rows)
	t.printRemainder(len(gateways) + 1 - len(rows))
}

func (t *planTable) printWeakSpots() {
	spots := findWeakSpots(t.mesh, t.isForest())
	if len(spots) == 0 {
		fmt.Fprintln(t.out, "\nThere is no single point of failure.")
		return
	}
	rows := [][]string{{"SINGLE POINT OF FAILURE", "NODES CUT OFF"}}
	for _, s := range spots[:t.limit(len(spots), shownWeakSpots)] {
		what := "node " + t.name(s.Node)
		if s.Peer != "" {
			what = "link " + t.name(s.Node) + " to " + t.name(s.Peer)
		}
		rows = append(rows, []string{what, fmt.Sprint(s.CutsOff)})
	}
	fmt.Fprintln(t.out)
	display.Columns(t.out, "lr", rows)
	t.printRemainder(len(spots) + 1 - len(rows))
}

func (t *planTable) printRemainder(count int) {
	if count > 0 {
		fmt.Fprintf(t.out, "and %d more\n", count)
	}
}

func (t *planTable) printNodes() {
	if !t.all && len(t.mesh.Nodes) > shownNodes {
		fmt.Fprintln(t.out, "\n--all lists everything, with each node's parent; --format svg draws the plan.")
		return
	}
	costs := map[topology.NodeID]string{}
	for _, l := range t.mesh.Links {
		if child := t.plan.Child(l); child != "" {
			costs[child] = display.Figure(l.Cost)
		}
	}
	short := func(id topology.NodeID) string {
		if id == "" {
			return "-"
		}
		return printable.Short(cmp.Or(t.nodes[id].Label, string(id)), 48)
	}
	placements := t.placements()
	rows := [][]string{{"NODE", "ROLE", "PARENT", "LINK", "COST", "GATEWAY", "BACKUP PARENTS"}}
	for _, n := range t.mesh.Nodes {
		var backups []string
		for _, id := range t.plan.Backups[n.ID] {
			backups = append(backups, short(id))
		}
		at := placements[n.ID]
		rows = append(rows, []string{
			displayName(n), string(at.Role), short(at.Parent), printable.Short(at.Link, 48), costs[n.ID], short(at.Gateway), strings.Join(backups, ", "),
		})
	}
	align := "llllrll"
	dropColumn := func(heading string) {
		at := slices.Index(rows[0], heading)
		align = align[:at] + align[at+1:]
		for i := range rows {
			rows[i] = slices.Delete(rows[i], at, at+1)
		}
	}
	if !t.isForest() {
		dropColumn("GATEWAY")
	}
	if len(t.plan.ParentLinks) == 0 {
		dropColumn("LINK")
	}
	fmt.Fprintln(t.out)
	display.Columns(t.out, align, rows)
}
