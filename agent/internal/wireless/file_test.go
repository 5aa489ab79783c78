package wireless

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/copse-mesh/copse/driver/radio"
)

const sample = `[{"interface": "eth1", "mac": "02:00:00:00:00:0A", "signal_dbm": -61.6, "bitrate_mbit": 86.7, "tx_packets": 900, "tx_retries": 40, "noise": -95},
 {"interface": "eth1", "mac": "02-00-00-00-00-0b", "signal_dbm": null}]`

func TestFiguresAreReadHoweverTheyWereSaved(t *testing.T) {
	want := map[string][]radio.Station{"eth1": {
		{MAC: [6]byte{2, 5: 10}, Signal: -62, BitRate: 86.7, Packets: 900, Retries: 40}, {MAC: [6]byte{2, 5: 11}},
	}}
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + sample)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, text := range []string{sample, "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n") + "\r\n", string(wide)} {
		if got, err := parseFigures([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%.30q gives %v, %v", text, got, err)
		}
	}
}

func TestBadFiguresAreRefusedWithTheirCause(t *testing.T) {
	entry := func(more string) string { return `[{"interface": "eth1", "mac": "02:00:00:00:00:01"` + more + `}]` }
	for text, cause := range map[string]string{
		"":                                       "empty",
		sample[:40]:                              "not JSON",
		`{"interface": "eth1"}`:                  "list of objects",
		`[{"mac": "02:00:00:00:00:01"}]`:         "entry 1: it names no interface",
		`[{"interface": "eth1", "mac": "x"}]`:    `mac "x"`,
		entry(`, "signal_dbm": "-60"`):           "signal_dbm",
		entry(`, "signal_dbm": 60`):              "signal_dbm",
		entry(`, "bitrate_mbit": -1`):            "bitrate_mbit",
		entry(`, "bitrate_mbit": 1e999`):         "bitrate_mbit",
		entry(`, "tx_retries": -1`):              "tx_retries",
		strings.Repeat("[", mostFileSize):        "not JSON",
		strings.Repeat(" ", mostFileSize) + "[]": "over 256 kB",
	} {
		if _, err := parseFigures([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.60q gives %v; want %q", text, err, cause)
		}
	}
}

func TestAFileIsFollowedThroughItsFaults(t *testing.T) {
	f, now := File{Path: filepath.Join(t.TempDir(), "figures.json")}, time.Now()
	write := func(text string, modified time.Time) {
		if err := os.WriteFile(f.Path, []byte(text), 0o600); err != nil || os.Chtimes(f.Path, modified, modified) != nil {
			t.Fatal(err)
		}
	}
	expect := func(when, problem string) {
		t.Helper()
		now = now.Add(radioInterval)
		stations, err := f.Read(now)
		if problem == "" && (err != nil || len(stations) != 1) || problem != "" && (err == nil || stations != nil || !strings.Contains(err.Error(), problem) || !strings.Contains(err.Error(), f.Path)) {
			t.Errorf("%s: %v, %v", when, stations, err)
		}
	}
	expect("before it exists", "no such file")
	write(sample, now.Add(-time.Hour))
	expect("left from an hour ago", "stale")
	write(sample, now.Add(-24*time.Hour))
	expect("written by a clock that is behind", "")
	write("", now)
	expect("caught half written", "")
	expect("still so", "empty")
	write(sample, now)
	expect("whole again", "")
	now = now.Add(staleAfter)
	expect("just overdue", "")
	expect("abandoned", "stale")
	if os.Remove(f.Path) != nil || syscall.Mkfifo(f.Path, 0o600) != nil {
		t.Fatal("cannot make a pipe")
	}
	expect("a pipe", "not a plain file")
}

func FuzzFigures(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, text []byte) {
		stations, _ := parseFigures(text)
		for _, all := range stations {
			for _, s := range all {
				if s.Signal > 0 || s.Signal < -127 || !(s.BitRate >= 0 && s.BitRate <= mostMbit) {
					t.Errorf("%+v", s)
				}
			}
		}
	})
}

func FuzzJSONIsTakenApartAsTheLibraryWould(f *testing.F) {
	f.Add(sample)
	f.Add(`[[], {}, "a\\", "\/\u0041\"],", {"k": [1, {"x": null}], "": -1e3}]`)
	f.Fuzz(func(t *testing.T, text string) {
		var want []json.RawMessage
		list, err := parseJSON([]byte(text))
		if err != nil || list.kind() != "list" || json.Unmarshal([]byte(list), &want) != nil {
			return
		}
		if !slices.EqualFunc(list.parts(), want, func(got value, raw json.RawMessage) bool {
			var word string
			plain := got.kind() == "string" && !strings.Contains(strings.ToLower(string(got)), `\ud`) && json.Unmarshal(raw, &word) == nil
			return string(got) == string(raw) && (!plain || got.text() == word)
		}) {
			t.Errorf("got %q; want %q", list.parts(), want)
		}
	})
}
