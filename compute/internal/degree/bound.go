package degree

import (
	"cmp"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// relaxation replaces the limits on degree with tolls that links pay to their
// ends. For any tolls of zero or more, the lightest spanning tree, less the
// most that the nodes could collect within their limits, is a lower bound.
//
// Products are converted to float64 throughout, which stops a compiler from
// fusing them with sums: the bound must be the same on every machine.
type relaxation interface {
	// weigh fills in each link's weight, and returns what the nodes collect.
	weigh(tolls, weights []float64) float64
	// slope fills in a subgradient, given the lightest tree for the last weigh.
	slope(tolls []float64, tree []int, into []float64)
}

// dual is a relaxation at its best tolls.
type dual struct {
	value   float64
	weights []float64
	tree    []int
	// pressure is, for each node, about what one more link there would save.
	pressure []float64
}

// relax raises the bound, first with a toll for each node and then, where
// systems vary, with one for each end of each offer.
func (o *outcome) relax(w *search.Worker) {
	byNode := newShares(o.design)
	o.dual = &dual{value: math.Inf(-1)}
	tolls := o.ascend(w, byNode, make([]float64, o.N()), 0.4)
	o.dual.pressure = slices.Clone(tolls)
	for v, arcs := range o.Adj {
		o.dual.pressure[v] /= float64(max(1, o.offers[arcs[0].Link].top().degree))
	}
	if o.variable && !o.proven() {
		byOffer := newStars(o.design)
		o.ascend(w, byOffer, byOffer.tollsLike(tolls), 0.5)
	}
}

// The pace of an ascent halves after patience steps without progress, and it ends at slowest.
const (
	patience = 30
	slowest  = 0.002
)

// ascend climbs by deflected subgradient steps, offering the trees that it
// meets, and returns the best tolls.
func (o *outcome) ascend(w *search.Worker, r relaxation, tolls []float64, pace float64) (best []float64) {
	weights, slope, heading := make([]float64, len(o.Links)), make([]float64, len(tolls)), make([]float64, len(tolls))
	highest, idle := math.Inf(-1), 0
	for first := true; first || pace > slowest && !o.proven() && w.Next(); first = false {
		collected := r.weigh(tolls, weights)
		tree, total := o.spanning(weights)
		value := total - collected
		o.offer(tree)
		if idle++; value > highest {
			if value-highest > float64(1e-3*(o.best.Value-value)) {
				idle, pace = 0, min(pace*1.05, 1)
			}
			highest, best = value, append(best[:0], tolls...)
		}
		if value > o.dual.value {
			o.dual.value, o.dual.tree, o.dual.weights = value, tree, append(o.dual.weights[:0], weights...)
			o.bound = max(o.bound, o.roundUp(value))
		}
		if idle > patience {
			o.offer(o.greedy(o.dual.weights, false))
			pace, idle = pace/2, 0
		}
		// Without a valid tree to aim at, the bound may climb for ever.
		target := o.best.Value
		if o.best.Excess > 0 {
			if target = max(target, 1.1*highest); highest > 10*o.best.Value {
				break
			}
		}
		r.slope(tolls, tree, slope)
		length := deflect(heading, slope, tolls)
		if length < 1e-12 {
			break
		}
		for i, h := range heading {
			tolls[i] = max(0, tolls[i]+float64(pace*(target-value)/length*h))
		}
	}
	return best
}

// deflect turns heading towards slope, keeping enough of it to damp a zigzag
// (Camerini, Fratta and Maffioli). It returns the square of its length.
func deflect(heading, slope, tolls []float64) (length float64) {
	along, before := 0.0, 1e-12
	for i, h := range heading {
		along, before = along+float64(h*slope[i]), before+float64(h*h)
	}
	inertia := max(0, -1.5*along/before)
	for i, s := range slope {
		if heading[i] = float64(inertia*heading[i]) + s; tolls[i] == 0 {
			heading[i] = max(0, heading[i])
		}
		length += float64(heading[i] * heading[i])
	}
	return length
}

// regrets returns how much the relaxation's tree would gain in weight by
// taking each link: the link's weight, less the heaviest that it would replace.
func (d *design) regrets(u *dual) []float64 {
	// The tree's links between relays are joined lightest first, smaller set under
	// larger, so that the heaviest link between two nodes is a short climb away.
	above, size, joinedAt := graph.Filled(d.N(), none), graph.Filled(d.N(), 1), graph.Filled(d.N(), math.Inf(1))
	meet := func(a, b int) (topA, topB int, heaviest float64) {
		for a != b && (above[a] != none || above[b] != none) {
			if joinedAt[a] > joinedAt[b] {
				a, b = b, a
			}
			heaviest, a = joinedAt[a], above[a]
		}
		return a, b, heaviest
	}
	leafEnd := func(l graph.Link) int {
		for _, v := range [...]int{l.A, l.B} {
			if d.Nodes[v].Leaf {
				return v
			}
		}
		return none
	}
	tree := slices.Clone(u.tree)
	slices.SortStableFunc(tree, func(a, b int) int { return cmp.Compare(u.weights[a], u.weights[b]) })
	for _, l := range tree {
		if v := leafEnd(d.Links[l]); v != none {
			joinedAt[v] = u.weights[l]
			continue
		}
		a, b, _ := meet(d.Links[l].A, d.Links[l].B)
		if size[a] > size[b] {
			a, b = b, a
		}
		above[a], joinedAt[a], size[b] = b, u.weights[l], size[a]+size[b]
	}
	regret := make([]float64, len(d.Links))
	for l, link := range d.Links {
		if v := leafEnd(link); v != none {
			regret[l] = u.weights[l] - joinedAt[v]
		} else {
			_, _, heaviest := meet(link.A, link.B)
			regret[l] = u.weights[l] - heaviest
		}
	}
	return regret
}
