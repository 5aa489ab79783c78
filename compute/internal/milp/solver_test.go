package milp

import (
	"context"
	"errors"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/copse-mesh/copse/internal/testenv"
)

func eitherOr() *Model {
	m := &Model{}
	m.Require("one", []Term{{1, m.Binary("p", 3)}, {1, m.Binary("q", 2)}}, Equal, 1)
	return m
}

func TestReadingAnswers(t *testing.T) {
	unknown := math.Inf(-1)
	const primal = "\n\n# Primal solution values\nFeasible\nObjective 3\n# Columns 2\np 1\nq 0\n# Rows 1\none 1\n\n# Dual solution values\nFeasible\n# Columns 2\np 9\nq 9\n"
	for _, test := range []struct {
		dialect
		solution, log string
		want          Result
	}{
		{cbc{}, "Optimal - objective value 2\n 1 q 1 2\n", "", Result{[]float64{0, 1}, true, unknown}},
		{cbc{}, "Stopped on time - objective value 3\n** 0 p 1 3\n", "\nLower bound:   1.500\n", Result{[]float64{1, 0}, false, 1.499}},
		{cbc{}, "Stopped on time (no integer solution - continuous used) - objective value 2.5\n 0 p 0.5 3\n", "", Result{nil, false, unknown}},
		{cbc{}, "Integer infeasible - objective value 2.5\n 0 p 0.5 3\n", "", Result{nil, true, unknown}},
		{highs{}, "Model status\nOptimal" + primal, "", Result{[]float64{1, 0}, true, unknown}},
		{highs{}, "Model status\nTime limit reached" + primal, "  Dual bound        1.5\n", Result{[]float64{1, 0}, false, 1.499}},
		{highs{}, "Model status\nInfeasible\n\n# Primal solution values\nNone\n", "  Dual bound        inf\n", Result{nil, true, unknown}},
	} {
		got, err := test.read(eitherOr(), test.solution, test.log)
		if diff := cmp.Diff(test.want, got, cmpopts.EquateApprox(0, 1e-9)); err != nil || diff != "" {
			t.Errorf("%q: %v\n%s", test.solution, err, diff)
		}
	}
}

// standIn makes a shell script the only solver on PATH.
func standIn(t *testing.T, name, script string) Solver {
	t.Helper()
	dir, shell := t.TempDir(), testenv.Program(t, "sh", "dash")
	if err := os.WriteFile(filepath.Join(dir, name), []byte("#!"+shell+"\nPATH='"+os.Getenv("PATH")+"'\n"+script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", dir)
	solver, err := Find()
	if err != nil {
		t.Fatal(err)
	}
	return solver
}

func TestNoSolver(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if _, err := Find(); !errors.Is(err, ErrNoSolver) {
		t.Errorf("the error is %v", err)
	}
}

func TestFailingSolverIsQuoted(t *testing.T) {
	_, err := standIn(t, "highs", "echo reading; echo out of memory; exit 3").Solve(t.Context(), eitherOr(), Limits{})
	if err == nil || !strings.Contains(err.Error(), `exit status 3; its last words were "out of memory"`) {
		t.Errorf("the error is %v", err)
	}
}

func TestHiGHSOutOfTimeHasNotFailed(t *testing.T) {
	script := `printf 'Model status\nTime limit reached\n' >` + solutionFile + "; echo '  Dual bound  1.5'; exit 1"
	got, err := standIn(t, "highs", script).Solve(t.Context(), eitherOr(), Limits{})
	if err != nil || got.Complete || got.Bound < 1.4 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestStuckSolverIsEnded(t *testing.T) {
	solver := standIn(t, "cbc", "exec sleep 3600")
	cancelled, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	for ctx, limit := range map[context.Context]time.Duration{t.Context(): 50 * time.Millisecond, cancelled: 0} {
		if got, err := solver.Solve(ctx, eitherOr(), Limits{Time: limit}); err != nil || got.Complete || got.Values != nil {
			t.Errorf("with a limit of %v: %+v, %v", limit, got, err)
		}
	}
}

func FuzzReadAnswer(f *testing.F) {
	f.Add("Optimal - objective value 2\n 1 q 1 2\n", "Lower bound: 1.5\n")
	f.Add("Model status\nOptimal\n# Primal solution values\nFeasible\np 1\n", " Dual bound 1.5\n")
	f.Fuzz(func(t *testing.T, solution, log string) {
		for _, solver := range []dialect{cbc{}, highs{}} {
			got, err := solver.read(eitherOr(), solution, log)
			if err == nil && (got.Values != nil && len(got.Values) != 2 || math.IsNaN(got.Bound)) {
				t.Errorf("got %+v", got)
			}
		}
	})
}
