package topology_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func wantReadings(t *testing.T, readings map[string]string) {
	t.Helper()
	for input, want := range readings {
		g, summary, err := readWith(input, "")
		got := fmt.Sprint(err)
		if err == nil {
			got = sketch(g) + " (" + counts(summary) + ")"
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q\n got %s\nwant %s", input, got, want)
		}
	}
}

func TestLinksThatLeaveTheMapAreDropped(t *testing.T) {
	wantReadings(t, map[string]string{
		`{"nodes":[{"id":1},{"id":2}],"links":[{"source":1,"target":2,"cost":1},{"source":9,"target":2}]}`: "1 2 | 1-2=1 (netjson dangling-link=1)",
		`{"nodes":[{"id":1}],"edges":[{"source":1,"target":9}]}`:                                           "1 | (networkx dangling-link=1)",
		`<graphml><graph><node id="a"/><edge source="z" target="a"/></graph></graphml>`:                    "a | (graphml dangling-link=1)",
		`graph [ node [ id 1 ] edge [ source 1 target 2 ] ]`:                                               "1 | (gml dangling-link=1)",
		`{"nodes":[{"id":"a"},{"id":"b"}],"links":[{"source":"a","target":"B "}]}`:                         `ends at "B ", but the node is listed as "b"`,
		`{"nodes":[{"id":"a"},{"id":"b"}],"links":[{"source":0,"target":1}]}`:                              `column 43: no link ends at a listed node: this one ends at "0"`,
	})
}

func TestSitesOfOneNameStayApart(t *testing.T) {
	point := func(properties string, x int) string {
		return fmt.Sprintf(`{"properties":{%s},"geometry":{"type":"Point","coordinates":[%d,1]}},`, properties, x)
	}
	const start, line = `{"type":"FeatureCollection","features":[`, `{"properties":{"from":"hub","to":"Inn","cost":1},"geometry":{"type":"LineString","coordinates":%s}}]}`
	inns := start + point(`"name":"hub"`, 1) + point(`"name":"Inn"`, 2) + point(`"name":"Inn"`, 3) + point(`"name":"Inn"`, 3)
	numbered := start + point(`"name":"hub"`, 1) + point(`"id":7,"name":"Inn"`, 2) + point(`"id":8,"name":"Inn"`, 3)
	wantReadings(t, map[string]string{
		inns + fmt.Sprintf(line, "[[1,1],[3,1]]"):                  "hub Inn Inn #2 | hub-Inn #2=1 (geojson repeated-node=1 same-name=1)",
		inns + fmt.Sprintf(line, "[]"):                             `several sites are called "Inn"`,
		numbered + fmt.Sprintf(line, "[[1,1],[3,1]]"):              "hub 7 8 | hub-8=1",
		"name,lat,lon\nInn,1,1\nInn #2,1,2\nInn,1,3\nInn #3,1,4\n": "Inn Inn #2 Inn #3 Inn #3 #2 |",
		"id,lat,lon\nn1,1,1\nn1,1.0001,1\n-,2,2\n-,3,3\n":          "n1 - - #2 | (csv site-list=4 repeated-node=1 same-name=1)",
		"lat,lon,serial,remark\n1,1,tbd,a\n1,2,tbd,b\n1,3,77,c\n":  "a b c |",
		"lat,lon,serial\n1,1,tbd\n1,2,tbd\n1,3,\n":                 "tbd tbd #2 1,3 |",
		"lat;lon\n1,5;2\n3;4\n":                                    "1.5,2 3,4 |",
	})
}

func TestAdjacencyMatricesAreRefused(t *testing.T) {
	for seed := range uint64(1500) {
		random := rand.New(rand.NewPCG(seed, 0))
		pick := func(options ...string) string { return options[random.IntN(len(options))] }
		size := []int{2, 2, 3, 3, 4, 5, 40}[random.IntN(7)]
		name, none, weights, shape := pick("n%d", "%d", "Node %d", "10.0.0.%d"), pick("0", "0.0", "-", "inf"), pick("1", "123456789"), pick("symmetric", "directed", "upper", "lower")
		header, labels, corner := random.IntN(3) > 0, random.IntN(3) > 0, pick("", "node", "from", "from/to", "absent")
		cells := make([][]string, size)
		for i := range cells {
			for j := range size {
				cell := pick(none, pick(strings.Split(weights, "")...))
				switch {
				case i == j:
					cell = none
				case shape == "symmetric" && j < i:
					cell = cells[j][i]
				case shape == "upper" && j < i, shape == "lower" && j > i:
					cell = ""
				}
				cells[i] = append(cells[i], cell)
			}
		}
		separator, text := pick(",", ";", "\t"), pick("", "", "Our mesh\n\n", "# costs, by hand\n")
		if header && labels && corner != "absent" {
			text += corner + separator
		}
		for i := 0; header && i < size; i++ {
			text += fmt.Sprintf(name, i+1) + map[bool]string{true: "\n", false: separator}[i == size-1]
		}
		for i, row := range cells {
			if labels {
				text += fmt.Sprintf(name, i+1) + separator
			}
			text += strings.Join(row, separator) + "\n"
		}
		if _, _, err := readWith(text, ""); err == nil || !strings.Contains(err.Error(), "adjacency matrix") {
			t.Errorf("seed %d: got %v for\n%.200s", seed, err, text)
		}
	}
}

func TestUntidyMatricesAreRefused(t *testing.T) {
	wantReadings(t, map[string]string{
		",a,b,note\na,0,1,old\nb,1,0,new\n":           "adjacency matrix",
		"a,b,site\n0,1,a\n1,0,b\n":                    "adjacency matrix",
		"x,a,b\nb,about 2,0\na,0,2\n":                 "adjacency matrix",
		",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,1,1,2\n": "adjacency matrix",
	})
}

func TestShortListsOfLinksAreNoMatrices(t *testing.T) {
	wantReadings(t, map[string]string{
		"1,2,1\n2,3,1\n1,3,1\n":                      "1-2=1 2-3=1 1-3=1",
		"0,1,1\n1,2,1\n2,3,1\n":                      "0-1=1 1-2=1 2-3=1",
		"a,b,1\nb,c,1\na,c,1\n":                      "a-b=1 b-c=1 a-c=1",
		"1,2,3\n2,3,1\n":                             "1-2=3 2-3=1",
		"source,target,cost\n1,2,3\n2,3,1\n3,1,2\n":  "1-2=3 2-3=1 3-1=2",
		"Node 1,Node 2,cost\n1,2,3\n2,3,1\n3,1,2\n":  "1-2=3 2-3=1 3-1=2",
		"source,target\n0,1\n1,0\n":                  "0-1=1",
		",source,target,weight\n0,0,1,1\n1,1,2,1\n":  "0-1=1 1-2=1",
		"10.0.0.1,10.0.0.2,1\n10.0.0.2,10.0.0.1,1\n": "10.0.0.1-10.0.0.2=1",
		"name,lat,lon\na,1,2\nb,2,1\n":               "a b |",
	})
	if g, _, err := readWith("1,2,3\n2,3,1\n3,1,2\n", "1=source 2=target"); err != nil || len(g.Links) != 3 {
		t.Errorf("with its columns named, got %v, %v", g, err)
	}
}

func TestDOTGrammar(t *testing.T) {
	g, _, err := readWith(`graph { node [label="\N", gateway=1] a; node [label=x] b [label=b, gateway=""] }`, "")
	if err != nil || sketch(g) != "a* b |" || g.Nodes[0].Label+g.Nodes[1].Label != "" {
		t.Errorf("with defaults overridden, got %+v, %v", g, err)
	}
	wantReadings(t, map[string]string{
		`graph { a:p:n -- b:s -- c [weight=2][color=red; x=y] }`:          "a b c | a-b=2 b-c=2",
		`DiGraph G { rankdir=LR; graph [a=b]; NODE [gateway=1] a -> b };`: "a* b* | a-b=1",
		"graph { // x\n# y\n\"a\" /* z */ + \"b\\\nc\" -- <<i>d</i>> }":   "abc <<i>d</i>> |",
		`graph { {a b} -- subgraph s {c -- d [weight=3]} }`:               "c-d=3 a-c=1 b-c=1 a-d=1 b-d=1",
		`graph { a, b -- -1.5; "node" -- 10.0.0.1 }`:                      "a--1.5=1 b--1.5=1 node-10.0.0.1=1",
		`graph { {edge [weight=5] a -- b} b -- c }`:                       "a-b=5 b-c=1",
		`graph { a; node [gateway=1]; a -- b; c [gateway=0] }`:            "a b* c |",
		"graph {\n a -- b [weight] }":                                     `line 2, column 16: this DOT is faulty or cut short: it needs "=" here, not "]"`,
		`graph { north-mast -- b }`:                                       "needs quotation marks",
		`graph { a -- "b }`:                                               "no closing quotation mark",
	})
}
