package benchcmd

import (
	"bytes"
	"regexp"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/topology"
)

func runBench(t *testing.T, args string) (string, error) {
	t.Helper()
	var out bytes.Buffer
	cmd := cmdtest.Root(Command())
	cmd.SetOut(&out)
	cmd.SetArgs(strings.Fields("bench " + args))
	err := cmd.ExecuteContext(t.Context())
	return regexp.MustCompile(` +`).ReplaceAllString(out.String(), " "), err
}

func TestBenchPrintsEachExperiment(t *testing.T) {
	for args, want := range map[string]string{
		"bridges --nodes 30":        `30 0.50 0.90 [\d.]+ 9.04% [\d.]+% [\d.]+%\n(?s:.*)30 mean 5.44% [\d.]+% [1-9][\d.]+%`,
		"paths --nodes 30":          `MST ADD TS default least\n 30( [1-9]\d*\.0){5}\n`,
		"tabu --nodes 40":           `\+Inf( \d+x [\d.]+%){4}\n`,
		"forest --nodes 25":         `grid 25 1 1/1 0.00% 1/1 0.00%\n(?s:.*)random all`,
		"speed --nodes 60":          `balance 60 \d+ [\d.]+ ms \d+ [\d.]+ ms 0 0\n`,
		"speed --nodes 60 --replan": `balance 60 \d+ [\d.]+ ms`,
	} {
		if out, err := runBench(t, args+" --runs 1 --iterations 300"); err != nil || !regexp.MustCompile(want).MatchString(out) {
			t.Errorf("bench %s: %v; want %s in:\n%s", args, err, want, out)
		}
	}
}

func TestBenchRefusesBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"bridges --nodes 30,31": "only 30, 100, 500 and 1000",
		"forest --runs 0":       "at least 1",
		"speed --nodes 2":       "between 9 and",
	} {
		if out, err := runBench(t, args); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("bench %s: %v after %q", args, err, out)
		}
	}
}

func TestBystandersLeaveOutTheSubtreeThatWasCutOff(t *testing.T) {
	old := &compute.Plan{Parents: compute.Parents{"r": "", "a": "r", "b": "a", "c": "r", "d": "r"}}
	plan := &compute.Plan{Parents: compute.Parents{"r": "", "a": "b", "b": "c", "c": "r", "d": "c"}}
	if got := bystandersMoved(old, plan, topology.Link{Source: "r", Target: "a"}); got != 1 {
		t.Errorf("%d bystanders, want d alone", got)
	}
}

func TestBenchDiameter(t *testing.T) {
	out, err := runBench(t, "diameter --nodes 10 --diameters 4 --runs 1 --iterations 200")
	if err != nil {
		t.Fatal(err)
	}
	cmdtest.WantLines(t, out, "anneal prim clearing levels exchange paths grasp genetic", "distance 10 4", "random 10 4", "Mean excess 0.0%")
}

func TestBenchDegreeProvesItsOptimum(t *testing.T) {
	testenv.Program(t, "cbc", "coinor-cbc")
	out, err := runBench(t, "degree --nodes 12 --runs 1 --iterations 50 --exact-time 0")
	row := regexp.MustCompile(`12 1 \d+ \d+ \d+ (\d+) (\d+) [\d.]+ s`).FindStringSubmatch(out)
	if err != nil || row == nil || row[1] != row[2] {
		t.Errorf("got %v:\n%s", err, out)
	}
}
