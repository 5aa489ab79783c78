package plancmd

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
)

const diamond = "source,target,cost\ng,a,1\ng,b,1\na,c,1\nb,c,2\n"

func planOfDiamond(t *testing.T, flags ...string) (plan compute.Plan, text string) {
	t.Helper()
	text, _, err := showPlan(t, diamond, append(flags, "--format", "json")...)
	if err == nil {
		err = json.Unmarshal([]byte(text), &plan)
	}
	if err != nil {
		t.Fatal(flags, err)
	}
	return plan, text
}

func TestSearchFlagsChooseTheObjective(t *testing.T) {
	for flags, want := range map[string]string{
		"":                             "mab window",
		"--gateway g":                  "balance anneal",
		"--gateway g --algorithm glbr": "forest glbr",
		"--gateway g --fairness 0.5":   "forest anneal",
		"--gateway g --algorithm ts --ts-preset A --ts-delta inf": "mab ts",
	} {
		if plan, _ := planOfDiamond(t, strings.Fields(flags)...); plan.Objective+" "+plan.Algorithm != want {
			t.Errorf("%q gives %s %s, want %s", flags, plan.Objective, plan.Algorithm, want)
		}
	}
}

func TestPreviousReadsTheJSONPlan(t *testing.T) {
	drained, text := planOfDiamond(t, "--gateway", "g", "--drain", "a")
	path := filepath.Join(t.TempDir(), "plan.json")
	if err := os.WriteFile(path, []byte("\ufeff"+text), 0o600); err != nil {
		t.Fatal(err)
	}
	fresh, _ := planOfDiamond(t, "--gateway", "g")
	kept, _ := planOfDiamond(t, "--gateway", "g", "--previous", path, "--repair")
	if drained.Parents["c"] != "b" || fresh.Parents["c"] != "a" || kept.Parents["c"] != "b" || kept.Algorithm != "repair" {
		t.Errorf("drained %v, fresh %v, kept %v", drained.Parents, fresh.Parents, kept.Parents)
	}
}

func TestSearchFlagMistakesAreNamed(t *testing.T) {
	for flags, want := range map[string]string{
		"--objective forest":           "name one with --gateway",
		"--objective mab --max-hops 2": "--max-hops applies to --objective hops",
		"--fairness 2":                 "fairness 2 is out of range",
		"--algorithm magic":            `no algorithm "magic"`,
		"--pin c":                      "ID=GATEWAY",
		"--drain z":                    `--drain: the mesh has no node "z"`,
		"--repair":                     "--repair needs --previous",
		"--previous searchflags.go":    "is not a plan from --format json",
	} {
		if _, _, err := showPlan(t, diamond, strings.Fields(flags)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", flags, err, want)
		}
	}
}

func TestProgressIsForTerminalsOnly(t *testing.T) {
	var file strings.Builder
	update, done := progressLine(&file)
	if done(); update != nil || file.Len() > 0 {
		t.Errorf("progress %q goes to a file", file.String())
	}
	got := describeProgress(&compute.Progress{Part: 2, Parts: 3, Value: 41, Bound: 38}, 1500*time.Millisecond)
	if want := "searching for 1.5 s, part 2 of 3: best 41, bound 38"; !strings.HasPrefix(got, want) {
		t.Errorf("progress %q, want %q", got, want)
	}
}
