//go:build unix

package mesh_test

import (
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// kite has a hub that hears all, and a rim a-b-c, with a gateway at each end of the rim.
func kite() *topology.Graph {
	g := &topology.Graph{Nodes: []topology.Node{{ID: "hub"}, {ID: "a", Gateway: true}, {ID: "b"}, {ID: "c", Gateway: true}}}
	for _, pair := range [][2]topology.NodeID{{"hub", "a"}, {"hub", "b"}, {"hub", "c"}, {"a", "b"}, {"b", "c"}} {
		g.Links = append(g.Links, topology.Link{Source: pair[0], Target: pair[1], Cost: 1})
	}
	return g
}

// script makes a planner that always gives these parents, as pairs of names.
func (w *world) script(file string, pairs ...string) string {
	parents := ""
	for i := 0; i < len(pairs); i += 2 {
		parents += fmt.Sprintf(`,"%s":"%s"`, w.get(pairs[i]).id(), w.get(pairs[i+1]).id())
	}
	if err := os.WriteFile(file, []byte("#!/bin/sh\necho '{\"parents\":{"+parents[1:]+"}}'"), 0o700); err != nil {
		w.Fatal(err)
	}
	return file
}

func TestProgramsPlanAndTheBuiltInPlannerStandsIn(t *testing.T) {
	chain := filepath.Join(t.TempDir(), "chain")
	w := newWorld(t, kite(), func(w *world) {
		w.settings.PluginTimeout = time.Minute
		w.settings.Backbone.Planner = w.script(chain, "a", "hub", "b", "a", "c", "b")
		w.settings.Forest.Planner = w.script(chain+"-forest", "b", "c", "hub", "b")
	})
	if s := w.settle(time.Minute); s.Plan.Bridges != 2 || len(s.Problems) > 0 {
		t.Errorf("the chain is not followed: %+v, %v", s.Plan, s.Problems)
	}
	w.wantLoads(map[string]int{"a": 1, "c": 3})

	w.cut("a", "b")
	w.run(time.Second)
	if s := w.settle(time.Minute); s.Plan.Bridges != 1 {
		t.Errorf("the built-in planner gave %+v", s.Plan)
	}
	w.run(5 * time.Minute)
	w.wantProblem("built-in planner plans the backbone", "node b has no link to its parent a")

	w.script(chain, "a", "hub", "b", "hub", "c", "b")
	w.run(2 * time.Minute)
	if s := w.status(); w.get("c").Backbone.Parent != w.get("b").id() || len(s.Problems) > 0 {
		t.Errorf("the repaired program is not followed: %v\n%s", s.Problems, w.journal())
	}
}

// mishap is called by the objective "chains", which wants as many relays as it can have.
var mishap atomic.Pointer[func()]

func init() {
	_ = compute.RegisterObjective("chains", "for tests", false, func(_ *topology.Graph, parents compute.Parents) (leaves float64) {
		if f := mishap.Load(); f != nil {
			(*f)()
		}
		links := map[topology.NodeID]float64{}
		for v, parent := range parents {
			if parent != "" {
				links[v]++
				links[parent]++
			}
		}
		for _, count := range links {
			leaves += max(0, 2-count)
		}
		return leaves
	})
}

func TestAnObjectiveThatFailsLeavesTheMeshPlanned(t *testing.T) {
	chains := func(w *world) { w.settings.Backbone.Objective, w.settings.PluginTimeout = "chains", time.Minute }
	if s := newWorld(t, kite(), chains).settle(time.Minute); s.Plan.Bridges != 2 {
		t.Errorf("the objective gave %+v", s.Plan)
	}
	defer mishap.Store(nil)
	mishap.Store(new(func() { panic("no luck") }))
	w := newWorld(t, kite(), chains)
	w.settle(time.Minute)
	w.wantProblem("built-in planner", "panicked", "no luck")

	release := make(chan struct{})
	defer close(release)
	mishap.Store(new(func() { <-release }))
	w = newWorld(t, kite(), chains, func(w *world) { w.settings.PluginTimeout = 20 * time.Millisecond })
	w.settle(time.Minute)
	w.cut("hub", "b")
	w.run(time.Second)
	if s := w.settle(time.Minute); s.Online() != 4 {
		t.Errorf("%d routers are online", s.Online())
	}
	w.wantProblem("built-in planner", "hangs")
}
