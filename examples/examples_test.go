// Package examples holds the plugins that docs/guides/plugins.md shows.
package examples

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/topology"
)

const triangle = "source,target,cost\nchurch,school,1.5\nschool,mill,1.5\nchurch,mill,2\n"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestPythonPlansBothTrees(t *testing.T) {
	testenv.Program(t, "python3", "python3")
	mesh, _, err := topology.Read(strings.NewReader(triangle+"barn,well,1\n"), topology.ReadOptions{})
	must(t, err)
	opts := compute.Options{Program: "planner.py", Objective: "mab", Roots: []topology.NodeID{"mill", "well"}, Patience: compute.DefaultTime * 60}
	plan, err := compute.Solve(t.Context(), mesh, opts)
	must(t, err)
	if want := (compute.Parents{"mill": "", "church": "mill", "school": "mill", "well": "", "barn": "well"}); !maps.Equal(plan.Parents, want) {
		t.Errorf("the backbone is %v, want %v", plan.Parents, want)
	}
	for i, n := range mesh.Nodes {
		mesh.Nodes[i].Gateway = n.ID == "school"
	}
	opts.Objective = "balance"
	plan, err = compute.Solve(t.Context(), mesh, opts)
	must(t, err)
	if plan.Parents["church"] != "school" || plan.Parents["mill"] != "school" || len(plan.Unreachable) != 2 {
		t.Errorf("the forest is %v", plan.Parents)
	}
}

func TestGoBuildsInAModuleOfItsOwn(t *testing.T) {
	if testing.Short() {
		t.Skip("it links a second copse")
	}
	checkout, err := filepath.Abs("..")
	must(t, err)
	source, err := os.ReadFile("worstlink/main.go")
	must(t, err)
	dir := t.TempDir()
	run := func(args ...string) []byte {
		t.Helper()
		var complaint strings.Builder
		cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
		cmd.Dir, cmd.Stdin, cmd.Stderr = dir, strings.NewReader(triangle), &complaint
		cmd.Env = append(os.Environ(), "GOWORK=")
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("%v: %v\n%s", args, err, &complaint)
		}
		return out
	}
	must(t, os.WriteFile(filepath.Join(dir, "main.go"), source, 0o600))
	run("go", "mod", "init", "example.org/mycopse")
	run("go", "work", "init", ".", checkout)
	run("go", "build", "-ldflags=-s -w", "-o", "mycopse", ".")
	var plan compute.Plan
	must(t, json.Unmarshal(run("./mycopse", "plan", "-", "--objective", "worst-link", "--iterations", "100", "--format", "json"), &plan))
	if plan.Objective != "worst-link" || plan.Value != 1.5 {
		t.Errorf("got %+v", plan)
	}
}
