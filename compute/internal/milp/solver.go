package milp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// ErrNoSolver says that neither solver is installed, and how to get one.
var ErrNoSolver = errors.New("neither cbc nor highs is on PATH; install one with " +
	"`apt install coinor-cbc` (Debian, Ubuntu), `dnf install coin-or-Cbc` (Fedora) or `brew install cbc` (macOS)")

// Limits say when a solver may stop.
type Limits struct {
	// Time is the time allowed; zero is unlimited.
	Time time.Duration
	// Cutoff makes the solver look only for cheaper solutions; +Inf allows any.
	Cutoff float64
	// Threads above one make the solver's path, though not its optimum, vary between runs.
	Threads int
}

// Result is what a solver found and what it proved.
type Result struct {
	// Values is indexed by [Var], and is nil if no solution was found.
	Values []float64
	// Complete means that nothing is cheaper than Values or, where there are
	// none, than the cutoff.
	Complete bool
	// Bound is the lower bound at which an incomplete search stopped, or -Inf.
	Bound float64
}

// Solver is an installed solver.
type Solver struct {
	path string
	dialect
}

// dialect is how one solver is called and how it answers.
type dialect interface {
	// prepare returns the arguments for a run in dir, writing any files that they name.
	prepare(dir string, limits Limits) ([]string, error)
	read(m *Model, solution, log string) (Result, error)
}

const (
	modelFile    = "model.lp"
	solutionFile = "solution.txt"
	// grace is how long a solver may overrun its limit, as it does not watch
	// the clock in every phase.
	grace = 700 * time.Millisecond
	// warned is HiGHS's exit status for a warning, which reaching the time limit is.
	warned = 1
)

// Find returns CBC if it is on PATH, or else HiGHS.
func Find() (Solver, error) {
	if path, err := exec.LookPath("cbc"); err == nil {
		return Solver{path, cbc{}}, nil
	}
	if path, err := exec.LookPath("highs"); err == nil {
		return Solver{path, highs{}}, nil
	}
	return Solver{}, ErrNoSolver
}

// Solve minimises m. Running out of time or being cancelled is not an error:
// the result is then incomplete.
func (s Solver) Solve(ctx context.Context, m *Model, limits Limits) (Result, error) {
	began := time.Now()
	dir, err := os.MkdirTemp("", "copse-milp-")
	if err != nil {
		return Result{}, fmt.Errorf("make room for the model: %w", err)
	}
	defer os.RemoveAll(dir)
	if err := m.save(filepath.Join(dir, modelFile)); err != nil {
		return Result{}, fmt.Errorf("write the model: %w", err)
	}
	unfinished := Result{Bound: math.Inf(-1)}
	if limits.Time > 0 {
		if limits.Time -= time.Since(began); limits.Time <= 0 {
			return unfinished, nil
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, limits.Time+grace)
		defer cancel()
	}
	args, err := s.prepare(dir, limits)
	if err != nil {
		return Result{}, fmt.Errorf("prepare to run %s: %w", s.path, err)
	}

	cmd := exec.CommandContext(ctx, s.path, args...)
	cmd.Dir, cmd.WaitDelay = dir, grace
	began = time.Now()
	log, err := cmd.CombinedOutput()
	late := limits.Time > 0 && time.Since(began) >= limits.Time
	if err != nil && ctx.Err() != nil {
		return unfinished, nil
	}
	result, unread := s.collect(m, dir, string(log))
	if unread != nil || err != nil && cmd.ProcessState.ExitCode() != warned {
		return Result{}, fmt.Errorf("%s failed: %w; its last words were %q", s.path, cmp.Or(err, unread), lastLine(log))
	}
	// CBC can call a model infeasible when the clock stops its preprocessing.
	result.Complete = result.Complete && !late
	return result, nil
}

func (s Solver) collect(m *Model, dir, log string) (Result, error) {
	solution, err := os.ReadFile(filepath.Join(dir, solutionFile))
	if err != nil {
		return Result{}, errors.New("it wrote no solution")
	}
	return s.read(m, string(solution), log)
}

func (m *Model) save(path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(m.WriteLP(f), f.Close())
}

// values reads lines in which a variable's name is followed by its value.
// Variables that no line names are zero.
func (m *Model) values(lines string) ([]float64, error) {
	index := make(map[string]int, len(m.columns))
	for v, c := range m.columns {
		index[c.name] = v
	}
	values := make([]float64, len(m.columns))
	for line := range strings.Lines(lines) {
		fields := strings.Fields(line)
		for i := 1; i < len(fields); i++ {
			if v, ok := index[fields[i-1]]; ok {
				var err error
				if values[v], err = strconv.ParseFloat(fields[i], 64); err != nil {
					return nil, fmt.Errorf("value of %s: %w", fields[i-1], err)
				}
			}
		}
	}
	return values, nil
}

// boundIn returns the number that pattern captures, less what printing may have rounded up.
func boundIn(log string, pattern *regexp.Regexp) float64 {
	const rounding = 1e-3
	if match := pattern.FindStringSubmatch(log); match != nil {
		if bound, err := strconv.ParseFloat(match[1], 64); err == nil && !math.IsInf(bound, 0) && !math.IsNaN(bound) {
			return bound - rounding
		}
	}
	return math.Inf(-1)
}

func lastLine(log []byte) []byte {
	log = bytes.TrimSpace(log)
	return log[bytes.LastIndexByte(log, '\n')+1:]
}
