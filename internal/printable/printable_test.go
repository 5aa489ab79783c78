package printable

import "testing"

func TestString(t *testing.T) {
	for in, want := range map[string]string{
		`Café "Süd" \ 塔`:  `Café "Süd" \ 塔`,
		"a\x1b[2Jb":       `a\x1b[2Jb`,
		"two\r\nlines\t":  `two\r\nlines\t`,
		"\u009b\u202eabc": `\u009b\u202eabc`,
		"bad\xff":         `bad\xff`,
	} {
		if got := String(in); got != want {
			t.Errorf("String(%q) = %q, want %q", in, got, want)
		}
	}
}

func TestShort(t *testing.T) {
	for in, want := range map[string]string{"äöüß": "äöüß", "äöüßx": "äöü…", "𝔸𝔸𝔸𝔸𝔸𝔸𝔸": "𝔸𝔸𝔸…"} {
		if got := Short(in, 4); got != want {
			t.Errorf("Short(%q, 4) = %q, want %q", in, got, want)
		}
	}
}

func TestJSON(t *testing.T) {
	if got, want := string(JSON([]byte("[\n\"é\x7f\u009b\U000e0001\"]"))), "[\n"+`"é\u007f\u009b\udb40\udc01"]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
