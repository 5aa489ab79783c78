// Package printable makes other people's text safe to show. It imports only
// the standard library, so the agent can afford it.
package printable

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// String returns s with Go escapes in place of everything that could move a
// terminal's cursor, break a line or reorder the text around it.
func String[S ~string](s S) string {
	var out strings.Builder
	for rest := string(s); rest != ""; {
		r, size := utf8.DecodeRuneInString(rest)
		if harmless(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(rest[:size])
		} else {
			out.WriteString(strings.Trim(strconv.QuoteToASCII(rest[:size]), `"`))
		}
		rest = rest[size:]
	}
	return out.String()
}

// Short is [String], cut with an ellipsis to at most limit characters.
func Short[S ~string](s S, limit int) string {
	safe := String(s[:min(len(s), (limit+1)*utf8.UTFMax)])
	if runes := []rune(safe); len(runes) > limit {
		return string(runes[:max(limit-1, 0)]) + "…"
	}
	return safe
}

// JSON rewrites encoded JSON with \u escapes for the unsafe characters that
// encoding/json lets through. It still means the same.
func JSON(encoded []byte) []byte {
	out := make([]byte, 0, len(encoded))
	for _, r := range string(encoded) {
		if r < unicode.MaxASCII || harmless(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = append(append(out, `\u`...), strconv.FormatInt(1<<16|int64(unit), 16)[1:]...)
		}
	}
	return out
}

func harmless(r rune) bool {
	// Persian words and emoji need the zero-width joiners. Package strconv has the same table as unicode, and the agent links it anyway.
	return strconv.IsGraphic(r) || r == '\u200c' || r == '\u200d'
}
