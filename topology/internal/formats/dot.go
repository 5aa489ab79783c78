package formats

import (
	"fmt"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/printable"
)

const dotFault = "this DOT is faulty or cut short: "

// DOT parses the language of Graphviz. Nodes lists each node once, even if only an edge names it.
func DOT(text string, budget *Budget) (*Document, error) {
	p := dotParser{dotScanner: dotScanner{text: text, budget: budget}}
	p.next()
	doc := p.graph()
	for ; p.kind != dotEnd; doc.Skipped++ {
		p.graph()
	}
	if p.err != nil {
		return nil, p.err
	}
	lastSetBy := map[string]int{}
	for i, n := range doc.Nodes {
		slices.Reverse(n.Attrs) // in DOT the last value holds
		doc.Nodes[i].Attrs = slices.DeleteFunc(n.Attrs, func(a Attr) (overridden bool) {
			overridden, lastSetBy[a.Name] = lastSetBy[a.Name] == i+1, i+1
			return overridden || a == Attr{"label", `\N`} // Graphviz's way to say that it has none
		})
	}
	return doc, nil
}

// dotParser builds a document as it reads, with no syntax tree, so that a limit stops it at once.
type dotParser struct {
	dotScanner
	doc   *Document
	index map[string]int32 // in doc.Nodes
	// named lists the nodes met in the outermost open statement. An end of an edge is a stretch of it.
	named []int32
}

type dotScope struct {
	depth        int
	group        string
	nodes, edges []Attr // the defaults
}

func (p *dotParser) accept(kind byte) bool {
	if p.kind != kind {
		return false
	}
	p.next()
	return true
}

func (p *dotParser) keyword(word string) bool {
	return len(p.value) == len(word) && strings.EqualFold(p.value, word) && p.accept(dotWord)
}

func (p *dotParser) unexpected(want string) {
	found := `"` + printable.Short(p.value, 60) + `"`
	if p.kind == dotEnd {
		found, p.start = "the end of the file", len(p.text)
	}
	p.fail(fmt.Errorf("%sit needs %s here, not %s", dotFault, want, found))
}

func (p *dotParser) expect(kind byte) {
	if !p.accept(kind) {
		p.unexpected(`"` + string(rune(kind)) + `"`)
	}
}

func (p *dotParser) atName() bool { return p.kind == dotWord || p.kind == dotString }

func (p *dotParser) name() string {
	name := p.value
	if !p.atName() {
		p.unexpected("a name")
	}
	p.next()
	return name
}

func (p *dotParser) graph() *Document {
	p.doc, p.index = &Document{budget: p.budget}, map[string]int32{}
	if p.keyword("strict"); !p.keyword("graph") && !p.keyword("digraph") {
		p.unexpected(`"graph" or "digraph"`)
	}
	if p.atName() {
		p.doc.Name = p.name()
	}
	p.block(dotScope{})
	p.accept(';')
	return p.doc
}

// block reads statements in braces.
func (p *dotParser) block(scope dotScope) {
	scope.depth++
	p.fail(p.budget.CheckDepth(scope.depth))
	p.fail(p.budget.Count(1))
	for p.expect('{'); p.kind != '}' && p.kind != dotEnd; {
		if scope.depth == 1 {
			p.named = p.named[:0]
		}
		switch {
		case p.accept(';'):
		case p.keyword("graph"):
			p.attrs()
		case p.keyword("node"):
			scope.nodes = p.defaults(scope.nodes)
		case p.keyword("edge"):
			scope.edges = p.defaults(scope.edges)
		default:
			p.statement(scope)
		}
	}
	p.expect('}')
}

// attrs reads any lists in square brackets, and puts the last attribute first.
func (p *dotParser) attrs() (attrs []Attr) {
	for p.accept('[') {
		for p.atName() {
			name := p.name()
			p.expect('=')
			p.fail(p.doc.addAttr(&attrs, Attr{name, p.name()}))
			_ = p.accept(',') || p.accept(';')
		}
		p.expect(']')
	}
	slices.Reverse(attrs)
	return attrs
}

func (p *dotParser) defaults(outer []Attr) []Attr {
	if p.kind != '[' {
		p.unexpected(`"["`)
	}
	all, err := p.doc.inherit(p.attrs(), outer)
	p.fail(err)
	return all
}

// statement reads nodes, a subgraph, a chain of edges between such, or an attribute of the graph.
func (p *dotParser) statement(scope dotScope) {
	start, bounds := p.start, append(make([]int, 0, 4), len(p.named))
	isSubgraph := p.end(scope)
	for bounds = append(bounds, len(p.named)); p.accept(dotEdge); bounds = append(bounds, len(p.named)) {
		p.end(scope)
	}
	attrs := p.attrs()
	if len(bounds) > 2 {
		p.edges(bounds, attrs, scope, start)
		return
	}
	if isSubgraph {
		return
	}
	for _, i := range p.named[bounds[0]:] {
		n := &p.doc.Nodes[i]
		for _, a := range slices.Backward(attrs) {
			n.Attrs = append(n.Attrs, a)
		}
		if scope.group != "" {
			n.Group = scope.group
		}
		if p.fail(p.budget.Expand(size(attrs))); p.err != nil {
			return
		}
		p.fail(p.budget.CheckFields(len(n.Attrs)))
	}
}

// end reads a subgraph or a list of nodes, and adds the nodes to named.
func (p *dotParser) end(scope dotScope) (isSubgraph bool) {
	if p.keyword("subgraph") || p.kind == '{' {
		if scope.group = ""; p.atName() {
			scope.group = p.name()
		}
		p.block(scope)
		return true
	}
	for more := true; more; more = p.accept(',') {
		p.fail(p.budget.Count(1))
		start, id := p.start, p.name()
		if p.accept('=') {
			p.name()
			break
		}
		for range 2 { // a port, and a point of the compass
			if p.accept(':') {
				p.name()
			}
		}
		p.node(id, scope, start)
	}
	return false
}

func (p *dotParser) node(id string, scope dotScope, offset int) {
	i, known := p.index[id]
	if !known {
		i = int32(len(p.doc.Nodes))
		attrs, err := p.doc.inherit(nil, scope.nodes)
		slices.Reverse(attrs)
		p.index[id] = i
		p.fail(err)
		p.fail(p.doc.addNode(Element{ID: id, Attrs: attrs, Offset: offset}))
	}
	p.named = append(p.named, i)
}

// edges joins each node of each end to each of the next. The ends lie between the bounds, in named.
func (p *dotParser) edges(bounds []int, own []Attr, scope dotScope, offset int) {
	attrs, err := p.doc.inherit(own, scope.edges)
	p.fail(err)
	var count int64
	for i := 2; i < len(bounds); i++ {
		count += int64(bounds[i-1]-bounds[i-2]) * int64(bounds[i]-bounds[i-1])
	}
	if p.fail(p.budget.checkLinks(int64(len(p.doc.Edges)) + count)); p.err != nil {
		return
	}
	if p.fail(p.budget.Expand(max(count-1, 0) * (elementSize + size(attrs)))); p.err != nil {
		return
	}
	for i := 2; i < len(bounds); i++ {
		for _, target := range p.named[bounds[i-1]:bounds[i]] {
			for _, source := range p.named[bounds[i-2]:bounds[i-1]] {
				p.doc.Edges = append(p.doc.Edges, Element{Source: p.doc.Nodes[source].ID, Target: p.doc.Nodes[target].ID, Attrs: attrs, Offset: offset})
			}
		}
	}
}
