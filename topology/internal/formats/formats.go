// Package formats parses the general-purpose graph languages into nodes and
// edges with attributes. What an attribute means is left to package topology.
package formats

import "fmt"

const (
	// maxDepth is the nesting that encoding/json allows.
	maxDepth = 10_000
	// maxDefaults keeps reading linear, as every element inherits each default.
	maxDefaults = 256
)

var (
	errTooDeep  = fmt.Errorf("it is nested more than %d deep", maxDepth)
	errDefaults = fmt.Errorf("it has more than %d default attributes", maxDefaults)
)

// Document is the first graph of a file.
type Document struct {
	Name         string
	Attrs        []Attr
	Nodes, Edges []Element
	// Skipped counts the later graphs.
	Skipped int

	limits Limits
}

// Element is a node, which has an ID, or an edge, which has a Source and a Target.
type Element struct {
	ID, Source, Target string
	// Group names the DOT subgraph that holds a node.
	Group string
	Attrs []Attr
	// Offset is where the element starts in the text; -1 if that is unknown.
	Offset int
}

// Attr is an attribute. Where a name is repeated, the first value holds.
type Attr struct{ Name, Value string }

// Get returns the value of an attribute, or "".
func (e Element) Get(name string) string {
	for _, a := range e.Attrs {
		if a.Name == name {
			return a.Value
		}
	}
	return ""
}

// Limits bounds what a file may list.
type Limits struct{ Nodes, Edges int }

// Error is a fault at a byte offset of the text.
type Error struct {
	Offset int
	Err    error
}

func (e *Error) Error() string { return e.Err.Error() }

// OverLimit is the error for a file that lists too much.
func OverLimit(limit int, what string) error {
	return fmt.Errorf("more than the limit of %d %s; split the mesh", limit, what)
}

func (d *Document) addNode(e Element) error {
	if d.Nodes = append(d.Nodes, e); len(d.Nodes) > d.limits.Nodes {
		return OverLimit(d.limits.Nodes, "nodes")
	}
	return nil
}

func (d *Document) addEdge(e Element) error {
	if d.Edges = append(d.Edges, e); len(d.Edges) > d.limits.Edges {
		return OverLimit(d.limits.Edges, "links")
	}
	return nil
}

// inherit appends the defaults that attrs does not override.
func inherit(attrs, defaults []Attr) []Attr {
	own := attrs
next:
	for _, d := range defaults {
		for _, a := range own {
			if a.Name == d.Name {
				continue next
			}
		}
		attrs = append(attrs, d)
	}
	return attrs
}
