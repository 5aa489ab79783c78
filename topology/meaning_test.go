package topology_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

func readWith(input, fields string) (*topology.Graph, topology.Summary, error) {
	opts := topology.ReadOptions{Fields: map[string]string{}}
	for field := range strings.FieldsSeq(fields) {
		name, meaning, _ := strings.Cut(field, "=")
		opts.Fields[name] = meaning
	}
	return topology.Read(strings.NewReader(input), opts)
}

func TestFieldsAreUsedOrNamed(t *testing.T) {
	const (
		abc     = `"nodes":[{"id":"a"},{"id":"b"},{"id":"c"}],`
		servers = `{"nodes":[{"node_id":"s","is_gateway":true},{"node_id":"a"},{"node_id":"b"},{"node_id":"c"}],"links":[`
	)
	for _, c := range []struct{ name, input, fields, graph, summary string }{
		{"speed", "End 1;End 2;Speed (Gbit/s)\na;b;0,5\nb;c;20 Mbps\n", "", "a b c | a-b=0.2 b-c=5", "csv guessed-column=2 rate-as-cost=2"},
		{"speed beside a cost", "from,to,cost,Mbps\na,b,3,10\n", "", "a b | a-b=3", "csv rate-not-cost=1"},
		{"percentages", "from,to,quality\na,b,50\nb,c,100\n", "", "a b c | a-b=4 b-c=1", "csv guessed-column=1"},
		{"both qualities", "from,to,LQ,NLQ\na,b,50%,100%\n", "", "a b | a-b=2", "csv"},
		{"states", "from,to,cost,State\na,b,1,Up\nb,c,1,60GHz\na,c,1,Planned\n", "", "a b c | a-b=1 b-c=1", "csv down-link=1 unknown-state=1"},
		{"a column of faults", "from,to,cost,disabled\na,b,1,no\nb,c,1,x\n", "", "a b c | a-b=1", "csv down-link=1"},
		{"a state left out", "from,to,cost,state\na,b,1,planned\n", "state=ignore", "a b | a-b=1", "csv"},
		{"named columns", "Año,Desde,Hasta,Señal\n2020,a,b,0.5\n", "desde=source Hasta=target Señal=quality", "a b | a-b=4", "csv unused-field=1"},
		{"numbered columns", "7,a,b,x\n", "1=cost 2=source 3=target", "a b | a-b=7", "csv unused-field=1"},
		{"sites", "Site;Breite;Länge;Gateway\nmast;-33,925;18,424;ja\nshed;-33,9;18,5;\n", "Breite=latitude Länge=longitude", "mast* shed |", "csv site-list=2"},
		{"a node that is down", `{"nodes":[{"id":"a"},{"id":"b","properties":{"status":"down"}}],"links":[{"source":"a","target":"b"}]}`, "",
			"a |", "netjson offline-node=1 dangling-link=1"},
		{"a gateway's address", `{"nodes":[{"id":"a","gateway":"02:00"}],"links":[]}`, "", "a |", "netjson unused-field=1"},
		{"the document's own fields", `{"metric":"Throughput","gateways":["a"],` + abc + `"links":[]}`, "", "a b c |", "netjson unused-field=1 doubtful-metric=1"},
		{"only links", `{"links":[{"source":1,"target":2,"source_tq":0.5,"target_tq":1}]}`, "", "1 2 | 1-2=2", "netjson"},
		{"a named attribute", `{` + abc + `"edges":[{"source":"a","target":"b","ms":8}]}`, "ms=cost", "a b c | a-b=8", "networkx"},
		{"scaled ETX", `{"metric":"ETX",` + abc + `"links":[{"source":"a","target":"b","cost":128},{"source":"b","target":"c","cost":5120},
			{"source":"a","target":"c","cost":4194304}]}`, "", "a b c | a-b=0.125 b-c=5", "netjson dead-link=1 scaled-etx=1"},
		{"plain ETX", `{"metric":"ETX",` + abc + `"links":[{"source":"a","target":"b","cost":1024},{"source":"b","target":"c","cost":1}]}`, "",
			"a b c | a-b=1024 b-c=1", "netjson"},
		{"a mute server", servers + `{"source":"s","target":"a","source_tq":0,"target_tq":0.5,"type":"other"},
			{"source":"a","target":"b","source_tq":1,"target_tq":0,"type":"wifi"}]}`, "", "s* a b c | s-a=4", "meshviewer one-sided-link=1 dead-link=1"},
		{"a server that does report", servers + `{"source":"s","target":"a","source_tq":0,"target_tq":1,"type":"vpn"},
			{"source":"s","target":"b","source_tq":1,"target_tq":1,"type":"vpn"}]}`, "", "s* a b c | s-b=1", "meshviewer dead-link=1"},
		{"an unlisted server", `{"nodes":[{"node_id":"a","gateway":"s","gateway_nexthop":"b"},{"node_id":"b","gateway":"s","gateway_nexthop":"s"}],
			"links":[]}`, "", "a b* |", "meshviewer next-hop-gateway=1"},
		{"an unmarked server", `{"nodes":[{"node_id":"a","gateway":"s"},{"node_id":"s"}],"links":[{"source":"a","target":"s","source_tq":1}]}`, "",
			"a s* | a-s=1", "meshviewer named-gateway=1"},
		{"lines alone", `{"type":"FeatureCollection","features":[{"geometry":{"type":"MultiLineString","coordinates":[[[1,2],[3,4]],[[3,4],[5,6]]]}}]}`, "",
			"2,1 4,3 6,5 | 2,1-4,3=1 4,3-6,5=1", "geojson loose-end=3 missing-cost=2"},
		{"repeated labels", `graph [ node [ id 1 label "x" ] node [ id 2 label "x" ] edge [ source 1 target 2 LinkSpeed "1" LinkSpeedRaw 1e9 ] ]`, "",
			"1 2 | 1-2=0.1", "gml unused-field=1 rate-as-cost=1"},
	} {
		g, summary, err := readWith(c.input, c.fields)
		if err != nil {
			t.Errorf("%s: %v", c.name, err)
			continue
		}
		if sketch(g) != c.graph || counts(summary) != c.summary {
			t.Errorf("%s:\n got %s (%s)\nwant %s (%s)", c.name, sketch(g), counts(summary), c.graph, c.summary)
		}
		var out bytes.Buffer
		if err := g.WriteNetJSON(&out, topology.WriteOptions{}); err != nil {
			t.Fatal(err)
		}
		if again, _, err := topology.Read(&out, topology.ReadOptions{}); err != nil || sketch(again) != c.graph {
			t.Errorf("%s: read back as %v, error %v", c.name, again, err)
		}
	}
}

func TestRefusalNamesTheFormatOrTheFlag(t *testing.T) {
	for _, c := range []struct{ input, fields, want string }{
		{"Hier,Dort,Signal\na,b,-60\nb,c,-70\n", "", `--field "Signal=cost"`},
		{"Site A,Site B,Jahr,Preis\na,b,2020,3\n", "", `the numbers under "Jahr"`},
		{"Name,Model,Height\na,dish,5\nb,dish,7\nc,omni,2\n", "", "does not look like a list of links"},
		{"id,x,y\n1,2,3\n2,1,5\n", "", "lists places, and not links"},
		{"Nr,Hier,Dort,Kosten\nL1,a,b,3\nL2,b,c,4\n", "", "does not look like a list of links"},
		{"mast,51.5,7.25\nshed,51.6,7.5\n", "", "does not look like a list of links"},
		{"from,to\na,b\n", "speed=rate", `no column or field "speed"`},
		{"from,to\na,b\n", "to=colour", `cannot mean "colour"`},
		{`{"links":[{"source":"a","target":"b","tq":200}]}`, "", `--field "tq=ignore"`},
		{`<?xml version="1.0"?><cnml><zone/></cnml>`, "", "CNML"},
		{`<gexf/>`, "", "GEXF"},
		{"*Vertices 2\n1 \"a\"\n", "", "Pajek"},
		{`{"nodes":[{"id":1}],"adjacency":[[]]}`, "", "node_link_data"},
		{`<?xml version="1.0"?><!DOCTYPE g [<!ENTITY big "xx">]><graphml><graph><node id="&big;"/></graph></graphml>`, "", "entities are not expanded"},
		{"<graphml><graph>\n<node id=\"a\"/>", "", "line 2, column 15: unexpected EOF; the file is cut short"},
		{"graph [\n node [ id 1 ]\n edge [ source 3 target 2 ] ]", "", `line 3, column 7: no link ends at a listed node: this one ends at "3"`},
		{"graph [ node [ id 1", "", "cut short"},
		{"graph { a -- b [weight=heavy] }", "", `the link from "a" to "b": "weight" is heavy`},
		{"digraph { a -> ", "", "this DOT is faulty or cut short"},
		{`{"batadv":{"nodes":[{"id":"a"}],"links":[{"source":0,"target":1}]}}`, "", `"target" is not a place in the list`},
	} {
		if _, _, err := readWith(c.input, c.fields); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q\n got %v\nwant %s", c.input, err, c.want)
		}
	}
}

func TestNodesJSONCompletesGraphJSON(t *testing.T) {
	graph, err := os.ReadFile("testdata/town.graph.json")
	if err != nil {
		t.Fatal(err)
	}
	const server, gone = `{"nodeinfo":{"node_id":"server"},"flags":{"gateway":true}}`, `{"nodeinfo":{"node_id":"gone"},"flags":{"online":false}}`
	for _, pair := range [][2]string{
		{string(graph), `{"version":2,"nodes":[` + server + "," + gone + "]}"},
		{`{"version":1,"nodes":{"server":` + server + `,"gone":` + gone + "}}", string(graph)},
	} {
		g, _, err := topology.Read(strings.NewReader(pair[0]), topology.ReadOptions{Companion: strings.NewReader(pair[1]), LinkTypes: []string{"wifi", "other"}})
		if err != nil || sketch(g) != "a* b ff | a-b=2 b-ff=4" {
			t.Errorf("got %v, error %v", g, err)
		}
	}
	_, _, err = topology.Read(strings.NewReader("a,b,1"), topology.ReadOptions{Companion: bytes.NewReader(graph)})
	if err == nil || !strings.Contains(err.Error(), "only if they are a map's nodes.json and graph.json") {
		t.Errorf("got %v", err)
	}
}
