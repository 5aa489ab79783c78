package formats

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
)

// FuzzDOT checks that a fault has a place in the text, and that a graph is within the limits and reads the same when written out.
func FuzzDOT(f *testing.F) {
	for _, seed := range []string{
		`strict digraph "g" { a -> b -> c [w=1][x="y"; z=<<b>>] a:p:n, d }`,
		"graph { node [a=1] edge [b=2] subgraph s { a {b c} -- {d -- e} } k=v } graph {}",
		"# 1\ngraph { /* c */ \"a\\\"\" + \"b\\\n\" -- -.5 // d\n}",
		"graph {{{{{{{{a}}}}}}}}",
	} {
		f.Add(seed)
	}
	limits := Limits{Bytes: 1 << 20, Nodes: 20, Links: 50, Depth: 8, Name: 30}
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace
	outline := func(doc *Document) (statements []string) {
		for _, n := range doc.Nodes {
			statements = append(statements, `"`+quote(n.ID)+`"`)
		}
		for _, e := range doc.Edges {
			statements = append(statements, fmt.Sprintf(`"%s" -- "%s" [w="%s"]`, quote(e.Source), quote(e.Target), quote(e.Get("w"))))
		}
		return statements
	}
	f.Fuzz(func(t *testing.T, text string) {
		doc, err := DOT(text, NewBudget(limits))
		if err != nil {
			if fault, ok := errors.AsType[*Error](err); !ok || fault.Offset < 0 || fault.Offset > len(text) {
				t.Fatalf("the error %#v has no place", err)
			}
			return
		}
		if len(doc.Nodes) > limits.Nodes || len(doc.Edges) > limits.Links {
			t.Fatalf("%d nodes and %d edges passed the limits", len(doc.Nodes), len(doc.Edges))
		}
		written := outline(doc)
		again, err := DOT("graph {"+strings.Join(written, ";")+"}", NewBudget(limits))
		if err != nil || !slices.Equal(outline(again), written) {
			t.Fatalf("%q read back as %+v, %v", written, again, err)
		}
	})
}
