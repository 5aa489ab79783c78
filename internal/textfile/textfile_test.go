package textfile

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestDecode(t *testing.T) {
	for _, c := range []struct {
		name, input, codePage string
		want                  Text
	}{
		{"UTF-8 with a mark", "\ufeffa\r\né\r", "", Text{Content: "a\né\n"}},
		{"doubled returns", "a\r\r\nb\x1a", "", Text{Content: "a\nb"}},
		{"UTF-16LE", "\xff\xfea\x00\r\x00\n\x00\xe9\x00", "", Text{Content: "a\né"}},
		{"UTF-16BE", "\xfe\xff\x00a\x00\xe9", "", Text{Content: "aé"}},
		{"UTF-16LE without a mark", "a\x00b\x00\xe9\x00", "", Text{Content: "abé"}},
		{"UTF-16BE without a mark", "\x00a\x00b\x00\xe9", "", Text{Content: "abé"}},
		{"UTF-32LE", "\xff\xfe\x00\x00\xe9\x00\x00\x00", "", Text{Content: "é"}},
		{"guessed code page", "a\r\n\xe9\x80", "", Text{Content: "a\né€", GuessedLine: 2}},
		{"stray byte", "é\nü\xe9", "", Text{Content: "é\nüé", GuessedLine: 2}},
		{"named code page", "\xe4\xee\xec", "windows-1251", Text{Content: "дом"}},
		{"Unicode beats a named code page", "дом", "cp850", Text{Content: "дом"}},
	} {
		if got, err := Decode([]byte(c.input), c.codePage); err != nil || got != c.want {
			t.Errorf("%s: got %+v, error %v; want %+v", c.name, got, err, c.want)
		}
	}
}

func TestDecodeNamesWhatIsNotText(t *testing.T) {
	for _, c := range []struct{ input, codePage, want string }{
		{"\x1f\x8b\x08", "", "gzip"},
		{"PK\x03\x04", "", "workbook"},
		{"some text\nand \x00 more", "", "line 2 has a NUL byte"},
		{"text", "klingon", `unknown encoding "klingon"`},
	} {
		if _, err := Decode([]byte(c.input), c.codePage); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %s", c.input, err, c.want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"\ufeffa\r\n", "\xff\xfea\x00", "\x00\x00\xfe\xff\x00\x00\x00a", "\xe9"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := Decode(data, "")
		if err == nil && (!utf8.ValidString(text.Content) || strings.ContainsAny(text.Content, "\r\x00")) {
			t.Errorf("decoded to %q", text.Content)
		}
	})
}
