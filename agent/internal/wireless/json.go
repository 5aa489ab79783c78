package wireless

import (
	"bytes"
	"encoding/json"
	"strconv"
	"strings"
)

// The library checks a file's syntax, and these functions then take it apart. Its
// decoder works by reflection, and would take 200 kB of a small router's flash.

// value is JSON that is known to be sound, with no white space between its tokens.
type value string

func parseJSON(text []byte) (value, error) {
	var compact bytes.Buffer
	err := json.Compact(&compact, text)
	return value(compact.String()), err
}

// kind names its type as JSON does.
func (v value) kind() string {
	switch v[0] {
	case '[':
		return "list"
	case '{':
		return "object"
	case '"':
		return "string"
	case 't', 'f':
		return "bool"
	case 'n':
		return "null"
	}
	return "number"
}

// parts returns a list's items, or an object's keys and values in turn.
func (v value) parts() (parts []value) {
	depth, start, quoted := 0, 1, false
	for i := 1; i < len(v); i++ {
		switch c := v[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '[' || c == '{':
			depth++
		case depth > 0 && (c == ']' || c == '}'):
			depth--
		case depth == 0 && i > start && strings.IndexByte(",:]}", c) >= 0:
			parts, start = append(parts, v[start:i]), i+1
		}
	}
	return parts
}

// text is that of a string. Go escapes as JSON does, but for a slash, and for surrogates, which are left as they stand.
func (v value) text() string {
	pieces := strings.Split(string(v), `\\`)
	for i, piece := range pieces {
		pieces[i] = strings.ReplaceAll(piece, `\/`, "/")
	}
	text, err := strconv.Unquote(strings.Join(pieces, `\\`))
	if err != nil {
		return string(v[1 : len(v)-1])
	}
	return text
}
