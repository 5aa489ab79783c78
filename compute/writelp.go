package compute

import (
	"fmt"
	"io"

	"github.com/copse-mesh/copse/compute/internal/degree"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// WriteLP writes the integer program for mesh in the CPLEX LP format, which
// most solvers read. Only the objective "degree" has one.
func WriteLP(w io.Writer, mesh *topology.Graph, opts Options) error {
	j, err := newJob(mesh, opts)
	if err != nil {
		return err
	}
	if j.objective.Name != "degree" {
		return fmt.Errorf(`objective %q has no integer program; only "degree" has`, j.objective.Name)
	}
	var parts []*search.Problem
	for _, pt := range j.parts {
		parts = append(parts, pt.problem)
	}
	return degree.WriteLP(w, parts)
}
