package compute

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// The values that [Options] takes where a field is unset.
const (
	DefaultTime     = time.Second
	DefaultFairness = 0.9
	DefaultDetour   = 3.0
	DefaultWeakLink = 3.0
)

// Options says what to plan and how hard to try. The zero value is ready to use.
type Options struct {
	// Objective names one of [Objectives]. Unset, it is "balance" where the
	// mesh has a gateway, and "mab" elsewhere.
	Objective string
	// Algorithm names one of the objective's algorithms; unset, its first.
	Algorithm string
	// Program, if set, is run in place of an algorithm. It reads the mesh as NetJSON, and writes
	// {"parents": {"ID": "PARENT ID" or null}}. The objective only scores and checks its plan.
	Program string
	// Patience is how long a plugin may overrun Time before that is an error.
	// Unset, a program may not, and a registered function is awaited for ever.
	Patience time.Duration

	// Time limits the search. With Iterations also unset, it is [DefaultTime].
	Time time.Duration
	// Iterations limits the steps of each of the search's workers. With Time
	// unset, the same Seed then gives the same plan on any machine.
	Iterations int
	Seed       uint64
	// SpareCore has a timed search leave one core, if there are several, to the program's other work.
	SpareCore bool

	// Fairness is the least Jain's index over each gateway's branches, for "forest".
	Fairness *float64
	// Detour is how much dearer than its best a node's path may be, for "balance".
	Detour *float64
	// WeakLink is the cost above which a link serves only nodes that have no
	// other way. Unset, it is [DefaultWeakLink] where costs are ETX. Zero lifts it.
	WeakLink *float64
	// MaxDiameter, MaxHops and MaxDegree limit the objectives "diameter", "hops" and "degree".
	MaxDiameter, MaxHops, MaxDegree int
	// Tabu sizes the algorithm "ts".
	Tabu Tabu

	// Roots lists the nodes at which trees should be rooted, best first. Each
	// connected part takes the first that it holds. Forests ignore it.
	Roots []topology.NodeID
	// Pinned ties nodes to gateways. Trees ignore it.
	Pinned map[topology.NodeID]topology.NodeID
	// Drained lists routers and gateways that serve others only where there is no other way.
	Drained []topology.NodeID

	// Previous is the plan in force, which need not fit the mesh any more. The
	// default algorithms start from it, and move a node only for a gain.
	Previous Parents
	// ParentLinks says which of parallel links are in use: to the parents in Previous, or to those
	// given to [Evaluate]. A node with no entry, or with one that names no such link, gets the best.
	//
	// Under "throughput" only a search changes a link in use, and only for a gain. Other objectives keep it
	// while it carries its load and costs at most a tenth more than the best. In both cases a weak link
	// gives way at once to a good one, and a radio to a wire that is as good.
	ParentLinks ParentLinks
	// RepairOnly mends Previous at once and does not search. With no Previous,
	// it gives a first valid plan.
	RepairOnly bool

	// Progress, if set, hears of each improvement, one call at a time. It must be quick.
	Progress func(Progress)
}

// Progress is the state of a search.
type Progress struct {
	Elapsed time.Duration
	// Part counts from 1 to Parts: the mesh's connected parts are searched in turn.
	Part, Parts int
	// Value is the part's best so far, and Bound its lower bound, or zero.
	Value, Bound float64
}

// Tabu sizes Morgan and Grout's tabu search. A zero field takes its value from Preset.
type Tabu struct {
	// Preset is one of the paper's search trees, "A" to "D"; unset, "C".
	Preset string
	// Candidates is the length of the candidate list at each step.
	Candidates int
	// K is the number of children of a node of the search tree, Depth the
	// tree's height, and Restarts the number of trees.
	K, Depth, Restarts int
	// Delta ends a branch whose value is that much over the best. It may be infinite.
	Delta float64
}

var tabuPresets = map[string]search.Tabu{
	"A": {K: 3, Depth: 3, Restarts: 5},
	"B": {K: 4, Depth: 3, Restarts: 9},
	"C": {K: 4, Depth: 4, Restarts: 9},
	"D": {K: 5, Depth: 4, Restarts: 12},
}

func (t Tabu) settings() (search.Tabu, error) {
	preset, ok := tabuPresets[cmp.Or(t.Preset, "C")]
	if !ok {
		return preset, fmt.Errorf("unknown tabu preset %q; use A, B, C or D", t.Preset)
	}
	if min(t.Candidates, t.K, t.Depth, t.Restarts) < 0 || !(t.Delta >= 0) {
		return preset, errors.New("the sizes of the tabu search must not be negative")
	}
	return search.Tabu{
		Candidates: cmp.Or(t.Candidates, 4), K: cmp.Or(t.K, preset.K), Depth: cmp.Or(t.Depth, preset.Depth),
		Restarts: cmp.Or(t.Restarts, preset.Restarts), Delta: cmp.Or(t.Delta, 2),
	}, nil
}

// Validate reports what [Solve] would refuse whatever the mesh.
func (o Options) Validate() error {
	settings, err := o.settings("")
	if err != nil || o.Objective == "" {
		return err
	}
	_, _, err = choose(o.Objective, o.Algorithm, settings)
	return err
}

func (o Options) settings(metric string) (search.Settings, error) {
	s := search.Settings{
		Seed: o.Seed, Iterations: o.Iterations, SpareCore: o.SpareCore,
		Fairness: valueOr(o.Fairness, DefaultFairness), Detour: valueOr(o.Detour, DefaultDetour), WeakLink: valueOr(o.WeakLink, 0),
		MaxDiameter: o.MaxDiameter, MaxHops: o.MaxHops, MaxDegree: o.MaxDegree,
	}
	if o.WeakLink == nil && metric == topology.MetricETX {
		s.WeakLink = DefaultWeakLink
	}
	s.WeakLink = cmp.Or(s.WeakLink, math.Inf(1))
	switch {
	case o.Time < 0:
		return s, fmt.Errorf("time %v is negative", o.Time)
	case o.Patience < 0:
		return s, fmt.Errorf("patience %v is negative", o.Patience)
	case o.Iterations < 0:
		return s, fmt.Errorf("iterations %d is negative", o.Iterations)
	case !(s.Fairness >= 0 && s.Fairness <= 1):
		return s, fmt.Errorf("fairness %v is out of range; use 0 to 1", s.Fairness)
	case !(s.Detour >= 0):
		return s, fmt.Errorf("detour %v is out of range; use 0 or more", s.Detour)
	case !(s.WeakLink >= 0):
		return s, fmt.Errorf("weak-link threshold %v is out of range; use a cost, or 0 for none", s.WeakLink)
	case min(o.MaxDiameter, o.MaxHops, o.MaxDegree) < 0:
		return s, errors.New("a limit on diameter, hops or degree must not be negative")
	}
	var err error
	s.Tabu, err = o.Tabu.settings()
	return s, err
}

func valueOr(x *float64, fallback float64) float64 {
	if x == nil {
		return fallback
	}
	return *x
}
