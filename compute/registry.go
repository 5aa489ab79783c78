package compute

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// Objective describes something that [Solve] can minimise.
type Objective struct {
	Name, Summary string
	// Tree and Forest say what it plans. One that is both plans a forest where
	// the mesh has gateways and [Options.Roots] is empty.
	Tree, Forest bool
	// Algorithms has the default first.
	Algorithms []Algorithm
}

// Algorithm describes one way to minimise an objective.
type Algorithm struct {
	Name, Summary string
}

// ValueFunc scores the parents of one connected part of a mesh; less is better,
// and the parts' values are summed. Many goroutines call it at once. Of parallel
// links, part has only the cheapest.
type ValueFunc func(part *topology.Graph, parents Parents) float64

// SolveFunc plans one connected part of a mesh, and returns its best by the
// time ctx ends. In part, NeverBridge marks the nodes that must not relay,
// and of parallel links there is only the cheapest.
type SolveFunc func(ctx context.Context, part *topology.Graph, opts Options) (Parents, error)

var registry = struct {
	sync.RWMutex
	objectives []search.Objective
	plugins    []plugin
}{objectives: withShortest(builtIn()...)}

// shortest names the algorithm that plans as a distance-vector protocol would.
const shortest = "shortest"

func withShortest(objectives ...search.Objective) []search.Objective {
	for i, o := range objectives {
		objectives[i].Algorithms = append(slices.Clip(o.Algorithms), search.Algorithm{
			Name: shortest, Summary: "plain shortest paths, for comparison", Solve: search.Direct(search.Shortest),
		})
	}
	return objectives
}

// Objectives lists the objectives, those that were registered last.
func Objectives() []Objective {
	registry.RLock()
	defer registry.RUnlock()
	var all []Objective
	for _, o := range registry.objectives {
		all = append(all, describe(o))
	}
	return all
}

// LookupObjective finds an objective by name. Its error lists those that exist.
func LookupObjective(name string) (Objective, error) {
	registry.RLock()
	defer registry.RUnlock()
	o, err := find(name)
	if err != nil {
		return Objective{}, err
	}
	return describe(*o), nil
}

// RegisterObjective adds an objective that is a tree or, if forest is set, a
// gateway forest. It comes with the algorithms "exchange" and "shortest".
func RegisterObjective(name, summary string, forest bool, value ValueFunc) error {
	registry.Lock()
	defer registry.Unlock()
	if name == "" || value == nil {
		return errors.New("an objective needs a name and a value function")
	}
	if _, err := find(name); err == nil {
		return fmt.Errorf("objective %q is already registered", name)
	}
	registry.objectives = append(registry.objectives, withShortest(customObjective(name, summary, forest, value))...)
	registry.plugins = append(registry.plugins, plugin{objective: name})
	return nil
}

// RegisterAlgorithm adds an algorithm to an objective. [Solve] checks its plans.
func RegisterAlgorithm(objective, name, summary string, solve SolveFunc) error {
	registry.Lock()
	defer registry.Unlock()
	if name == "" || solve == nil {
		return errors.New("an algorithm needs a name and a solve function")
	}
	o, err := find(objective)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(o.Algorithms, func(a search.Algorithm) bool { return a.Name == name }) {
		return fmt.Errorf("objective %q already has an algorithm %q", objective, name)
	}
	o.Algorithms = append(slices.Clip(o.Algorithms), customAlgorithm(objective, name, summary, solve))
	registry.plugins = append(registry.plugins, plugin{objective, name})
	return nil
}

func describe(o search.Objective) Objective {
	d := Objective{Name: o.Name, Summary: o.Summary, Tree: o.Shape != search.Forest, Forest: o.Shape != search.Tree}
	for _, a := range o.Algorithms {
		d.Algorithms = append(d.Algorithms, Algorithm{a.Name, a.Summary})
	}
	return d
}

// find needs the registry's lock.
func find(name string) (*search.Objective, error) {
	var names []string
	for i, o := range registry.objectives {
		if o.Name == name {
			return &registry.objectives[i], nil
		}
		names = append(names, o.Name)
	}
	return nil, fmt.Errorf("unknown objective %q; use one of %s", name, strings.Join(names, ", "))
}

func choose(objective, algorithm string, settings search.Settings) (search.Objective, search.Algorithm, error) {
	registry.RLock()
	defer registry.RUnlock()
	o, err := find(objective)
	if err == nil && o.Check != nil {
		err = o.Check(settings)
	}
	if err != nil {
		return search.Objective{}, search.Algorithm{}, err
	}
	var names []string
	for _, a := range o.Algorithms {
		if a.Name == algorithm || algorithm == "" {
			return *o, a, nil
		}
		names = append(names, a.Name)
	}
	return *o, search.Algorithm{}, fmt.Errorf("objective %q has no algorithm %q; use one of %s", objective, algorithm, strings.Join(names, ", "))
}
