package topology

import (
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
		{"graph [" + strings.Repeat("a [ ", 1<<16), "nested more than 10000 deep"},
		{"<graphml>" + strings.Repeat("<graph>", 1<<16), "nested more than 10000 deep"},
		{"graph " + strings.Repeat("{", 20_000) + strings.Repeat("}", 20_000), "nested more than 10000 deep"},
		{"graph [" + strings.Repeat("node [ ] ", maxNodes+1) + "]", "limit of 250000 nodes"},
		{"<graphml>" + strings.Repeat(`<key id="k"><default>1</default></key>`, 200) + "</graphml>", "default attributes"},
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
