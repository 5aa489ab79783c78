package plancmd

import (
	"cmp"
	"fmt"
	"io"
	"strconv"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/topology"
)

const longestName = 40

// adviceTable prints advice, the first few of each kind.
type adviceTable struct {
	w     io.Writer
	shown int
	// hasRate is false for a mesh with no gateway, in which nothing has a gain.
	hasRate bool
	names   map[topology.NodeID]string
}

func writeAdvice(w io.Writer, a *compute.Advice, all bool) {
	t := adviceTable{w: w, shown: 5, hasRate: a.Rate > 0, names: a.Names}
	if all {
		t.shown = max(len(a.Gateways), len(a.Islands), len(a.Links), len(a.Radios), len(a.NewLinks))
	}
	if t.hasRate {
		fmt.Fprintf(w, "With every router busy, the fair rate is %s Mbit/s. Each change below is judged alone.\n", display.Figure(a.Rate))
	} else {
		fmt.Fprintln(w, "No router with any demand has a gateway. Once one has, links can be judged too.")
	}
	t.sites("Sites for a gateway", a.Gateways)
	if len(a.Islands) > 0 {
		t.sites("Sites in parts that have no gateway", a.Islands)
	}
	if t.hasRate {
		t.links("Links worth mending, to be as good as the mesh's good ones", a.Links)
		t.links("Links worth a pair of radios on a channel of their own", a.Radios)
		t.newLinks(a.NewLinks)
	}
}

func (t adviceTable) section(title, none, align string, rows [][]string) {
	if len(rows) == 1 {
		fmt.Fprintf(t.w, "\n%s: %s.\n", title, none)
		return
	}
	fmt.Fprintf(t.w, "\n%s:\n", title)
	display.Columns(t.w, align, rows[:min(len(rows), 1+t.shown)])
}

// name leaves out the id, as a row has up to four routers.
func (t adviceTable) name(id topology.NodeID) string {
	return printable.Short(cmp.Or(t.names[id], string(id)), longestName)
}

func (t adviceTable) gain(share float64) string {
	if !t.hasRate {
		return "-"
	}
	return fmt.Sprintf("%+.1f%%", 100*share)
}

func (t adviceTable) sites(title string, sites []compute.SiteAdvice) {
	rows := [][]string{{"ROUTER", "RATE", "GAIN", ""}}
	for _, s := range sites {
		row := []string{displayName(topology.Node{ID: s.Node, Label: t.names[s.Node]}), display.Figure(s.Rate), t.gain(s.Gain), ""}
		if s.Connects > 0 {
			rows[0][3], row[3] = "CONNECTS", strconv.Itoa(s.Connects)
		}
		rows = append(rows, row)
	}
	t.section(title, "no router is left to be one", "lrrr", rows)
}

func (t adviceTable) links(title string, links []compute.LinkAdvice) {
	rows := [][]string{{"FROM", "TO", "LINK", "MBIT/S", "COULD BE", "RATE", "GAIN"}}
	for _, l := range links {
		rows = append(rows, []string{
			t.name(l.Source), t.name(l.Target), printable.Short(l.Link, longestName),
			display.Figure(l.Capacity), display.Figure(l.NewCapacity), display.Figure(l.Rate), t.gain(l.Gain),
		})
	}
	t.section(title, "none would raise the rate", "lllrrrr", rows)
}

func (t adviceTable) newLinks(links []compute.LinkAdvice) {
	bases := map[string]string{"faint": "heard faintly", "near": "in reach", "neighbour": "share a neighbour"}
	rows := [][]string{{"FROM", "TO", "WHY IT MAY WORK", "RATE", "GAIN", "EFFECT"}}
	for _, l := range links {
		basis, effect := cmp.Or(bases[l.Basis], "-"), "connects "+display.Quantity(l.Connects, "router")
		if l.Metres > 0 {
			basis += fmt.Sprintf(", %.0f m", l.Metres)
		}
		switch protected := display.Quantity(l.Protects, "router"); len(l.Bypasses) {
		case 1:
			effect = fmt.Sprintf("%s would outlast %s", protected, t.name(l.Bypasses[0]))
		case 2:
			effect = fmt.Sprintf("%s would outlast the link from %s to %s", protected, t.name(l.Bypasses[0]), t.name(l.Bypasses[1]))
		}
		rows = append(rows, []string{t.name(l.Source), t.name(l.Target), basis, display.Figure(l.Rate), t.gain(l.Gain), effect})
	}
	t.section("New links that remove single points of failure", "none that is plausible would", "lllrrl", rows)
}
