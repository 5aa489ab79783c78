package formats

import (
	"fmt"
	"slices"
	"strings"

	"gonum.org/v1/gonum/graph/formats/dot"
	"gonum.org/v1/gonum/graph/formats/dot/ast"

	"github.com/copse-mesh/copse/internal/printable"
)

// DOT parses the language of Graphviz. Nodes lists each node once, even if only an edge names it.
func DOT(text string, limits Limits) (*Document, error) {
	file, err := dot.ParseString(text + "\n") // a comment needs its line end
	if err != nil {
		cause, _, _ := strings.Cut(err.Error(), "\n")
		return nil, fmt.Errorf("this DOT is faulty or cut short: %s", printable.Short(cause, 200))
	}
	graph := file.Graphs[0]
	w := dotWalker{doc: &Document{Name: unquote(graph.ID), Skipped: len(file.Graphs) - 1, limits: limits}, index: map[string]int{}}
	if err := w.walk(graph.Stmts, dotScope{}); err != nil {
		return nil, err
	}
	for i := range w.doc.Nodes {
		slices.Reverse(w.doc.Nodes[i].Attrs) // in DOT the last value holds
	}
	return w.doc, nil
}

type dotWalker struct {
	doc   *Document
	index map[string]int // in doc.Nodes
	// named lists the nodes met within the subgraphs that are the ends of an edge.
	named []string
}

type dotScope struct {
	depth        int
	group        string
	inEdge       bool
	nodes, edges []Attr // the defaults
}

func unquote(id string) string {
	if len(id) < 2 || id[0] != '"' {
		return id
	}
	return dotEscapes.Replace(id[1 : len(id)-1])
}

var dotEscapes = strings.NewReplacer(`\"`, `"`, `\\`, `\`, "\\\n", "")

// dotAttrs puts the last first.
func dotAttrs(list []*ast.Attr) []Attr {
	attrs := make([]Attr, len(list))
	for i, a := range list {
		attrs[len(list)-1-i] = Attr{unquote(a.Key), unquote(a.Val)}
	}
	return attrs
}

func (w *dotWalker) walk(statements []ast.Stmt, scope dotScope) (err error) {
	if scope.depth++; scope.depth > maxDepth {
		return errTooDeep
	}
	for _, statement := range statements {
		switch s := statement.(type) {
		case *ast.NodeStmt:
			err = w.node(unquote(s.Node.ID), dotAttrs(s.Attrs), scope)
		case *ast.EdgeStmt:
			err = w.edges(s, scope)
		case *ast.Subgraph:
			inner := scope
			inner.group = unquote(s.ID)
			err = w.walk(s.Stmts, inner)
		case *ast.AttrStmt:
			switch s.Kind {
			case ast.NodeKind:
				scope.nodes = inherit(dotAttrs(s.Attrs), scope.nodes)
			case ast.EdgeKind:
				scope.edges = inherit(dotAttrs(s.Attrs), scope.edges)
			}
			if len(scope.nodes)+len(scope.edges) > maxDefaults {
				err = errDefaults
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *dotWalker) node(id string, attrs []Attr, scope dotScope) error {
	if scope.inEdge {
		w.named = append(w.named, id)
	}
	i, known := w.index[id]
	if !known {
		i, attrs = len(w.doc.Nodes), inherit(attrs, scope.nodes)
		w.index[id] = i
		if err := w.doc.addNode(Element{ID: id, Offset: -1}); err != nil {
			return err
		}
	}
	n := &w.doc.Nodes[i]
	slices.Reverse(attrs)
	n.Attrs = append(n.Attrs, attrs...)
	if scope.group != "" {
		n.Group = scope.group
	}
	return nil
}

// ends lists the nodes at one end of an edge, which may be a whole subgraph.
func (w *dotWalker) ends(v ast.Vertex, scope dotScope) (ids []string, err error) {
	first := len(w.named)
	scope.inEdge = true
	switch v := v.(type) {
	case *ast.Node:
		scope.group = ""
		err = w.node(unquote(v.ID), nil, scope)
	case *ast.Subgraph:
		err = w.walk(v.Stmts, scope)
	}
	return w.named[first:], err
}

func (w *dotWalker) edges(s *ast.EdgeStmt, scope dotScope) error {
	if !scope.inEdge {
		w.named = w.named[:0]
	}
	attrs := inherit(dotAttrs(s.Attrs), scope.edges)
	if len(attrs) > maxDefaults { // every edge of the statement has them all
		return errDefaults
	}
	sources, err := w.ends(s.From, scope)
	for next := s.To; next != nil && err == nil; next = next.To {
		var targets []string
		if targets, err = w.ends(next.Vertex, scope); err != nil {
			break
		}
		for _, target := range targets {
			for _, source := range sources {
				if err := w.doc.addEdge(Element{Source: source, Target: target, Attrs: attrs, Offset: -1}); err != nil {
					return err
				}
			}
		}
		sources = targets
	}
	return err
}
