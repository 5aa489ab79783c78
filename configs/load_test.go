package configs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/topology"
)

// load reads text as a file in the working folder.
func load(t *testing.T, text string, args ...string) (configs.Settings, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile("copse.yaml", []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	configs.AddFlags(flags)
	if err := flags.Parse(args); err != nil {
		return configs.Settings{}, err
	}
	return configs.Load("copse.yaml", flags)
}

func TestExampleShowsEveryDefault(t *testing.T) {
	uncommented := regexp.MustCompile(`(?m)^( *)#(\w)`).ReplaceAllString(configs.Example, "$1$2")
	for _, text := range []string{"", configs.Example, uncommented} {
		got, err := load(t, text)
		if diff := cmp.Diff(configs.Default(), got); err != nil || diff != "" {
			t.Errorf("error %v, differences %s", err, diff)
		}
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	configs.AddFlags(flags)
	flags.VisitAll(func(f *pflag.Flag) {
		key := strings.TrimPrefix(strings.TrimPrefix(f.Name, "backbone-"), "forest-")
		if !strings.Contains(configs.Example, "#"+strings.ReplaceAll(key, "-", "_")+":") {
			t.Errorf("the example lacks the setting of --%s", f.Name)
		}
	})
}

func TestExampleNodes(t *testing.T) {
	head, nodes, _ := strings.Cut(configs.Example, "\nnodes:")
	got, err := load(t, head+"\nnodes:"+strings.ReplaceAll(nodes, "\n  # ", "\n  ")+"  - name: 007\n")
	want := []configs.Node{
		{Name: "solar-mast", NeverBridge: new(true)}, {Name: "old-router", BridgeCost: new(4.0)},
		{Name: "library", UplinkCapacity: new(50.0), Demand: new(5.0), Position: &topology.Position{X: 13.405, Y: 52.52, Geographic: true}},
		{Name: "007"},
	}
	if diff := cmp.Diff(want, got.Nodes); err != nil || diff != "" {
		t.Errorf("error %v, differences %s", err, diff)
	}
}

func TestFlagsOverrideVariablesOverrideTheFile(t *testing.T) {
	t.Setenv("COPSE_HOLD_DOWN", "2s")
	t.Setenv("COPSE_FOREST_DETOUR", "2")
	t.Setenv("COPSE_AGENT_FLAGS", "not ours")
	got, err := load(t, "hold_down: 1s\nmax_nodes: 1\nforest:\n  detour: 1\n  fairness: 0.5\n", "--forest-detour=4")
	if err != nil || got.MaxNodes != 1 || got.HoldDown != 2*time.Second || got.Forest.Detour != 4 || got.Forest.Fairness != 0.5 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestPathsStartFromTheFile(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "copse.yaml")
	if err := os.WriteFile(file, []byte("key_file: /keys/key\nstore: ignored\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("COPSE_STORE", "here.db")
	got, err := configs.Load(file, nil)
	if err != nil || got.TokenFile != filepath.Join(dir, "token") || got.KeyFile != "/keys/key" || got.Store != "here.db" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestFilesAsEditorsSaveThem(t *testing.T) {
	const clean = "margin: 0.1\nnodes:\n  - name: Café\n    never_bridge: true\n"
	want, err := load(t, clean)
	if err != nil {
		t.Fatal(err)
	}
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	windows, _ := charmap.Windows1252.NewEncoder().String(clean)
	for _, text := range []string{
		"\ufeff" + clean, utf16, windows, strings.ReplaceAll(clean, "\n", "\r\n"), "---\n" + clean + "---\n",
		strings.NewReplacer("0.1", "0,1", "margin", "Margin", "true", "YES", "  ", "\u00a0\u00a0").Replace(clean),
	} {
		if got, err := load(t, text); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%q: error %v, differences %s", text, err, cmp.Diff(want, got))
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"\nhold_dwn: 3s": `line 2: unknown key "hold_dwn"; did you mean hold_down?`,
		"map_tiles: https://{s}.example.org/{z}/{x}/{y}.png": "a URL with one host",
		"nodes: [{name: a, location: '95,0'}]":               "location: 95,0 is not a latitude",
		"detour: 3":                                          "did you mean forest.detour?",
		"forest:\n  colour:":                                 `unknown key "forest.colour"`,
		"hold_down: 30":                                      `hold_down: "30" is not a time with a unit`,
		"hold_down: -1s":                                     "hold_down: -1s is out of range",
		"hold_down:30s":                                      "a space after the colon",
		"margin: NaN":                                        "margin: NaN is out of range",
		"margin: 0\nmargin: 0.1":                             `line 2: "margin" is set twice`,
		"weak_link: 1,500":                                   `"1,500" is not a plain number`,
		"listen: 7470":                                       `listen: "7470" is not HOST:PORT`,
		"http: [a, b]":                                       "http takes a single value",
		`store: ""`:                                          "store: the path is empty",
		"log_level: loud":                                    `log_level: "loud" is unknown`,
		"forest:\n\tdetour: 1":                               "not tabs",
		"margin: 0\n---\nmargin: 0.1":                        "more than one YAML document",
		"backbone: {objective: balance}":                     `backbone.objective: "balance" cannot plan the backbone`,
		"backbone: {algorithm: magic}":                       "backbone.algorithm: ",
		"backbone: {max_hops: 3}":                            "set backbone.objective to hops",
		"nodes: {a: b}":                                      "nodes must be a list",
		"nodes: [{demand: 1}]":                               "nodes: entry 1: a name",
		"nodes: [{name: a}, {name: a}]":                      `"a" is listed twice`,
		"nodes: [{name: a, bridge_cost: -1}]":                `"a": bridge_cost: -1 is out of range`,
		"nodes: [{name: a, never_bridge: maybe}]":            `never_bridge: "maybe" is not true or false`,
		"nodes:\n  - name: a\n    never-bridge: true\n    ":  `line 3: unknown key "never-bridge"; did you mean never_bridge?`,
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestBadVariablesAreNamed(t *testing.T) {
	for _, name := range []string{"COPSE_MAX_NODES", "COPSE_HOLDDOWN", "COPSE_FOREST_COLOUR"} {
		t.Run(name, func(t *testing.T) {
			t.Setenv(name, "many")
			if _, err := load(t, ""); err == nil || !strings.Contains(err.Error(), name) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(configs.Example)
	f.Add("nodes: &a [*a]\nbackbone: &b {forest: *b}")
	f.Fuzz(func(t *testing.T, text string) {
		file := filepath.Join(t.TempDir(), "copse.yaml")
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if s, err := configs.Load(file, nil); err == nil && s.Validate() != nil {
			t.Errorf("accepted %+v", s)
		}
	})
}
