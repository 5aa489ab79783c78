package formats

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/copse-mesh/copse/internal/printable"
)

// newXMLDecoder knows only XML's five own entities, so a file cannot define one that expands.
func newXMLDecoder(in io.Reader) *xml.Decoder {
	d := xml.NewDecoder(in)
	// The text has been decoded already, whatever its declaration says.
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	return d
}

// XMLRoot returns the name of the first element in lower case, or "".
func XMLRoot(text string) string {
	const longestProlog = 1 << 18
	d := newXMLDecoder(strings.NewReader(text[:min(len(text), longestProlog)]))
	d.Strict = false
	for {
		token, err := d.RawToken()
		if err != nil {
			return ""
		}
		if start, ok := token.(xml.StartElement); ok {
			return strings.ToLower(start.Name.Local)
		}
	}
}

// GraphML parses http://graphml.graphdrawing.org. Nested graphs are flattened.
func GraphML(text string, budget *Budget) (*Document, error) {
	source := budget.NewReader(text)
	p := graphMLParser{source: source, in: newXMLDecoder(source), doc: &Document{budget: budget}, names: map[string]string{}}
	err := p.children(0, nil, func(xml.StartElement) error { return p.children(1, nil, p.top) })
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		advice := "correct the XML here"
		if strings.Contains(syntax.Msg, "EOF") {
			advice = errCutShort.Error()
		} else if strings.Contains(syntax.Msg, "entity") {
			advice = "entities are not expanded, so write the text itself, and & as &amp;"
		}
		err = fmt.Errorf("%s; %s", syntax.Msg, advice)
	}
	if err != nil {
		return nil, &Error{int(p.in.InputOffset()), errors.New(printable.Short(err.Error(), 300))}
	}
	return p.doc, nil
}

type graphMLParser struct {
	source                     *Reader
	in                         *xml.Decoder
	doc                        *Document
	names                      map[string]string // of the keys, by id
	nodeDefaults, edgeDefaults []Attr
	graphs                     int
}

func xmlAttr(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// values counts both an element's tags, and its attributes. The decoder holds on to each namespace, so those count for more.
func values(e xml.StartElement) int {
	count := 2 + attrValues*len(e.Attr)
	for _, a := range e.Attr {
		if a.Name.Space == "xmlns" {
			count += 3 * attrValues
		}
	}
	return count
}

// children reads to the end of the open element. visit must do the same for each child.
func (p *graphMLParser) children(depth int, text *[]byte, visit func(xml.StartElement) error) error {
	if err := p.doc.budget.CheckDepth(depth); err != nil {
		return err
	}
	for {
		p.source.StartToken()
		token, err := p.in.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		switch t := token.(type) {
		case xml.StartElement:
			if err = p.doc.budget.Count(values(t)); err == nil {
				err = visit(t)
			}
		case xml.CharData:
			if text != nil {
				*text = append(*text, t...)
				err = p.doc.budget.CheckToken(len(*text))
			}
		case xml.EndElement:
			return nil
		default:
			err = p.doc.budget.Count(1)
		}
		if err != nil {
			return err
		}
	}
}

func (p *graphMLParser) skip(depth int) error {
	return p.children(depth, nil, func(xml.StartElement) error { return p.skip(depth + 1) })
}

// value adds the open element's own text to attrs.
func (p *graphMLParser) value(depth int, name string, attrs *[]Attr) error {
	var text []byte
	err := p.children(depth, &text, func(xml.StartElement) error { return p.skip(depth + 1) })
	if value := strings.TrimSpace(string(text)); value != "" && err == nil {
		// Each use of a key's short id stands for its name.
		return cmp.Or(p.doc.addAttr(attrs, Attr{name, value}), p.doc.budget.Expand(int64(len(name))))
	}
	return err
}

func (p *graphMLParser) top(e xml.StartElement) error {
	switch e.Name.Local {
	case "key":
		return p.key(e)
	case "graph":
		if p.graphs++; p.graphs == 1 {
			return p.content(2, &p.doc.Attrs)
		}
		p.doc.Skipped++
	}
	return p.skip(2)
}

func (p *graphMLParser) key(e xml.StartElement) error {
	id, scope := xmlAttr(e, "id"), cmp.Or(xmlAttr(e, "for"), "all")
	p.names[id] = xmlAttr(e, "attr.name")
	var defaults []Attr
	err := p.children(2, nil, func(child xml.StartElement) error {
		if child.Name.Local != "default" {
			return p.skip(3)
		}
		return p.value(3, cmp.Or(p.names[id], id), &defaults)
	})
	if scope == "node" || scope == "all" {
		p.nodeDefaults = append(p.nodeDefaults, defaults...)
	}
	if scope == "edge" || scope == "all" {
		p.edgeDefaults = append(p.edgeDefaults, defaults...)
	}
	return cmp.Or(err, p.doc.budget.CheckFields(max(len(p.names), len(p.nodeDefaults), len(p.edgeDefaults))))
}

// content reads the inside of a graph, a node or an edge.
func (p *graphMLParser) content(depth int, attrs *[]Attr) error {
	return p.children(depth, nil, func(e xml.StartElement) error {
		switch e.Name.Local {
		case "data":
			key := xmlAttr(e, "key")
			return p.value(depth+1, cmp.Or(p.names[key], key), attrs)
		case "graph":
			return p.content(depth+1, new([]Attr))
		case "node", "edge":
			return p.element(depth+1, e)
		case "hyperedge":
			return errors.New("a hyperedge is not a link; write an edge for each pair of nodes")
		}
		return p.skip(depth + 1)
	})
}

func (p *graphMLParser) element(depth int, start xml.StartElement) error {
	e := Element{Offset: int(p.in.InputOffset()) - 1}
	for _, a := range start.Attr {
		switch a.Name.Local {
		case "id":
			e.ID = a.Value
		case "source":
			e.Source = a.Value
		case "target":
			e.Target = a.Value
		default: // some tools put a weight here
			e.Attrs = append(e.Attrs, Attr{a.Name.Local, a.Value})
		}
	}
	err := cmp.Or(p.doc.budget.CheckFields(len(e.Attrs)), p.content(depth, &e.Attrs))
	if err != nil {
		return err
	}
	defaults, add := p.edgeDefaults, p.doc.addEdge
	if start.Name.Local == "node" {
		defaults, add = p.nodeDefaults, p.doc.addNode
	}
	e.Attrs, err = p.doc.inherit(e.Attrs, defaults)
	return cmp.Or(err, add(e))
}
