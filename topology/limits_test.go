package topology_test

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

// numbered repeats a format with the numbers from zero.
func numbered(format string, count int) string {
	var all strings.Builder
	for i := range count {
		fmt.Fprintf(&all, format, i)
	}
	return all.String()
}

// refusal returns why the input was refused, and the bytes allocated to find out.
func refusal(input string, limits topology.Limits) (why string, allocated uint64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, _, err := topology.Read(strings.NewReader(input), topology.ReadOptions{Limits: limits})
	runtime.ReadMemStats(&after)
	return fmt.Sprint(err), after.TotalAlloc - before.TotalAlloc
}

func TestEveryReaderKeepsToTheLimits(t *testing.T) {
	limits := topology.Limits{Bytes: 1 << 18, Nodes: 100, Links: 2000, Depth: 20, Name: 30}
	const features, ab = `{"type":"FeatureCollection","features":[`, `<graphml><graph><node id="a"/><node id="b"/>`
	many, long := strings.Repeat, strings.Repeat("x", 31)
	for want, inputs := range map[string][]string{
		"limit of 262144 bytes": {many(" ", 1<<18+1), many("\x80", 1<<17)},
		"limit of 100 nodes": {
			`{"links":[],"nodes":[` + many("{},", 100) + "{}]}", numbered("a%d,b%[1]d,1\n", 51), "graph [" + many("node [ ] ", 101) + "]",
			"graph {" + numbered("a%d ", 101) + "}", "<graphml><graph>" + numbered(`<node id="%d"/>`, 101), "name,lat,lon,state\n" + numbered("a,1,0.%d1,down\n", 120),
			features + numbered(`{"geometry":{"type":"Point","coordinates":[1,0.%d1]}},`, 120) + "{}]}", numbered("{\"primary\":\"%d\"}\n", 101),
		},
		"limit of 2000 links": {
			"source,target\n" + many("a,b\n", 2001), "Table: Topology\n" + many("1 2 1 1 1\n", 3001), "graph {" + many("a--", 2001) + "b}",
			"graph { {" + numbered("a%d ", 50) + "} -- {" + numbered("b%d ", 50) + "} }", "graph {" + many("a,", 50) + "a -- b" + many(",b", 50) + "}",
			ab + many(`<edge source="a" target="b"/>`, 2001), "graph [" + many("edge [ ] ", 2001) + "]", `{"links":[` + many("{},", 2000) + "{}]}",
			features + `{"geometry":{"type":"MultiLineString","coordinates":[` + many("[[1,2],[3,4]],", 2001) + "[]]}}]}",
		},
		"nested more than 20 deep": {
			`{"nodes":` + many("[", 21), "graph [" + many("a [ ", 21), "<graphml>" + many("<graph>", 21), "graph " + many("{", 21),
			"graph {" + many("a -- {", 21), "graph {} graph {" + many("subgraph s {", 21), `{"primary":` + many("[", 21),
		},
		"limit of 30 bytes": {
			long + ",b,1", "a" + many("<", 6) + ",b,1\nc,d,1", "graph {" + long + "}", "from,to,type\na,b," + long, "from,to,channel\na,b," + long, "from,to,id\na,b," + long,
			`{"nodes":[{"node_id":"` + long + `","is_online":false}],"links":[]}`, "Table: MID\nIP\n1" + long + " 2\n",
			`{"links":[{"source":1,"target":2,"properties":{"systems":[{"name":"` + long + `"}]}}]}`,
		},
		"limit of 16384 bytes": {
			`{"a":"` + many("x", 20_000), `graph { a [b="` + many("x", 20_000) + `"] }`, `graph { a [b=""` + many(`+"x"`, 20_000) + `] }`,
			`graph [ a ` + many("1", 20_000) + " ]", ab + "<a" + many(` b=""`, 4000) + "/>", "a,b,1\n" + many("\"\n\",,,,,,,,,,,,,,,,", 1500),
		},
		"limit of 32768 values": {
			`{"a":[` + many("1,", 40_000), "a,b,1\n" + many(",", 40_000), "Table: Links\n" + many("1 ", 40_000), ab + many("<a/>", 20_000),
			"graph {" + many("a ", 40_000), "graph {" + many("{}", 40_000), "graph [" + many("a[]", 40_000),
		},
		"limit of 1024 fields": {
			"{" + many(`"a":1,`, 1025), "graph {" + many("a[b=1]", 1025) + "}", "graph [ node [" + many("a 1 ", 1025),
			`{"links":[` + numbered(`{"source":1,"target":2,"f%d":1},`, 1100) + "{}]}", "<graphml>" + numbered(`<key id="%d"/>`, 1025),
		},
		"limit of 1024 columns": {"source,target" + many(",a", 1024)},
		"limit of 2000 aliases": {`{"nodes":[{"id":"a","local_addresses":[` + numbered(`"%d",`, 2001) + `""]}],"links":[]}`},
		"expand past the limit of": {
			`graph { edge [a="` + many("x", 16_000) + `"]` + many(" a--b", 1500) + "}", `graph { a` + many("--b", 1500) + `[a="` + many("x", 16_000) + `"] }`,
			`<graphml><key id="k"><default>` + many("x", 16_000) + `</default></key><graph>` + many(`<edge/>`, 1500),
			`graph { node [` + numbered("a%d=1 ", 1000) + "]" + many("{node[]}", 1000) + "}",
			features + `{"properties":{"a":"` + many("x", 16_000) + `"},"geometry":{"type":"MultiLineString","coordinates":[` + many("[[1,2],[3,4]],", 1500) + "[]]}}]}",
		},
	} {
		for _, input := range inputs {
			if why, allocated := refusal(input, limits); !strings.Contains(why, want) || allocated > 32<<20 {
				t.Errorf("%.70q: after %d MiB, got %.200s; want %s", input, allocated>>20, why, want)
			}
		}
	}
}

func TestSmallFilesCannotSwellUnderTheDefaultLimits(t *testing.T) {
	for input, want := range map[string]string{
		"graph { {" + numbered("a%d ", 1999) + "} -- {" + numbered("b%d ", 1999) + "} }": "expand past the limit",
		"graph " + strings.Repeat("{", 1<<20):                                            "nested more than 10000 deep",
		`{"nodes":` + strings.Repeat("[", 1<<20):                                         "nested more than 10000 deep",
	} {
		if why, allocated := refusal(input, topology.Limits{}); !strings.Contains(why, want) || allocated > 16<<20 {
			t.Errorf("%.40q: after %d MiB, got %.200s; want %s", input, allocated>>20, why, want)
		}
	}
}

func TestHugeFileIsRefusedUnread(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "sparse.json"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	if err := f.Truncate(512<<20 + 1); err != nil {
		t.Fatal(err)
	}
	if _, _, err := topology.ReadFile(f.Name(), topology.ReadOptions{}); err == nil || !strings.Contains(err.Error(), "limit of 512 MiB") {
		t.Errorf("got %v", err)
	}
}
