package topology

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/copse-mesh/copse/topology/internal/formats"
)

// at places a fault at a byte offset, which Read turns into a line and column.
// A fault keeps the first place that it is given, and -1 is none.
func at(offset int, err error) error {
	if _, placed := errors.AsType[*formats.Error](err); placed || offset < 0 {
		return err
	}
	return &formats.Error{Offset: offset, Err: err}
}

func place(text string, offset int) string {
	before := text[:max(0, min(offset, len(text)))]
	line := before[strings.LastIndexByte(before, '\n')+1:]
	return fmt.Sprintf("line %d, column %d", 1+strings.Count(before, "\n"), 1+utf8.RuneCountInString(line))
}

// parseJSON returns the document that runs from the given offset to the end of text.
func parseJSON(text string, start int) (gjson.Result, error) {
	if err := checkSyntax(text, start); err != nil {
		return gjson.Result{}, err
	}
	doc := gjson.Parse(text[start:])
	doc.Index += start
	return doc, nil
}

// eachJSONLine visits the objects of a file that has one to a line.
func eachJSONLine(text string, start int, visit func(object) error) error {
	for line := range strings.Lines(text[start:]) {
		end := start + len(line)
		if trimmed := strings.TrimLeft(line, " \t\n"); trimmed != "" {
			v, err := parseJSON(text[:end], end-len(trimmed))
			if err != nil {
				return err
			}
			o := newObject(v)
			if o.fail(v.Index, visit(o)); *o.err != nil {
				return *o.err
			}
		}
		start = end
	}
	return nil
}

func checkSyntax(text string, start int) error {
	data := []byte(text[start:])
	if json.Valid(data) { // one pass, where Unmarshal makes two
		return nil
	}
	syntax, bad := errors.AsType[*json.SyntaxError](json.Unmarshal(data, new(ignored)))
	if !bad {
		return nil
	}
	offset := start + int(syntax.Offset) - 1
	rest := text[max(offset, 0):]
	remedy := "correct the JSON here"
	switch {
	case strings.Contains(syntax.Error(), "unexpected end"):
		remedy = "the file is cut short, so fetch it again"
	case strings.Contains(syntax.Error(), "after top-level value"):
		remedy = "keep one JSON document in the file"
	case strings.HasPrefix(rest, "/"), strings.HasPrefix(rest, "#"):
		remedy = "remove the comment"
	case strings.HasPrefix(rest, "'"), strings.HasPrefix(rest, "“"), strings.HasPrefix(rest, "„"):
		remedy = "use straight double quotes"
	case strings.HasPrefix(rest, "N"), strings.HasPrefix(rest, "I"):
		remedy = "JSON has no NaN, None or Infinity, so write a number or null"
	case strings.HasSuffix(strings.TrimSpace(text[:max(offset, 0)]), ",") && strings.IndexAny(rest, "]}") == 0:
		remedy = "remove the comma before it"
	}
	return at(max(offset, 0), fmt.Errorf("%w; %s", syntax, remedy))
}

// ignored accepts any JSON value, so that unmarshalling only checks the syntax.
type ignored struct{}

func (*ignored) UnmarshalJSON([]byte) error { return nil }
