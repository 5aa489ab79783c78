package topology

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// offsetError is a fault at a byte offset, which Read turns into a line and column.
type offsetError struct {
	offset int
	error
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
	syntax, bad := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text[start:]), new(ignored)))
	if !bad {
		return nil
	}
	offset := start + int(syntax.Offset) - 1
	rest := text[max(offset, 0):]
	mend := "correct the JSON here"
	switch {
	case strings.Contains(syntax.Error(), "unexpected end"):
		mend = "the file is cut short, so fetch it again"
	case strings.Contains(syntax.Error(), "after top-level value"):
		mend = "keep one JSON document in the file"
	case strings.HasPrefix(rest, "/"), strings.HasPrefix(rest, "#"):
		mend = "remove the comment"
	case strings.HasPrefix(rest, "'"), strings.HasPrefix(rest, "“"), strings.HasPrefix(rest, "„"):
		mend = "use straight double quotes"
	case strings.HasPrefix(rest, "N"), strings.HasPrefix(rest, "I"):
		mend = "JSON has no NaN, None or Infinity, so write a number or null"
	case strings.HasSuffix(strings.TrimSpace(text[:max(offset, 0)]), ",") && strings.IndexAny(rest, "]}") == 0:
		mend = "remove the comma before it"
	}
	return &offsetError{offset, fmt.Errorf("%w; %s", syntax, mend)}
}

// ignored accepts any JSON value, so that unmarshalling only checks the syntax.
type ignored struct{}

func (*ignored) UnmarshalJSON([]byte) error { return nil }
