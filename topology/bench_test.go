package topology_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

// layouts gives each format's opening, node, middle, link, separator and close.
var layouts = []struct{ name, open, node, middle, link, separator, close string }{
	{"netjson", `{"type":"NetworkGraph","nodes":[`, `{"id":"r%d"}`, `],"links":[`, `{"source":"r%d","target":"r%d","cost":1.5}`, ",\n", "]}"},
	{"meshviewer", `{"nodes":[`, `{"node_id":"r%d"}`, `],"links":[`, `{"source":"r%d","target":"r%d","source_tq":1,"target_tq":0.5,"type":"wifi"}`, ",\n", "]}"},
	{"csv", "source,target,cost\n", "r%d,r0,1", "\n", "r%d,r%d,1.5", "\n", ""},
	{"networkx", `{"nodes":[`, `{"id":"r%d"}`, `],"edges":[`, `{"source":"r%d","target":"r%d","weight":1.5}`, ",\n", "]}"},
	{"hopglass", `{"batadv":{"nodes":[`, `{"node_id":"r%d"}`, `],"links":[`, `{"source":%d,"target":%d,"tq":1.5}`, ",\n", "]}}"},
	{"geojson", `{"type":"FeatureCollection","features":[`, `{"id":"r%d","geometry":{"type":"Point","coordinates":[8,50.%06[1]d]}}`, ",",
		`{"geometry":{"type":"LineString","coordinates":[[8,50.%06d],[8,50.%06d]]},"properties":{"cost":1.5}}`, ",\n", "]}"},
	{"graphml", `<graphml><key id="w" attr.name="weight"/><graph>`, `<node id="r%d"/>`, "", `<edge source="r%d" target="r%d"><data key="w">1.5</data></edge>`, "\n", "</graph></graphml>"},
	{"gml", "graph [", `node [ id %d label "r%[1]d" ]`, "\n", "edge [ source %d target %d weight 1.5 ]", "\n", "]"},
	{"dot", "graph {", "r%d", "\n", "r%d -- r%d [weight=1.5]", "\n", "}"},
}

// BenchmarkRead shows how the cost of a link changes with the size of the file.
func BenchmarkRead(b *testing.B) {
	const linksPerNode = 5
	for _, f := range layouts {
		for _, size := range []int{10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/nodes=%d", f.name, size), func(b *testing.B) {
				var nodes, links []string
				for i := range size {
					nodes = append(nodes, fmt.Sprintf(f.node, i))
					for j := range linksPerNode {
						links = append(links, fmt.Sprintf(f.link, i, (i+1+j*17)%size))
					}
				}
				file := []byte(f.open + strings.Join(nodes, f.separator) + f.middle + strings.Join(links, f.separator) + f.close)
				b.ReportAllocs()
				for b.Loop() {
					if g, _, err := topology.Read(bytes.NewReader(file), topology.ReadOptions{}); err != nil || len(g.Nodes) != size {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
