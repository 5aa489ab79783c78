package topology

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestInputPastTheLimitsIsRefused(t *testing.T) {
	var manyNodes strings.Builder
	for i := range maxNodes/2 + 1 {
		fmt.Fprintf(&manyNodes, "a%d,b%d,1\n", i, i)
	}
	for _, c := range []struct{ input, want string }{
		{`{"links":[],"nodes":[` + strings.Repeat("{},", maxNodes) + "{}]}", "limit of 250000 nodes"},
		{manyNodes.String(), "line 125001: more than the limit of 250000 nodes"},
		{"source,target\n" + strings.Repeat("a\n", maxRows), "limit of 4000000 links"},
		{`{"nodes":` + strings.Repeat("[", 1<<20), "exceeded max depth"},
	} {
		if _, _, err := Read(strings.NewReader(c.input), ReadOptions{}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestHugeFileIsRefusedUnread(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "sparse.json"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	if err := f.Truncate(maxBytes + 1); err != nil {
		t.Fatal(err)
	}
	if _, _, err := ReadFile(f.Name(), ReadOptions{}); err == nil || !strings.Contains(err.Error(), "limit of 512 MiB") {
		t.Errorf("got %v", err)
	}
}

// BenchmarkRead shows how the cost of a link changes with the size of the file.
func BenchmarkRead(b *testing.B) {
	for _, nodes := range []int{1000, 10_000, 100_000} {
		g := &Graph{}
		var netJSON, csv bytes.Buffer
		for i := range nodes {
			g.Nodes = append(g.Nodes, Node{ID: NodeID(fmt.Sprint("router-", i))})
		}
		for i := range 20 * nodes {
			l := Link{Source: g.Nodes[i/20].ID, Target: g.Nodes[(i/20+1+i%20*17)%nodes].ID, Cost: 1.5}
			g.Links = append(g.Links, l)
			fmt.Fprintf(&csv, "%s,%s,%v\n", l.Source, l.Target, l.Cost)
		}
		if err := g.WriteNetJSON(&netJSON, WriteOptions{}); err != nil {
			b.Fatal(err)
		}
		for i, file := range [][]byte{netJSON.Bytes(), csv.Bytes()} {
			b.Run(fmt.Sprintf("%s/links=%d", []string{"netjson", "csv"}[i], len(g.Links)), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					if _, _, err := Read(bytes.NewReader(file), ReadOptions{}); err != nil {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(g.Links)), "ns/link")
			})
		}
	}
}
