package throughput

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const (
	// Ties go to shorter paths, and to the plan in force: each hop of the mean path, and moving every node, costs this share.
	hopPrice, movePrice = 0.01, 0.02
	// longestPath keeps packets from expiring.
	longestPath = 30
)

// forest is one worker's plan, which it changes by moving subtrees.
type forest struct {
	*filler
	w            *search.Worker
	parent, link []int
	// base is the mended plan.
	base search.Candidate
	// below is the weight in each node's subtree, and pins the count of pinned nodes there.
	below []float64
	pins  []int
	// load is what each resource gives if every router has one Mbit/s for each unit of weight.
	load []float64
	// focus, unless nil, lists the only nodes that are moved.
	focus []int
	// excused gives each node the one parent that it may take over a weak link.
	excused []int
}

func newForest(m *model, w *search.Worker, base search.Candidate) *forest {
	f := &forest{filler: newFiller(m), w: w, base: base, excused: base.Parent}
	f.plant(base.Parent, base.Link)
	return f
}

func (f *forest) plant(parent, link []int) {
	f.parent, f.link = slices.Clone(parent), slices.Clone(link)
	f.below, f.pins, f.load = slices.Clone(f.weight), make([]int, f.N()), make([]float64, f.resources)
	for _, v := range slices.Backward(graph.TopDown(parent)) {
		if f.Pinned != nil && f.Pinned[v] != graph.None {
			f.pins[v]++
		}
		if u := parent[v]; u != graph.None {
			f.below[u], f.pins[u] = f.below[u]+f.below[v], f.pins[u]+f.pins[v]
		}
		f.add(v, f.below[v])
	}
}

// add puts weight on a node's link or uplink, and returns the change in strain.
func (f *forest) add(v int, weight float64) (change float64) {
	resources, share := f.drawsOn(v, f.link[v])
	for _, r := range resources {
		was := f.load[r]
		f.load[r] += weight * share
		change += strain(f.load[r]) - strain(was)
	}
	return change
}

// strain rises so steeply that its sum is least where the fullest resources are emptiest.
func strain(load float64) float64 { return load * load * load * load }

// hang moves a subtree, and returns the change in strain.
func (f *forest) hang(v, parent, link int) (change float64) {
	carry := func(weight float64, pins int) {
		change += f.add(v, weight)
		for u := f.parent[v]; u != graph.None; u = f.parent[u] {
			f.below[u], f.pins[u] = f.below[u]+weight, f.pins[u]+pins
			change += f.add(u, weight)
		}
	}
	carry(-f.below[v], -f.pins[v])
	f.parent[v], f.link[v] = parent, link
	carry(f.below[v], f.pins[v])
	return change
}

// climb returns a node's gateway and depth, or None if the way leads through avoid.
func (f *forest) climb(v, avoid int) (gateway, depth int) {
	for ; v != avoid; v, depth = f.parent[v], depth+1 {
		if f.parent[v] == graph.None {
			return v, depth
		}
	}
	return graph.None, 0
}

// propose draws a node and a new link to a parent that the rules allow. It returns how much deeper the node would be.
func (f *forest) propose() (v int, to graph.Arc, deeper int, allowed bool) {
	if f.focus == nil {
		v = f.w.IntN(f.N())
	} else {
		v = f.focus[f.w.IntN(len(f.focus))]
	}
	if f.parent[v] == graph.None {
		return v, to, 0, false
	}
	to = f.Adj[v][f.w.IntN(len(f.Adj[v]))]
	if to.Link == f.link[v] || f.Nodes[to.To].Leaf || to.Cost > f.WeakLink && f.excused[v] != to.To || math.IsInf(f.linkPrice[to.Link], 1) {
		return v, to, 0, false
	}
	gateway, depth := f.climb(to.To, v)
	present, was := f.climb(v, graph.None)
	return v, to, depth + 1 - was, gateway != graph.None && (f.pins[v] == 0 || gateway == present) && depth < max(longestPath, was)
}

// ease lowers the strain. A step costs only two paths, so it does the most in a large mesh.
func (f *forest) ease(until float64) {
	var total float64
	for _, load := range f.load {
		total += strain(load)
	}
	for temperature := 0.0; f.w.Next(); {
		if f.w.Steps()%64 == 1 || temperature == 0 {
			progress := f.w.Spent() / until
			if progress >= 1 {
				return
			}
			temperature = search.Temperature(0.1, 0.001, progress) / float64(f.N())
		}
		v, to, deeper, allowed := f.propose()
		if !allowed {
			continue
		}
		parent, link := f.parent[v], f.link[v]
		change := f.hang(v, to.To, to.Link)
		if change/max(total, math.SmallestNonzeroFloat64)+float64(deeper)*hopPrice/float64(f.N()) > f.w.Tolerance(temperature) {
			f.hang(v, parent, link)
		} else {
			total += change
		}
	}
}

// score is the logarithm of the value, with the prices of hops, links and moves.
func (f *forest) score() (score, value float64) {
	order, depth, hops := graph.TopDown(f.parent), make([]int, f.N()), 0
	for _, v := range order {
		if u := f.parent[v]; u != graph.None {
			depth[v] = depth[u] + 1
			hops, score = hops+depth[v], score+f.linkPrice[f.link[v]]
		}
	}
	value = f.value(f.parent, f.link, order)
	score += hopPrice * float64(hops)
	if f.Previous != nil {
		score += movePrice * float64(f.Moves(f.parent))
	}
	return math.Log(value) + score/float64(f.N()), value
}

func (f *forest) candidate(score, value float64) search.Candidate {
	return search.Candidate{Parent: slices.Clone(f.parent), Link: slices.Clone(f.link), Value: score, Tie: value}
}

// polish anneals on the fair rates themselves, from the better of the present plan and the base.
func (f *forest) polish(bound float64) search.Candidate {
	score, value := f.score()
	best := f.candidate(score, value)
	f.plant(f.base.Parent, f.base.Link)
	if s, v := f.score(); s <= score {
		score, best = s, f.candidate(s, v)
	} else {
		f.plant(best.Parent, best.Link)
	}
	from := f.w.Spent()
	for f.w.Next() && search.Below(bound*(1+1e-5), best.Tie) {
		v, to, _, allowed := f.propose()
		if !allowed {
			continue
		}
		parent, link := f.parent[v], f.link[v]
		f.hang(v, to.To, to.Link)
		tried, value := f.score()
		temperature := search.Temperature(0.3, 0.01, (f.w.Spent()-from)/max(1-from, 1e-9)) / float64(f.N())
		if tried-score > f.w.Tolerance(temperature) {
			f.hang(v, parent, link)
			continue
		}
		if score = tried; score < best.Value {
			best = f.candidate(score, value)
			f.Report(value, bound)
		}
	}
	return best
}
