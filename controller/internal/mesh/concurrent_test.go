package mesh_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/scheduler"
	"github.com/copse-mesh/copse/internal/api"
)

func TestASnapshotNeverChanges(t *testing.T) {
	w := valley(t)
	modern(w)
	w.run(6 * time.Minute)
	s := w.view()
	answers := func() string {
		path, _ := s.Path("d", "a")
		first, _ := s.EarlierPlan(1)
		all, err := json.Marshal([]any{s.Status(), s.Links(nil), s.Plan(), s.History(100), s.Events(), s.Keys(), s.Topology(), path, first})
		if err != nil {
			t.Fatal(err)
		}
		return string(all)
	}
	before := answers()
	w.get("d").dead = true
	w.link("a", "c", 1)
	w.order(api.Drain, "east")
	w.run(6 * time.Minute)
	w.order(api.Forget, "d")
	w.add("e")
	w.link("e", "c", 1)
	w.settle(time.Minute)
	if after := answers(); after != before {
		t.Errorf("it went from\n%s\nto\n%s", before, after)
	}
}

// finish does a job that was started earlier.
func (w *world) finish(job *scheduler.Job) api.PlanSummary {
	plans, err := job.Run(w.Context(), planner.Planner{Settings: w.settings, Iterations: searchSteps}, 1)
	plan := w.mesh.Finish(job, plans, err, w.now)
	w.mesh.Advance(w.now)
	return plan
}

func TestRepairsGoOnDuringAnOrderAndASearch(t *testing.T) {
	w := settled(t)
	p, err := w.mesh.ProposeOrder(api.Drain, api.Order{Node: "n20"}, w.now)
	if err != nil {
		t.Fatal(err)
	}
	next := func() *scheduler.Job {
		w.now = w.now.Add(time.Second)
		w.runRouters()
		w.mesh.Advance(w.now)
		return w.mesh.NextJob(w.now)
	}
	repair := func(name string) {
		t.Helper()
		w.cut(name, w.byID(w.get(name).Forest.Parent).Name)
		if job := next(); job == nil || job.IsSearch() || job.EndsSearch() || next() != nil || w.finish(job).Changed == 0 {
			t.Fatalf("%s got no repair of its own:\n%s", name, w.journal())
		}
	}
	repair("n14")
	search := next()
	repair("n27")
	w.finish(search)
	repair("n9")
	w.cut("n31", w.byID(w.get("n31").Forest.Parent).Name)
	if job := next(); !job.EndsSearch() || w.finish(job).Changed == 0 || w.node("n20").Drained {
		t.Errorf("the search waits behind a second repair, or the order took effect unstored:\n%s", w.journal())
	}
	w.mesh.Conclude(p, w.commit(p.Records) == nil, w.now)
	if w.settle(time.Minute); !w.get("n20").plan.Drained {
		t.Error("the order was lost")
	}
}

func TestNobodyEnrolsWhileARotationIsStored(t *testing.T) {
	for _, written := range []bool{true, false} {
		w := valley(t)
		modern(w)
		w.step(tick)
		p, err := w.mesh.ProposeRotation(api.Rotation{}, w.now)
		if err != nil {
			t.Fatal(err)
		}
		known, late := w.get("d"), w.add("late")
		if err := w.mesh.Connect(known.key, &known.Report, w.now); err != nil || !mesh.Undecided(w.mesh.Connect(late.key, &late.Report, w.now)) {
			t.Fatalf("a known router got %v, or a new one did not wait", err)
		}
		w.mesh.Conclude(p, written, w.now)
		if err := w.mesh.Connect(late.key, &late.Report, w.now); err != nil || w.node("late").Pending != written {
			t.Errorf("with the rotation written: %v, the new router got %v, and is %+v", written, err, w.node("late"))
		}
	}
}
