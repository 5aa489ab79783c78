package topology_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

// sketch writes a graph on one line, with a star on each gateway.
func sketch(g *topology.Graph) string {
	var words []string
	for _, n := range g.Nodes {
		words = append(words, string(n.ID)+map[bool]string{true: "*"}[n.Gateway])
	}
	words = append(words, "|")
	for _, l := range g.Links {
		words = append(words, fmt.Sprintf("%s-%s=%v", l.Source, l.Target, l.Cost))
	}
	return strings.NewReplacer("192.0.2", "", "02:aa:00:00:00", "").Replace(strings.Join(words, " "))
}

func counts(s topology.Summary) string {
	words := []string{s.Format}
	for _, n := range s.Notes {
		words = append(words, fmt.Sprintf("%s=%d", n.Rule, n.Count))
	}
	return strings.Join(words, " ")
}

func TestReadAppliesEachFormatsRules(t *testing.T) {
	for _, c := range []struct{ file, linkTypes, graph, summary string }{
		{"village.netjson.json", "", "hall* café 7 mill | hall-café=1.5 café-7=3 7-café=1 mill-7=1",
			"netjson repeated-node=1 alias=1 reverse-link=1 dead-link=1 self-link=1 missing-cost=1 bad-position=1"},
		{"village.netjson.json", "WiFi", "hall* café 7 mill | café-7=3",
			"netjson repeated-node=1 alias=1 reverse-link=1 dead-link=1 self-link=1 link-type=3 missing-cost=1 bad-position=1"},
		{"olsr2.netjson.json", "", "id_a id_b* | id_a-id_b=9000",
			"netjson other-graph=1 attached-network=2 reverse-link=1 default-route=1"},
		{"town.meshviewer.json", "", "server* a b c | a-server=1 a-b=2.5 b-c=1",
			"meshviewer offline-node=1 parallel-link=1 dead-link=1 dangling-link=1"},
		{"town.meshviewer.json", "wifi other", "a* b c | a-b=2.5 b-c=1",
			"meshviewer offline-node=1 vpn-server=1 parallel-link=1 dead-link=1 dangling-link=1 link-type=1 vpn-gateway=1"},
		{"old.jsoninfo.json", "", ".1 .2 .3* | .1-.2=2 .2-.3=0.125", "olsr-jsoninfo alias=1 reverse-link=1 dead-link=1 default-route=1"},
		{"new.jsoninfo.json", "", ".1 .2* .3 | .1-.2=40", "olsr-jsoninfo alias=1 dead-link=1 default-route=1"},
		{"mesh.txtinfo.txt", "", ".1 .2 .3* | .1-.2=2 .2-.3=1.25", "olsr-txtinfo alias=1 dead-link=1 default-route=1"},
		{"doc.vis.json", "", ":01 :02 :03 | :01-:02=1.25 :02-:03=2", "batadv-vis alias=1 reverse-link=1"},
		{"lines.vis.jsonl", "", ":01 :02 | :01-:02=1.25", "batadv-vis alias=1"},
		{"farm.graphml", "", "barn* Süd & Ost well | barn-Süd & Ost=2.5 Süd & Ost-well=4", "graphml unused-field=1 down-link=1"},
		{"farm.gml", "", "barn* Süd & Ost well | barn-Süd & Ost=2.5 Süd & Ost-well=4", "gml unused-field=1 down-link=1"},
		{"farm.networkx.json", "", "barn* Süd & Ost well | barn-Süd & Ost=2.5 Süd & Ost-well=4", "networkx unused-field=1 down-link=1"},
		{"farm.geojson", "", "barn* Süd & Ost well | barn-Süd & Ost=2.5 Süd & Ost-well=4", "geojson unused-field=1 other-feature=1 down-link=1"},
		{"farm.dot", "", "barn* Süd & Ost well | barn-Süd & Ost=2.5 Süd & Ost-well=4", "dot unused-field=1 down-link=1"},
		{"olsrd.dot", "", ".1 .2 .3* | .1-.2=2 .2-.3=1.25", "dot other-graph=1 attached-network=2 reverse-link=1 dead-link=1 default-route=1"},
		{"vis.dot", "", ":01 :02 | :01-:02=1.25", "dot alias=1 attached-network=1 reverse-link=1"},
		{"town.graph.json", "", "server a b gone ff | server-a=1 a-b=2 b-gone=1 b-ff=4", "hopglass reverse-link=1"},
		{"links.csv", "", "hall café Mühle | hall-café=1.25 café-Mühle=2 Mühle-hall=1250.5", "csv"},
	} {
		t.Run(c.file+" "+c.linkTypes, func(t *testing.T) {
			g, summary, err := topology.ReadFile("testdata/"+c.file, topology.ReadOptions{LinkTypes: strings.Fields(c.linkTypes)})
			if err != nil {
				t.Fatal(err)
			}
			if got := sketch(g); got != c.graph {
				t.Errorf("graph\n got %s\nwant %s", got, c.graph)
			}
			if got := counts(summary); got != c.summary {
				t.Errorf("summary\n got %s\nwant %s", got, c.summary)
			}
		})
	}
}

func TestReadKeepsNodeDetails(t *testing.T) {
	g, _, err := topology.ReadFile("testdata/village.netjson.json", topology.ReadOptions{})
	if err != nil {
		t.Fatal(err)
	}
	if n := g.Nodes[1]; n.Label != "Café Süd" || *n.Demand != 3 || *n.Position != (topology.Position{X: 0.2, Y: 52.1, Geographic: true}) {
		t.Errorf("merged node is %+v", n)
	}
	for _, asDemand := range []bool{false, true} {
		g, _, err := topology.ReadFile("testdata/town.meshviewer.json", topology.ReadOptions{ClientsAsDemand: asDemand})
		if err != nil {
			t.Fatal(err)
		}
		if n := g.Nodes[1]; n.Label != "Bäckerei" || n.Position.Y != 50.7 || (n.Demand != nil && *n.Demand == 4) != asDemand {
			t.Errorf("with ClientsAsDemand %v, node is %+v", asDemand, n)
		}
	}
}

func TestReadOLSRWithoutATopologyTable(t *testing.T) {
	for _, input := range []string{
		`{"links":[{"localIP":"a","remoteIP":"b","linkQuality":1,"neighborLinkQuality":0.5,"linkCost":2048}]}`,
		`{"data":[{"links":[{"localIP":"a","remoteIP":"b","linkQuality":1,"neighborLinkQuality":0.5}]},{"hna":[]}]}`,
		"Table: Links\nLocal IP\tRemote IP\tHyst.\tLQ\tNLQ\tCost\na\tb\t0.00\t1.000\t0.500\t2.000\n",
	} {
		g, _, err := topology.Read(strings.NewReader(input), topology.ReadOptions{})
		if err != nil || sketch(g) != "a b | a-b=2" {
			t.Errorf("%s: got %v, error %v", input, g, err)
		}
	}
}

func TestMistypedGraphOfACollectionIsNotPassedOver(t *testing.T) {
	for _, kind := range []string{`"NETWORKGRAPH"`, `" NetworkGraph "`, `""`, `null`} {
		input := `{"type":"NetworkCollection","collection":[
			{"type":"NetworkRoutes","routes":[]},
			{"type":` + kind + `,"nodes":[{"id":"a"},{"id":"b"}],"links":[{"source":"a","target":"b","cost":2}]},
			{"type":"NetworkGraph","nodes":[{"id":"c"},{"id":"d"}],"links":[{"source":"c","target":"d","cost":1}]}]}`
		g, summary, err := topology.Read(strings.NewReader(input), topology.ReadOptions{})
		if err != nil || sketch(g) != "a b | a-b=2" || counts(summary) != "netjson other-graph=1" {
			t.Errorf("type %s: got %v, notes %q, error %v", kind, g, counts(summary), err)
		}
	}
}

func TestErrorsNameTheFileThePlaceAndTheRemedy(t *testing.T) {
	const nodes = `{"nodes":[{"id":"a"},{"id":"b"}],` + "\n"
	for input, want := range map[string]string{
		" \n":                           "it is empty",
		"<html><h1>404</h1>":            "HTML or XML",
		"PK\x03\x04":                    "save the sheet as CSV",
		"dear reader":                   "not recognised; use NetJSON",
		`{"type":"NetworkRoutes"}`:      `the type "NetworkRoutes"`,
		`[1, 2]`:                        "not recognised",
		`{"nodes":[{"nodeinfo":{}}]}`:   "give the graph.json",
		`{"nodes":[],"links":[]}`:       "lists no nodes",
		`{"nodes":[{"id":"a"}]}`:        `no "links" or "edges"`,
		nodes + `"links":[`:             "line 2, column 9: unexpected end of JSON input; the file is cut short",
		nodes + `"links":[],}`:          "line 2, column 12: invalid character '}' looking for beginning of object key string; remove the comma",
		nodes + `"links":{}}`:           `line 2, column 9: "links" is {}; write a list`,
		nodes + `"links":[7]}`:          `line 2, column 10: an entry of "links" is 7`,
		nodes + `"links":[{"to":"a"}]}`: `line 2, column 10: this entry has no "source"`,

		nodes + `"links":[{"source":"a","target":"b","cost":-1}]}`:             `line 2, column 44: "cost" is -1; write a number from 0`,
		nodes + `"links":[{"source":"a","target":"b","cost":"NaN"}]}`:          `"cost" is "NaN"`,
		nodes + `"links":[{"source":"a","target":"b","cost":true}]}`:           `"cost" is true`,
		nodes + `"links":[{"source":"\u001b[2J","target":"c"}]}`:               `ends at "\x1b[2J"; add the nodes`,
		"\n " + `{"nodes":[{"id":"é","properties":{"gateway":2}}],"links":[]}`: `line 2, column 46: "gateway" is 2; write true or false`,
		`{"nodes":[{"node_id":"a","is_online":false}],"links":[]}`:             "every node is offline",
		"{\"primary\":\"a\"}\n{\"neighbor\":\"b\"}":                            `line 2, column 1: this entry has no "router"`,

		"Table: Topology\nDest. IP\n10.0.0.1 10.0.0.2 1 1\n": "line 3: this row has too few columns",
		"Links\n\nsource,target,cost\na,b,1\nb,c,good\n":     `line 5: the cost is "good"; write a number`,
		"source,target,cost\na,b,1,5\n":                      "line 2: this row has 4 cells, not 3",
		"source,target,cost\na,b,\"1,250\"\n":                "line 2: the comma in \"1,250\" could mark decimals or thousands; write 1.250 or 1250",
		"source;target;cost\na;b;1,5\nb;c;2.5\n":             `line 3: the cost is "2.5"; write a number from 0 to 1e15, such as 1,5`,
		"source,target,cost\na,b,1\nc\n":                     "line 3: this row has no target",
		"source,target,cost\na,\"b,1\nb,c,1\n":               "line 2: a node's name runs over several lines",
		"Source;Cost\na;1\n":                                 "line 1: the header has no target column",
		"a,b,-1\nb,c,1\n":                                    `line 1: the cost is "-1"`,
	} {
		_, _, err := topology.Read(strings.NewReader(input), topology.ReadOptions{Name: "mesh.txt"})
		if err == nil || !strings.HasPrefix(err.Error(), "mesh.txt: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%q\n got %v\nwant %s", input, err, want)
		}
	}
}

func TestMistypedLinkTypeIsRefused(t *testing.T) {
	_, _, err := topology.ReadFile("testdata/town.meshviewer.json", topology.ReadOptions{LinkTypes: []string{"other", "wfi"}})
	if err == nil || !strings.HasSuffix(err.Error(), `"wfi"; choose from: other, vpn, wifi`) {
		t.Errorf("got %v", err)
	}
}
