package milp

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// cbc is COIN-OR's branch-and-cut solver.
type cbc struct{}

var cbcBound = regexp.MustCompile(`(?m)^Lower bound:\s+(\S+)`)

func (cbc) prepare(_ string, limits Limits) ([]string, error) {
	args := []string{modelFile, "-timeMode", "elapsed"}
	if limits.Time > 0 {
		args = append(args, "-seconds", number(limits.Time.Seconds()))
	}
	if !math.IsInf(limits.Cutoff, 1) {
		// A cutoff comes from a good solution, so time is better spent on the proof.
		args = append(args, "-cutoff", number(limits.Cutoff), "-heuristicsOnOff", "off")
	}
	if limits.Threads > 1 {
		args = append(args, "-threads", strconv.Itoa(limits.Threads))
	}
	return append(args, "-solve", "-solution", solutionFile), nil
}

func (cbc) read(m *Model, solution, log string) (result Result, err error) {
	status, columns, _ := strings.Cut(solution, "\n")
	result.Bound = boundIn(log, cbcBound)
	switch {
	case strings.HasPrefix(status, "Infeasible"), strings.HasPrefix(status, "Integer infeasible"):
		result.Complete = true
	case strings.Contains(status, "no integer solution"):
	case strings.HasPrefix(status, "Optimal"), strings.HasPrefix(status, "Stopped"):
		result.Complete = strings.HasPrefix(status, "Optimal")
		result.Values, err = m.values(columns)
	default:
		err = fmt.Errorf("its status is %q", status)
	}
	return result, err
}

// highs is the HiGHS solver.
type highs struct{}

var highsBound = regexp.MustCompile(`(?m)^\s*Dual bound\s+(\S+)`)

func (highs) prepare(dir string, limits Limits) ([]string, error) {
	const optionsFile = "options.txt"
	options := "mip_rel_gap = 0\n"
	if !math.IsInf(limits.Cutoff, 1) {
		options += "objective_bound = " + number(limits.Cutoff) + "\n"
	}
	args := []string{"--model_file", modelFile, "--options_file", optionsFile, "--solution_file", solutionFile}
	if limits.Time > 0 {
		args = append(args, "--time_limit", number(limits.Time.Seconds()))
	}
	return args, os.WriteFile(filepath.Join(dir, optionsFile), []byte(options), 0o600)
}

func (highs) read(m *Model, solution, log string) (result Result, err error) {
	status, rest, _ := strings.Cut(strings.TrimPrefix(solution, "Model status\n"), "\n")
	result.Bound = boundIn(log, highsBound)
	switch status {
	case "Optimal", "Infeasible", "Primal infeasible or unbounded": // no model is unbounded
		result.Complete = true
	case "Time limit reached":
	default:
		return result, fmt.Errorf("its status is %q", status)
	}
	if _, primal, found := strings.Cut(rest, "# Primal solution values\nFeasible\n"); found {
		columns, _, _ := strings.Cut(primal, "# Rows")
		result.Values, err = m.values(columns)
	}
	return result, err
}
