// Package formats parses the general-purpose graph languages into nodes and
// edges with attributes. What an attribute means is left to package topology.
package formats

import (
	"cmp"
	"slices"
)

// Document is the first graph of a file.
type Document struct {
	Name         string
	Attrs        []Attr
	Nodes, Edges []Element
	// Skipped counts the later graphs.
	Skipped int

	budget *Budget
}

// Element is a node, which has an ID, or an edge, which has a Source and a Target.
type Element struct {
	ID, Source, Target string
	// Group names the DOT subgraph that holds a node.
	Group string
	Attrs []Attr
	// Offset is where the element starts in the text.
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

// Error is a fault at a byte offset of the text.
type Error struct {
	Offset int
	Err    error
}

func (e *Error) Error() string { return e.Err.Error() }

func (d *Document) addNode(e Element) error {
	d.Nodes = append(d.Nodes, e)
	return cmp.Or(d.budget.CheckNodes(len(d.Nodes)), d.budget.CheckName(e.ID))
}

func (d *Document) addEdge(e Element) error {
	d.Edges = append(d.Edges, e)
	return d.budget.CheckLinks(len(d.Edges))
}

func (d *Document) addAttr(attrs *[]Attr, a Attr) error {
	*attrs = append(*attrs, a)
	return cmp.Or(d.budget.Count(attrValues), d.budget.CheckFields(len(*attrs)))
}

// attrValues is what an attribute counts for: its name and its value.
const attrValues = 2

// The memory that an Element and an Attr take, beside their text.
const elementSize, attrSize = 96, 32

func size(attrs []Attr) (bytes int64) {
	for _, a := range attrs {
		bytes += int64(attrSize + len(a.Name) + len(a.Value))
	}
	return bytes
}

// inherit appends the defaults that attrs does not override.
func (d *Document) inherit(attrs, defaults []Attr) ([]Attr, error) {
	if len(defaults) == 0 {
		return attrs, nil
	}
	if err := d.budget.Expand(size(defaults)); err != nil {
		return nil, err
	}
	own := make(map[string]bool, len(attrs))
	for _, a := range attrs {
		own[a.Name] = true
	}
	attrs = slices.Grow(attrs, len(defaults))
	for _, a := range defaults {
		if !own[a.Name] {
			attrs = append(attrs, a)
		}
	}
	return attrs, d.budget.CheckFields(len(attrs))
}
