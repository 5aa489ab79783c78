package formats

import (
	"errors"
	"strings"
)

// The kinds of DOT token, beside punctuation, which is its own kind.
const (
	dotEnd    = 0
	dotWord   = 'w' // a name or a number, which may be a keyword
	dotString = '"' // quoted or HTML, and so no keyword
	dotEdge   = '-'
)

// dotScanner holds one token of https://graphviz.org/doc/info/lang.html. After a fault it gives only dotEnd.
type dotScanner struct {
	budget    *Budget
	text      string
	start, at int // of the token, and after it
	kind      byte
	value     string
	err       error
}

func (s *dotScanner) fail(err error) {
	if s.err == nil && err != nil {
		s.err, s.kind, s.at = &Error{s.start, err}, dotEnd, len(s.text)
	}
}

func (s *dotScanner) next() {
	s.skipSpace()
	if s.err != nil || s.at == len(s.text) {
		s.kind, s.value = dotEnd, ""
		return
	}
	rest, size := s.text[s.at:], 1
	s.start, s.kind = s.at, rest[0]
	switch c := rest[0]; {
	case c == '"':
		s.quoted()
		return
	case c == '<':
		s.kind, size = dotString, htmlLength(rest)
	case strings.HasPrefix(rest, "--"), strings.HasPrefix(rest, "->"):
		s.kind, size = dotEdge, 2
	case c == '-' || c == '.' || isWordByte(c):
		// Graphviz splits 10.0.0.1 and 5GHz in two, with a warning. Whoever wrote them meant one name.
		for s.kind = dotWord; size < len(rest) && (rest[size] == '.' || isWordByte(rest[size])); {
			size++
		}
		if c == '-' && (size == 1 || rest[1] != '.' && !isDigit(rest[1])) {
			s.fail(errors.New(dotFault + `a name with "-" in it needs quotation marks`))
			return
		}
	case !strings.Contains("{}[];,=:", rest[:1]):
		s.kind = '?'
	}
	s.value, s.at = rest[:size], s.at+size
	if size == 0 {
		s.fail(errors.New(dotFault + `this "<" is never closed`))
	}
	s.fail(s.budget.CheckToken(size))
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

func isWordByte(c byte) bool {
	return c|0x20 >= 'a' && c|0x20 <= 'z' || isDigit(c) || c == '_' || c >= 0x80
}

// skipSpace also skips comments.
func (s *dotScanner) skipSpace() {
	for s.at < len(s.text) {
		switch rest := s.text[s.at:]; {
		case rest[0] <= ' ':
			s.at++
		case rest[0] == '#', strings.HasPrefix(rest, "//"):
			comment, _, _ := strings.Cut(rest, "\n")
			s.at += len(comment)
		case strings.HasPrefix(rest, "/*"):
			comment, _, closed := strings.Cut(rest[2:], "*/")
			if !closed {
				s.start = s.at
				s.fail(errors.New(dotFault + "this comment is never closed"))
				return
			}
			s.at += len(comment) + len("/**/")
		default:
			return
		}
	}
}

var dotEscapes = strings.NewReplacer(`\"`, `"`, `\\`, `\`, "\\\n", "")

// quoted reads a string, and those that "+" joins to it.
func (s *dotScanner) quoted() {
	var joined strings.Builder
	for {
		end := s.at + 1
		for ; end < len(s.text) && s.text[end] != '"'; end++ {
			if s.text[end] == '\\' {
				end++
			}
		}
		if end >= len(s.text) {
			s.fail(errors.New(dotFault + "this string has no closing quotation mark"))
		}
		if s.fail(s.budget.CheckToken(joined.Len() + end - s.at)); s.err != nil {
			return
		}
		if s.value, s.at = s.text[s.at+1:end], end+1; strings.Contains(s.value, `\`) {
			s.value = dotEscapes.Replace(s.value)
		}
		if s.skipSpace(); !strings.HasPrefix(s.text[s.at:], "+") {
			break
		}
		joined.WriteString(s.value)
		s.at++
		if s.skipSpace(); !strings.HasPrefix(s.text[s.at:], `"`) {
			s.fail(errors.New(dotFault + `"+" needs a quoted string after it`))
			return
		}
	}
	s.value = joined.String() + s.value
}

// htmlLength is that of the balanced angle brackets at the start of text, or zero.
func htmlLength(text string) int {
	depth := 0
	for i := range len(text) {
		switch text[i] {
		case '<':
			depth++
		case '>':
			if depth--; depth == 0 {
				return i + 1
			}
		}
	}
	return 0
}
