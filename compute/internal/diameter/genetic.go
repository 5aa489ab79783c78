package diameter

import (
	"context"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/search"
)

// The paper gives no sizes or operators for its genetic algorithm; these are ours.
const (
	populationSize = 60
	// staleBirths per node without a better tree end a population.
	staleBirths = 150
)

// individual is a level for each node, about a centre.
type individual struct {
	*frame
	level []int
	value float64
}

// genetic breeds one child an iteration, which takes the place of the worst
// of the population unless it is worse still, or a twin.
func (m *mesh) genetic(ctx context.Context) search.Candidate {
	return search.Parallel(ctx, m.Problem, func(w *search.Worker) (best search.Candidate) {
		code, orphans := newLevels(m), make([]int, m.N())
		var population []individual // cheapest first
		for born, stale := 0, 0; !best.Proven && (w.Next() || best.Parent == nil); born, stale = born+1, stale+1 {
			if stale > staleBirths*m.N() {
				population, born, stale = population[:0], 0, 0
			}
			var child individual
			if born < populationSize {
				child = m.founder(w)
			} else {
				child = cross(w, tournament(w, population), tournament(w, population))
				child.mutate(w)
			}
			for v := range orphans {
				orphans[v] = none
			}
			child.mend(orphans, child.level)
			code.load(child.level)
			child.value = code.cost

			at := slices.IndexFunc(population, func(x individual) bool { return !search.Below(x.value, child.value) })
			if at < 0 {
				at = len(population)
			} else if !search.Below(child.value, population[at].value) {
				continue
			}
			population = slices.Insert(population, at, child)
			if population = population[:min(len(population), populationSize)]; at == 0 {
				best, stale = better(best, m.candidate(code.tree(nil))), 0
			}
		}
		return best
	})
}

// founder takes its levels from a randomised construction, or from chance.
func (m *mesh) founder(w *search.Worker) individual {
	f := m.randomFrame(w)
	if w.IntN(2) == 0 {
		return individual{frame: f, level: f.depths(f.primTree(1+w.IntN(mostChoices), w))}
	}
	level := make([]int, m.N())
	for v := range level {
		// A tree has more nodes on its outer levels.
		level[v] = 1 + max(w.IntN(m.top), w.IntN(m.top))
	}
	return individual{frame: f, level: level}
}

func tournament(w *search.Worker, population []individual) individual {
	return population[min(w.IntN(len(population)), w.IntN(len(population)))]
}

// cross takes the centre from a, and each other level from either.
func cross(w *search.Worker, a, b individual) individual {
	child := individual{frame: a.frame, level: slices.Clone(a.level)}
	for v, l := range b.level {
		if w.Uint64()&1 == 0 {
			child.level[v] = l
		}
	}
	return child
}

// mutate gives a node a new level, or swaps the levels of two neighbours, once or more.
func (x individual) mutate(w *search.Worker) {
	for again := true; again; again = w.IntN(2) == 0 {
		v := w.IntN(x.N())
		if w.IntN(2) == 0 {
			x.level[v] = 1 + w.IntN(x.top)
			continue
		}
		u := x.near[v][w.IntN(min(nearby, len(x.near[v])))].to
		x.level[v], x.level[u] = x.level[u], x.level[v]
	}
}
