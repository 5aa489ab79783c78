// Package textfile decodes text files as editors, shells and spreadsheets save
// them. It is the one place that knows about encodings and line ends.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Text is a decoded file.
type Text struct {
	// Content is valid UTF-8 with no byte-order mark, and its lines end in "\n".
	Content string
	// GuessedLine is the first line that was not UTF-8, if the file was
	// therefore read as Windows-1252; otherwise zero. Tell the user.
	GuessedLine int
}

const byteOrderMark = "\ufeff"

// Decode recognises UTF-8, UTF-16 and UTF-32 by itself. Any other file is read
// in the named code page, such as "windows-1251"; or, given "", as Windows-1252.
func Decode(data []byte, codePage string) (Text, error) {
	fallback, err := lookUp(codePage)
	if err != nil {
		return Text{}, err
	}
	if kind := binaryKind(data); kind != "" {
		return Text{}, errors.New(kind)
	}
	var text Text
	enc := wideEncoding(data)
	if enc == nil {
		data = bytes.TrimPrefix(data, []byte(byteOrderMark))
		if !utf8.Valid(data) {
			enc = fallback
			if codePage == "" {
				text.GuessedLine = firstInvalidLine(data)
				if patched, ok := patchStrayBytes(data); ok {
					data, enc = patched, nil
				}
			}
		}
	}
	if enc != nil {
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return Text{}, fmt.Errorf("cannot decode the text (%w); save it as UTF-8", err)
		}
	}
	// DOS programs end a file with Ctrl-Z.
	content := strings.TrimRight(strings.TrimLeft(string(data), byteOrderMark), "\x1a\x00")
	text.Content = unixLineEnds(content)
	if at := strings.IndexByte(text.Content, 0); at >= 0 {
		return Text{}, fmt.Errorf("line %d has a NUL byte, so this is not text; save it as UTF-8 text",
			1+strings.Count(text.Content[:at], "\n"))
	}
	return text, nil
}

// Read returns the content of a file of keys or secrets, whose code page does not matter.
func Read(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	text, err := Decode(data, "")
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text.Content, nil
}

func lookUp(codePage string) (encoding.Encoding, error) {
	switch strings.ToLower(codePage) {
	case "":
		return charmap.Windows1252, nil
	case "cp437": // the Windows console's pages, which the web's index lacks
		return charmap.CodePage437, nil
	case "cp850":
		return charmap.CodePage850, nil
	}
	enc, err := htmlindex.Get(codePage)
	if err != nil {
		return nil, fmt.Errorf("unknown encoding %q; use a name such as windows-1250, cp850, macintosh or shift_jis", codePage)
	}
	return enc, nil
}

// binaryKind explains the files that people mistake for text.
func binaryKind(data []byte) string {
	switch {
	case bytes.HasPrefix(data, []byte("PK\x03\x04")), bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")):
		return "this is a workbook or a zip archive, not text; save the sheet as CSV, or unpack the archive"
	case bytes.HasPrefix(data, []byte("\x1f\x8b")):
		return "this is compressed with gzip; unpack it first"
	}
	return ""
}

// wideEncoding goes by the byte-order mark, or else by where the zero bytes of
// ASCII characters fall. It returns nil for text in single bytes.
func wideEncoding(data []byte) encoding.Encoding {
	var zeros [2]int
	head := data[:min(len(data), 256)]
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	mostly := func(side int) bool { return zeros[side] > len(head)/4 && zeros[1-side] <= len(head)/16 }
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\xff\xfe")), mostly(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(data, []byte("\xfe\xff")), mostly(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

func firstInvalidLine(data []byte) int {
	valid := 0
	for valid < len(data) {
		r, size := utf8.DecodeRune(data[valid:])
		if r == utf8.RuneError && size == 1 {
			break
		}
		valid += size
	}
	return 1 + strings.Count(unixLineEnds(string(data[:valid])), "\n")
}

// patchStrayBytes mends UTF-8 into which a little Windows-1252 was pasted. It
// reports false where valid sequences are rare enough to be chance.
func patchStrayBytes(data []byte) ([]byte, bool) {
	patched := make([]byte, 0, len(data))
	lead := 0
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(data[0])
			lead--
		} else if size > 1 {
			lead++
		}
		patched, data = utf8.AppendRune(patched, r), data[size:]
	}
	return patched, lead >= 0
}

func unixLineEnds(s string) string {
	if !strings.Contains(s, "\r") {
		return s
	}
	// A Windows program that writes "\r\n" in text mode produces "\r\r\n".
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(s)
}
