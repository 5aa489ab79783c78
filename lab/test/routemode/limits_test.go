//go:build linux

package routemode

import (
	"fmt"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// kernelShape measures the backbone by the kernels' routes between all pairs of routers.
func kernelShape(m *labtest.Mesh) (shape map[string]int, err error) {
	var diameter, degree, hops int
	for _, from := range m.Nodes {
		next := map[*testbed.Node]bool{}
		for _, to := range m.Nodes {
			path := from.Path(to.Addr)
			if path[len(path)-1] != to {
				return nil, fmt.Errorf("packets from %s to %s go by %v", from, to, path)
			}
			if diameter = max(diameter, len(path)-1); len(path) > 1 {
				next[path[1]] = true
			}
		}
		if degree = max(degree, len(next)); from == m.Nodes[0] {
			hops = diameter
		}
	}
	return map[string]int{"diameter": diameter, "degree": degree, "hops": hops}, nil
}

// In the first two meshes, the agents' own choice of shortest paths to g would break the limit.
func TestBackboneLimitGivesWayOnlyWhileItMust(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		objective, links string
		limit            int
		// Without this link, the limit is one too low.
		needed [2]topology.NodeID
		says   string
	}{
		{"diameter", "g-a g-b g-hub hub-a hub-b hub-x", 2, [2]topology.NodeID{"hub", "a"}, "a diameter of 2 is impossible"},
		{"degree", "g-a-b-g g-c", 2, [2]topology.NodeID{"a", "b"}, "a degree limit of 2 is impossible: node g needs 3 links"},
		{"hops", "g-a-x g-b-y x-y", 2, [2]topology.NodeID{"a", "x"}, "a hop limit of 2 is impossible: node x is 3 hops from g"},
	} {
		t.Run(test.objective, func(t *testing.T) {
			m := build(t, test.links, "g")
			m.Controller.Flags = []string{"--shortcuts=false", "--hold-down=0s", "--backbone-objective=" + test.objective, fmt.Sprintf("--backbone-max-%s=%d", test.objective, test.limit)}
			awaitSize := func(want int) {
				m.Await(func() error {
					m.AwaitSettled()
					shape, err := kernelShape(m)
					if err == nil && shape[test.objective] != want {
						return fmt.Errorf("the kernels' backbone has %v, want %s %d", shape, test.objective, want)
					}
					return err
				})
				m.AwaitReachable()
			}
			start(t, m)
			awaitSize(test.limit)

			link := m.Link(test.needed[0], test.needed[1])
			m.Must(link.Cut())
			awaitProblem(t, m, "in the backbone", test.says, fmt.Sprint("the smallest limit that works is ", test.limit+1))
			awaitSize(test.limit + 1)

			m.Must(link.Heal())
			awaitSize(test.limit)
			m.AwaitStatus(func(status *api.Status) error {
				if len(status.Problems) > 0 {
					return fmt.Errorf("problems remain: %q", problems(status))
				}
				return nil
			})
		})
	}
}
