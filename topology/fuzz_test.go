package topology_test

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"

	"github.com/copse-mesh/copse/topology"
)

func FuzzNetJSON(f *testing.F)    { fuzzRead(f, "*.netjson.json") }
func FuzzMeshviewer(f *testing.F) { fuzzRead(f, "*.meshviewer.json") }
func FuzzJSONInfo(f *testing.F)   { fuzzRead(f, "*.jsoninfo.json") }
func FuzzTxtinfo(f *testing.F)    { fuzzRead(f, "*.txtinfo.txt") }
func FuzzVis(f *testing.F)        { fuzzRead(f, "*.vis.json*") }
func FuzzGraphML(f *testing.F)    { fuzzRead(f, "*.graphml") }
func FuzzGML(f *testing.F)        { fuzzRead(f, "*.gml") }
func FuzzDOT(f *testing.F)        { fuzzRead(f, "*.dot") }
func FuzzGeoJSON(f *testing.F)    { fuzzRead(f, "*.geojson") }
func FuzzNetworkX(f *testing.F)   { fuzzRead(f, "*.networkx.json") }
func FuzzHopglass(f *testing.F)   { fuzzRead(f, "*.graph.json") }
func FuzzCSV(f *testing.F)        { fuzzRead(f, "*.csv") }

// fuzzRead checks that any input gives a valid graph or an error, and messages that are safe to print.
func fuzzRead(f *testing.F, seeds string) {
	paths, err := filepath.Glob("testdata/" + seeds)
	if err != nil || len(paths) == 0 {
		f.Fatalf("no seeds match %s: %v", seeds, err)
	}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(data, "")
		f.Add(data, "wifi other")
	}
	f.Fuzz(func(t *testing.T, data []byte, linkTypes string) {
		checkSafe := func(message string) {
			if strings.ContainsFunc(message, unicode.IsControl) {
				t.Errorf("message %q has a control character", message)
			}
		}
		limits := topology.Limits{Bytes: 1 << 16, Nodes: 30, Links: 100, Depth: 10, Name: 40}
		g, summary, err := topology.Read(bytes.NewReader(data), topology.ReadOptions{LinkTypes: strings.Fields(linkTypes), ClientsAsDemand: true, Limits: limits})
		if err != nil {
			checkSafe(err.Error())
			return
		}
		for _, note := range summary.Notes {
			checkSafe(note.Text)
		}
		if len(g.Nodes) > limits.Nodes || len(g.Links) > limits.Links {
			t.Errorf("%d nodes and %d links passed the limits", len(g.Nodes), len(g.Links))
		}
		if err := g.Validate(); err != nil {
			t.Fatal(err)
		}
		if err := g.WriteNetJSON(io.Discard, topology.WriteOptions{}); err != nil {
			t.Fatal(err)
		}
	})
}
