package formats

import (
	"cmp"
	"errors"
	"fmt"
	"html"
	"strings"

	"github.com/copse-mesh/copse/internal/printable"
)

// GML parses the Graph Modelling Language: keys, each followed by a number, a
// string or a list of more keys in square brackets.
func GML(text string, budget *Budget) (*Document, error) {
	p := gmlParser{text: text, doc: &Document{budget: budget}}
	graphs := 0
	err := p.list(0, nil, func(key string) error {
		if !strings.EqualFold(key, "graph") {
			return p.skip(1)
		}
		if graphs++; graphs > 1 {
			p.doc.Skipped++
			return p.skip(1)
		}
		return p.list(1, &p.doc.Attrs, p.element)
	})
	if err != nil {
		return nil, &Error{p.start, err}
	}
	return p.doc, nil
}

type gmlParser struct {
	text      string
	start, at int // of the last token, and after it
	doc       *Document
}

var errCutShort = errors.New("the file is cut short, so fetch it again")

// token returns "" at the end of the text. A string keeps its quotation marks.
func (p *gmlParser) token() (string, error) {
	for p.at < len(p.text) {
		rest, size := p.text[p.at:], 1
		p.start = p.at
		switch rest[0] {
		case ' ', '\t', '\n':
			p.at++
			continue
		case '#':
			comment, _, _ := strings.Cut(rest, "\n")
			p.at += len(comment)
			continue
		case '[', ']':
		case '"':
			if size = strings.IndexByte(rest[1:], '"') + 2; size < 2 {
				return "", errors.New("this string has no closing quotation mark")
			}
		default:
			if size = strings.IndexAny(rest, " \t\n[]\""); size < 0 {
				size = len(rest)
			}
		}
		p.at += size
		return rest[:size], p.doc.budget.CheckToken(size)
	}
	p.start = p.at
	return "", nil
}

// list reads up to a closing bracket. It adds plain values to attrs, if that
// is not nil, and leaves each inner list to open.
func (p *gmlParser) list(depth int, attrs *[]Attr, open func(key string) error) error {
	if err := cmp.Or(p.doc.budget.CheckDepth(depth), p.doc.budget.Count(1)); err != nil {
		return err
	}
	for {
		key, err := p.token()
		switch {
		case err != nil:
			return err
		case key == "" && depth == 0, key == "]" && depth > 0:
			return nil
		case key == "":
			return errCutShort
		case strings.ContainsAny(key[:1], `[]"+-.0123456789`):
			return fmt.Errorf("GML needs a key here, not %s; quote any text that has spaces", printable.Short(key, 60))
		}
		value, err := p.token()
		switch {
		case err != nil:
			return err
		case value == "":
			return errCutShort
		case value == "]":
			return fmt.Errorf("the key %s has no value", printable.Short(key, 60))
		case value == "[":
			err = open(key)
		case attrs != nil:
			err = p.doc.addAttr(attrs, Attr{key, html.UnescapeString(strings.Trim(value, `"`))})
		}
		if err != nil {
			return err
		}
	}
}

func (p *gmlParser) skip(depth int) error {
	return p.list(depth, nil, func(string) error { return p.skip(depth + 1) })
}

func (p *gmlParser) element(kind string) error {
	isNode := strings.EqualFold(kind, "node")
	if !isNode && !strings.EqualFold(kind, "edge") {
		return p.skip(2)
	}
	e := Element{Offset: p.start}
	var attrs []Attr
	err := p.list(2, &attrs, func(key string) error {
		if isNode && strings.EqualFold(key, "graphics") { // it holds the position
			return p.list(3, &attrs, func(string) error { return p.skip(4) })
		}
		return cmp.Or(p.doc.addAttr(&attrs, Attr{key, "[...]"}), p.skip(3))
	})
	if err != nil {
		return err
	}
	e.Attrs = attrs[:0]
	for _, a := range attrs {
		switch {
		case strings.EqualFold(a.Name, "id"):
			e.ID = a.Value
		case !isNode && strings.EqualFold(a.Name, "source"):
			e.Source = a.Value
		case !isNode && strings.EqualFold(a.Name, "target"):
			e.Target = a.Value
		default:
			e.Attrs = append(e.Attrs, a)
		}
	}
	if isNode {
		return p.doc.addNode(e)
	}
	return p.doc.addEdge(e)
}
