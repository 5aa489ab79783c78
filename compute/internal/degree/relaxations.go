package degree

import (
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// shares has a toll for each node. A link whose offer allows degree m takes
// 1/m of each end, and no valid tree takes more than the whole of a node.
// Under a fixed limit this is the classic relaxation of the degree rows.
type shares struct {
	*design
	usable []bool
}

func newShares(d *design) shares {
	r := shares{d, make([]bool, len(d.Links))}
	for l := range r.usable {
		r.usable[l] = d.usable(l)
	}
	return r
}

// lightest returns a link's least weight, and the degree of the offer that has it.
func (r shares) lightest(tolls []float64, link int) (weight float64, degree int) {
	toll := tolls[r.Links[link].A] + tolls[r.Links[link].B]
	weight = math.Inf(1)
	for _, o := range r.offers[link] {
		if w := o.cost + toll/float64(o.degree); w < weight && r.usable[link] {
			weight, degree = w, o.degree
		}
	}
	return weight, degree
}

func (r shares) weigh(tolls, weights []float64) (collected float64) {
	for l := range weights {
		weights[l], _ = r.lightest(tolls, l)
	}
	for _, toll := range tolls {
		collected += toll
	}
	return collected
}

func (r shares) slope(tolls []float64, tree []int, into []float64) {
	for v := range into {
		into[v] = -1
	}
	for _, l := range tree {
		_, degree := r.lightest(tolls, l)
		into[r.Links[l].A] += 1 / float64(degree)
		into[r.Links[l].B] += 1 / float64(degree)
	}
}

// stars has a toll for each end of each offer. Every node, on its own, picks a
// degree and the links that pay most among those that allow it.
type stars struct {
	*design
	// first is the place among the tolls of a link's first offer at its end A. End B follows.
	first []int
	// taken and collected hold the tolls that the last weigh's links paid and nodes picked.
	taken, collected []int
}

func newStars(d *design) *stars {
	r := &stars{design: d, first: make([]int, len(d.Links)+1), taken: make([]int, len(d.Links))}
	for l, os := range d.offers {
		r.first[l+1] = r.first[l] + 2*len(os)
	}
	return r
}

// tollsLike spreads tolls on nodes over the offers, for a bound that is no worse.
func (r *stars) tollsLike(byNode []float64) []float64 {
	tolls := make([]float64, r.first[len(r.Links)])
	for l, link := range r.Links {
		for i, o := range r.offers[l] {
			if r.usable(l) {
				tolls[r.first[l]+2*i], tolls[r.first[l]+2*i+1] = byNode[link.A]/float64(o.degree), byNode[link.B]/float64(o.degree)
			}
		}
	}
	return tolls
}

func (r *stars) weigh(tolls, weights []float64) (collected float64) {
	for l, os := range r.offers {
		weights[l] = math.Inf(1)
		for i, o := range os {
			at := r.first[l] + 2*i
			if w := o.cost + tolls[at] + tolls[at+1]; w < weights[l] && r.usable(l) {
				weights[l], r.taken[l] = w, at
			}
		}
	}
	r.collected = r.collected[:0]
	var degrees, best []int
	var picked graph.Heap
	for v, arcs := range r.Adj {
		// Only a degree at which some offer ends can be the best.
		degrees, best = degrees[:0], best[:0]
		for _, a := range arcs {
			for _, o := range r.offers[a.Link] {
				if !slices.Contains(degrees, o.degree) {
					degrees = append(degrees, o.degree)
				}
			}
		}
		most := 0.0
		for _, degree := range degrees {
			if sum := r.pick(tolls, v, degree, &picked); sum > most {
				for most, best = sum, best[:0]; len(picked) > 0; {
					at, _ := picked.Pop()
					best = append(best, at)
				}
			}
		}
		collected, r.collected = collected+most, append(r.collected, best...)
	}
	return collected
}

// pick finds the highest tolls that v could collect at that degree, and their sum.
func (r *stars) pick(tolls []float64, v, degree int, picked *graph.Heap) (sum float64) {
	*picked = (*picked)[:0]
	for _, a := range r.Adj[v] {
		at, highest, toll := r.first[a.Link], none, 0.0
		if r.Links[a.Link].B == v {
			at++
		}
		for i, o := range r.offers[a.Link] {
			if o.degree >= degree && tolls[at+2*i] > toll {
				highest, toll = at+2*i, tolls[at+2*i]
			}
		}
		if highest == none {
			continue
		}
		if picked.Push(highest, toll); len(*picked) > degree {
			_, lowest := picked.Pop()
			toll -= lowest
		}
		sum += toll
	}
	return sum
}

func (r *stars) slope(_ []float64, tree []int, into []float64) {
	clear(into)
	for _, l := range tree {
		into[r.taken[l]], into[r.taken[l]+1] = 1, 1
	}
	for _, at := range r.collected {
		into[at]--
	}
}
