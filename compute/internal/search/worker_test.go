package search

import (
	"runtime"
	"sync"
	"testing"
	"time"
)

func TestParallelUsesEveryCoreAndStopsAtAProof(t *testing.T) {
	const cores = 3
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
	var started sync.WaitGroup
	started.Add(cores)
	best := Parallel(t.Context(), &Problem{Deadline: time.Now().Add(24 * time.Hour)}, func(w *Worker) Candidate {
		started.Done()
		started.Wait()
		for w.Index < cores-1 && w.Next() {
			runtime.Gosched()
		}
		return Candidate{Parent: []int{w.Index}, Proven: w.Index == cores-1}
	})
	if best.Parent[0] != cores-1 {
		t.Errorf("worker %d won, not the one with the proof", best.Parent[0])
	}
}

func TestWorkerTakesExactlyItsIterations(t *testing.T) {
	for _, limit := range []int{1, 2, 255, 1000} {
		w, steps := (&Problem{Settings: Settings{Iterations: limit}}).Worker(t.Context(), 0), 0
		for w.Next() {
			steps++
		}
		if steps != limit || w.Spent() != 1 {
			t.Errorf("%d steps and %v spent, of a budget of %d", steps, w.Spent(), limit)
		}
	}
}

func TestASpareCoreIsLeftOnlyIfThereAreSeveral(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for cores, want := range map[int]int{1: 1, 2: 1, 4: 3} {
		runtime.GOMAXPROCS(cores)
		got := Parallel(t.Context(), &Problem{Settings: Settings{SpareCore: true}}, func(w *Worker) Candidate {
			return Candidate{Parent: []int{w.Count}, Proven: true}
		})
		if got.Parent[0] != want {
			t.Errorf("%d workers ran on %d cores, want %d", got.Parent[0], cores, want)
		}
	}
}
