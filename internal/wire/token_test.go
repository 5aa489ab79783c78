package wire

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func testToken() Token {
	return Token{MeshKey: MeshKey{1}, Controller: PrivateKey{2}.Public(), Mode: ModeRoute, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}
}

func TestLevelOneIdentities(t *testing.T) {
	token := testToken()
	golden(t, "level1-token", []byte(token.Encode()))
	golden(t, "level1-address", NodeAddress(token.Network(), token.Controller.ID()).AsSlice())
}

func TestTokensAsEditorsSaveThem(t *testing.T) {
	text := testToken().Encode()
	for name, file := range map[string]string{
		"plain":            text + "\n",
		"byte-order mark":  "\ufeff" + text + "\r\n\r\n",
		"UTF-16":           "\xff\xfe" + strings.Join(strings.Split(text+"\r\n", ""), "\x00") + "\x00",
		"wrapped by mail":  text[:40] + "\r\n  " + text[40:],
		"titled and noted": "Mesh token, caf\xe9\n\n\"" + text + "\" # keep this secret",
	} {
		got, err := ParseToken([]byte(file))
		if diff := cmp.Diff(testToken(), got, addresses); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestBadTokensAreExplained(t *testing.T) {
	text := testToken().Encode()
	wide := testToken()
	wide.Ranges = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")}
	for file, want := range map[string]string{
		"\n":                        "holds no token",
		"listen: :7470":             "not a token",
		text[:len(text)-3]:          "cut short or mistyped",
		text[:30] + "x" + text[31:]: "cut short or mistyped",
		wide.Encode():               "leaves no addresses",
	} {
		_, err := ParseToken([]byte(file))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), text[10:25]) {
			t.Errorf("got %v; want %q, and no secret", err, want)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	token, key := Token{MeshKey: MeshKey{171, 171}}, PrivateKey{171, 171}
	if text := fmt.Sprintf("%v %+v %#v %x %d", token, token, token, key, key); strings.Contains(text, "171") || strings.Contains(text, "abab") {
		t.Error(text)
	}
}

func TestKeyFiles(t *testing.T) {
	path, key := filepath.Join(t.TempDir(), "key"), PrivateKey{3}
	if err := WriteKey(path, key); err != nil {
		t.Fatal(err)
	}
	file, _ := os.ReadFile(path)
	golden(t, "level1-key", file)
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("mode %v, %v", info.Mode(), err)
	}
	if err := WriteKey(path, NewPrivateKey()); !errors.Is(err, os.ErrExist) {
		t.Errorf("writing over a key: %v", err)
	}
	if got, err := ReadKey(path); err != nil || got != key {
		t.Errorf("it does not read back: %v", err)
	}
	if err := os.WriteFile(path, file[:20], 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadKey(path); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("a damaged key: %v", err)
	}
}

func FuzzParseToken(f *testing.F) {
	f.Add([]byte(testToken().Encode()))
	f.Fuzz(func(t *testing.T, file []byte) {
		if token, err := ParseToken(file); err == nil {
			if again, err := ParseToken([]byte(token.Encode())); err != nil || again.Encode() != token.Encode() {
				t.Errorf("it does not read back: %v", err)
			}
		}
	})
}
