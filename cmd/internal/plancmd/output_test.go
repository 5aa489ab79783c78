package plancmd

import (
	"bytes"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// valley has two gateways, of which east is the nearer to almost everyone; farm hangs on mill alone.
const valley = `source,target,cost,type
west,server,1,vpn
east,server,1,vpn
east,a,1,wifi
east,b,1,wifi
east,mill,1,wifi
mill,farm,1,wifi
west,a,1.5,wifi
west,b,1.5,wifi
`

func showPlan(t *testing.T, input string, flags ...string) (stdout, stderr string, err error) {
	t.Helper()
	var out, errOut bytes.Buffer
	cmd := cmdtest.Root(Command())
	cmd.SetIn(strings.NewReader(input))
	cmd.SetOut(&out)
	cmd.SetErr(&errOut)
	cmd.SetArgs(append([]string{"plan", "-", "--iterations", "500"}, flags...))
	err = cmd.ExecuteContext(t.Context())
	return out.String(), errOut.String(), err
}

func TestPlanTableLeadsWithTheGain(t *testing.T) {
	radio := regexp.MustCompile(`.*vpn\n`).ReplaceAllString(valley, "")
	out, notes, err := showPlan(t, radio, "--gateway", "east", "--gateway", "west")
	if err != nil || notes != "" {
		t.Fatal(err, notes)
	}
	cmdtest.WantLines(t, out, "6 nodes, 6 links, 2 gateways", "Busiest gateway's load 3 5 -40%", "Relays in the backbone 3", "load: 3 is optimal",
		"east 3 5\n", "west 3 1\n", "node east 2\n", "link east to mill 2\n", "node mill 1\n", "farm leaf mill 1 east")
}

func TestPlanTableSaysWhyShortestPathsLookBetter(t *testing.T) {
	out, _, err := showPlan(t, "source,target,etx\nh,a,1\nh,b,1\nh,c,1\nh,d,3.1\nc,d,2.5\n")
	if err != nil {
		t.Fatal(err)
	}
	cmdtest.WantLines(t, out, "Relays 2 1 +100%", "ETX of weak links 0 3.1")
	if out, _, err = showPlan(t, "h,a,1\nh,b,1\nh,c,1\na,b,1.5\n", "--max-degree", "2"); err != nil {
		t.Fatal(err)
	}
	cmdtest.WantLines(t, out, "Cost of links 3.5 3", "Shortest paths do not keep to the limit")
}

func TestPlanSummarisesWhatItDropped(t *testing.T) {
	_, notes, err := showPlan(t, valley, "--link-type", "wifi")
	if err != nil {
		t.Fatal(err)
	}
	cmdtest.WantLines(t, notes, "Read 7 nodes and 6 links as csv", "dropped 2 links of other types", "gateways by a dropped VPN link")
}

func TestPlanWithoutANode(t *testing.T) {
	for flags, want := range map[string][]string{
		"--gateway east --gateway west --without east": {"Without east:", "2 nodes cut off: mill, farm", "COPSE BEFORE", "No path to a gateway for 2 nodes"},
		"--gateway east --without a":                   {"no other node is cut off"},
		"--gateway east --without east":                {"6 nodes cut off", "no gateway is left"},
		"--objective mab --without mill":               {"1 node cut off: farm", "2 separate parts", "Relays"},
	} {
		out, _, err := showPlan(t, valley, strings.Fields(flags)...)
		if err != nil {
			t.Fatal(err)
		}
		cmdtest.WantLines(t, out, want...)
	}
}

func TestPlanAsJSON(t *testing.T) {
	out, _, err := showPlan(t, valley, "--gateway", "east", "--gateway", "west", "--without", "mill", "--format", "json")
	var plan struct {
		Parents  map[string]*string
		Value    float64
		Shortest struct{ Value float64 } `json:"shortest_paths"`
		Without  struct {
			CutOff []string `json:"cut_off"`
		}
	}
	if err != nil || json.Unmarshal([]byte(out), &plan) != nil {
		t.Fatal(err, out)
	}
	if len(plan.Parents) != 6 || plan.Parents["farm"] != nil || plan.Value != 3 || plan.Shortest.Value < 3 || !slices.Equal(plan.Without.CutOff, []string{"farm"}) {
		t.Errorf("got %s", out)
	}
}

func TestPlanAsNetJSONHasWhatTheSchemaRequires(t *testing.T) {
	out, _, err := showPlan(t, valley, "--gateway", "east", "--format", "netjson")
	var doc struct {
		Type                      string
		Protocol, Version, Metric *string
		Nodes                     []struct {
			ID         string
			Properties struct{ Parent, Role string }
		}
		Links []struct {
			Source, Target string
			Cost           *float64
			Properties     struct {
				InPlan bool `json:"in_plan"`
			}
		}
	}
	if err != nil || json.Unmarshal([]byte(out), &doc) != nil || doc.Type != "NetworkGraph" || doc.Protocol == nil || doc.Version == nil || doc.Metric == nil {
		t.Fatal(err, out)
	}
	parents := map[string]string{}
	for _, n := range doc.Nodes {
		if parents[n.ID] = n.Properties.Parent; (n.Properties.Role == "gateway") != (n.Properties.Parent == "") {
			t.Errorf("node %+v", n)
		}
	}
	for _, l := range doc.Links {
		if l.Cost == nil || l.Properties.InPlan != (parents[l.Source] == l.Target || parents[l.Target] == l.Source) {
			t.Errorf("link %+v", l)
		}
	}
	if again, _, err := showPlan(t, out, "--format", "netjson"); err != nil || again != out || len(doc.Links) != 8 {
		t.Errorf("planning the output gave %s, error %v", again, err)
	}
}

func TestEveryFormatShowsWhichParallelLinkIsUsed(t *testing.T) {
	const input = "source,target,cost,type,channel\ng,a,1,wifi,36\ng,a,1.5,cable,\ng,a,1,wifi,1\n"
	for format, want := range map[string][]string{
		"table":   {"2 nodes, 3 links", "node g 1\n", "a leaf g cable 1.5 g"},
		"json":    {`"a": "cable"`},
		"netjson": {`"parent_link":"cable"`, `{"channel":"36","in_plan":false`, `{"in_plan":true,"type":"cable"}`},
		"dot":     {`constraint=false, link_id="wifi/36"`, `dir=forward, link_id="cable"`},
		"svg":     {"parent g over link cable"},
	} {
		out, _, err := showPlan(t, input, "--gateway", "g", "--objective", "throughput", "--format", format)
		if err != nil || strings.Contains(out, "link g to a") || strings.Contains(out, "cut_links") || strings.Contains(out, "NaN") {
			t.Errorf("%s: error %v, output %s", format, err, out)
		}
		cmdtest.WantLines(t, out, want...)
		if curves := regexp.MustCompile(`\dQ[\d. ]+`).FindAllString(out, -1); format == "svg" && (len(curves) != 2 || curves[0] == curves[1]) {
			t.Errorf("the unused links are drawn as %v", curves)
		}
	}
}

func TestNoFormatPassesControlCharactersOn(t *testing.T) {
	input := `{"label":"\u001b[2J","nodes":[{"id":"a\u001b[2J\u009b"},{"id":"a\u001b[2J\u009b"},{"id":"b","label":"\u202e\r"},{"id":"c"}],
		"links":[{"source":"a\u001b[2J\u009b","target":"b"},{"source":"b","target":"c"}]}`
	for _, format := range planFormats {
		out, notes, err := showPlan(t, input, "--format", format, "--without", "b", "--gateway", "c")
		if err != nil || out == "" || strings.ContainsAny(out+notes, "\x1b\u009b\u202e\r") {
			t.Errorf("%s: error %v, output %q", format, err, out+notes)
		}
	}
}

func TestPlanFindsNodesByLabelAndExplainsSlips(t *testing.T) {
	const input = `{"nodes":[{"id":"1","label":"Tower"},{"id":"2","label":"Shed"},{"id":"3","label":"Shed"}],"links":[]}`
	for flags, want := range map[string]string{
		"--without Tower":                     "<nil>",
		"--without Shed":                      `--without: 2 nodes are called "Shed"; give an id, such as "2"`,
		"--gateway tow":                       `--gateway: the mesh has no node "tow"; did you mean Tower (1)?`,
		"--without 1 --without 2 --without 3": "--without leaves no node to plan",
		"--format png":                        `unknown format "png"; use one of table, json, netjson, dot, svg, html`,
	} {
		if _, _, err := showPlan(t, input, strings.Fields(flags)...); fmt.Sprint(err) != want {
			t.Errorf("%s: got %v, want %s", flags, err, want)
		}
	}
}

// lostNodes is the obvious way to count what a damaged mesh has lost, among the nodes that can reach start in the whole one.
func lostNodes(whole, damaged *topology.Graph, start topology.NodeID, forest bool) int {
	reach := func(g *topology.Graph, from topology.NodeID) map[topology.NodeID]bool {
		seen := map[topology.NodeID]bool{}
		for _, n := range g.Nodes {
			if forest && n.Gateway || !forest && n.ID == from {
				seen[n.ID] = true
			}
		}
		for range g.Nodes {
			for _, l := range g.Links {
				if seen[l.Source] || seen[l.Target] {
					seen[l.Source], seen[l.Target] = true, true
				}
			}
		}
		return seen
	}
	before, survivors, kept := reach(whole, start), 0, 0
	for _, n := range damaged.Nodes {
		if before[n.ID] {
			survivors, kept = survivors+1, max(kept, len(reach(damaged, n.ID)))
		}
	}
	return survivors - kept
}

func TestWeakSpotsMatchRemovingEachNodeAndLink(t *testing.T) {
	for seed := range uint64(40) {
		g, forest := meshgen.Geometric{Nodes: 12, Degree: 3.5, Gateways: 2, Seed: seed}.Draw(), seed%2 == 0
		for _, l := range g.Links[:len(g.Links)/4] {
			l.ID = "spare"
			g.Links = append(g.Links, l)
		}
		got := map[[2]topology.NodeID]int{}
		for _, s := range findWeakSpots(g, forest) {
			got[[2]topology.NodeID{min(s.Node, s.Peer), max(s.Node, s.Peer)}] = s.CutsOff
		}
		check := func(a, b topology.NodeID, damaged *topology.Graph) {
			if got, want := got[[2]topology.NodeID{min(a, b), max(a, b)}], lostNodes(g, damaged, a, forest); got != want {
				t.Errorf("seed %d: %q %q cuts off %d, want %d", seed, a, b, got, want)
			}
		}
		for _, n := range g.Nodes {
			check(n.ID, "", withoutNodes(g, []topology.NodeID{n.ID}))
		}
		for i, l := range g.Links {
			check(l.Source, l.Target, &topology.Graph{Nodes: g.Nodes, Links: slices.Delete(slices.Clone(g.Links), i, i+1)})
		}
	}
}
