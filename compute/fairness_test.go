package compute_test

import (
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/compute"
)

// fairnessCeiling is the least index that a plan calls out of reach, or +Inf.
func fairnessCeiling(t *testing.T, plan *compute.Plan) float64 {
	t.Helper()
	ceiling := math.Inf(1)
	for _, b := range plan.Breaches {
		if _, rest, claims := strings.Cut(b.Message, "some gateway under "); claims {
			index, err := strconv.ParseFloat(rest, 64)
			if err != nil || !b.Impossible {
				t.Fatalf("breach %+v: %v", b, err)
			}
			ceiling = min(ceiling, index)
		}
	}
	return ceiling
}

// Sparse meshes have the narrows from which the planner bounds a gateway's fair load.
func TestClaimsAboutFairnessAgreeWithBruteForce(t *testing.T) {
	unfair, proven := 0, 0
	for seed := range 4 * meshCount() {
		rng := rand.New(rand.NewPCG(uint64(seed), 4))
		mesh := oddMesh(rng, 7+rng.IntN(6), rng.IntN(6), true)
		opts := compute.Options{Objective: "forest", Fairness: new(0.7 + 0.3*rng.Float64()), Iterations: 500}
		best, fairest := optimum(newOracle(mesh, opts), opts.Objective)
		plan := solve(t, mesh, opts)
		ceiling := fairnessCeiling(t, plan)
		switch {
		case !math.IsInf(best.value, 1):
			if !math.IsInf(ceiling, 1) || *plan.Bound > best.value+1e-7 {
				t.Errorf("seed %d: bound %v and breaches %+v, but a fair plan has %v", seed, *plan.Bound, plan.Breaches, best.value)
			}
		case ceiling <= fairest:
			t.Errorf("seed %d: %v is called out of reach, but a plan has %v", seed, ceiling, fairest)
		case fairest >= 0:
			if unfair++; !math.IsInf(ceiling, 1) {
				proven++
			}
		}
	}
	t.Logf("%d of %d unfair meshes are proven so", proven, unfair)
	if 4*proven <= unfair {
		t.Errorf("only %d of %d unfair meshes are proven so", proven, unfair)
	}
}

func TestADeadEndBranchRaisesTheBound(t *testing.T) {
	// The stub keeps G's other branch short, so c, d and e must take the long way to H.
	mesh := sketch("G-stub G-a a-b b-c c-d d-e e-f f-g g-h h-i i-j j-H")
	plan := quickly(t, mesh, compute.Options{Objective: "forest"})
	if !plan.Optimal || plan.GatewayOf["b"] != "G" || plan.GatewayOf["c"] != "H" {
		t.Errorf("value %v, bound %v, gateways %v", plan.Value, *plan.Bound, plan.GatewayOf)
	}
}
