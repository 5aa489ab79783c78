package degree

import (
	"cmp"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// offer is a price for a link whose ends have no more than that degree.
type offer struct {
	cost   float64
	degree int
}

// offers rise in both cost and degree. Every link has at least one.
type offers []offer

func (os offers) top() offer { return os[len(os)-1] }

// price is the cost of the link when its busier end has that degree.
func (os offers) price(degree int) float64 {
	for _, o := range os {
		if o.degree >= degree {
			return o.cost
		}
	}
	return os.top().cost
}

// excess is how far an end of that degree is over what the link allows.
func (os offers) excess(degree int) int { return max(0, degree-os.top().degree) }

// design is a problem with the fixed limit and the systems merged into offers.
type design struct {
	*search.Problem
	offers []offers
	// least is the lowest degree that a link's busier end can have.
	least int
	// variable is false where every link has one offer, and all have the same degree.
	variable bool
	// root is where trees are turned to, and relay a node that may have many links.
	root, relay int
	// Every tree costs base plus a whole number of grains; a grain of zero says nothing.
	base, grain float64
}

func newDesign(p *search.Problem) *design {
	d := &design{Problem: p, offers: make([]offers, len(p.Links)), least: min(2, p.N()-1)}
	d.relay = max(0, slices.IndexFunc(p.Nodes, func(n graph.Node) bool { return !n.Leaf }))
	limit := min(cmp.Or(p.MaxDegree, p.N()), p.N()-1)
	pool := make([]offer, 0, len(p.Links))
	for i, l := range p.Links {
		first := len(pool)
		for _, s := range systemsOf(l) {
			pool = append(pool, offer{s.Cost, max(0, min(s.MaxDegree, limit))})
		}
		if len(pool) == first {
			pool = append(pool, offer{l.Cost, limit})
		}
		d.offers[i] = d.worthwhile(pool[first:])
		pool = pool[:first+len(d.offers[i])]
		d.variable = d.variable || len(d.offers[i]) > 1 || d.offers[i][0].degree != d.offers[0][0].degree
	}
	d.findGrain()
	if d.root = p.Root(); d.root == none {
		d.root = p.Centre()
	}
	return d
}

// worthwhile drops the offers that another betters or that no tree could use, but never the last.
func (d *design) worthwhile(all offers) offers {
	slices.SortFunc(all, func(a, b offer) int { return cmp.Or(cmp.Compare(a.cost, b.cost), b.degree-a.degree) })
	kept := all[:1]
	for _, o := range all[1:] {
		switch last := &kept[len(kept)-1]; {
		case o.degree <= last.degree:
		case last.degree < d.least:
			*last = o
		default:
			kept = append(kept, o)
		}
	}
	return kept
}

// possible reports whether a link joins anything: two leaves cannot, in a larger part.
func (d *design) possible(link int) bool {
	l := d.Links[link]
	return d.N() == 2 || !d.Nodes[l.A].Leaf || !d.Nodes[l.B].Leaf
}

// usable reports whether a link could be in a tree that meets the limits.
func (d *design) usable(link int) bool {
	return d.offers[link].top().degree >= d.least && d.possible(link)
}

// findGrain looks for a common step in the costs, down to a thousandth.
func (d *design) findGrain() {
	const perUnit, exactUpTo = 1000, 1e15
	if len(d.offers) == 0 {
		return
	}
	first, step := math.Round(d.offers[0][0].cost*perUnit), int64(0)
	for _, os := range d.offers {
		for _, o := range os {
			units := math.Round(o.cost * perUnit)
			if units > exactUpTo || math.Abs(units/perUnit-o.cost) > 1e-14*o.cost {
				return
			}
			for rest := int64(math.Abs(units - first)); rest != 0; {
				step, rest = rest, step%rest
			}
		}
	}
	d.base, d.grain = first*float64(d.N()-1)/perUnit, float64(step)/perUnit
}

// roundUp raises a bound to the next cost that a tree can have.
func (d *design) roundUp(bound float64) float64 {
	if d.grain == 0 || math.IsInf(bound, 0) {
		return bound
	}
	noise := float64(1e-9 * (math.Abs(bound) + d.grain))
	return d.base + float64(d.grain*math.Ceil((bound-noise-d.base)/d.grain))
}

// cheapest returns each link's lowest cost, which is infinite if it is not usable.
func (d *design) cheapest() []float64 {
	weights := graph.Filled(len(d.Links), math.Inf(1))
	for l, os := range d.offers {
		if d.usable(l) {
			weights[l] = os[0].cost
		}
	}
	return weights
}

// measure returns the cost of a tree's links, and the excess at both ends of each.
func (d *design) measure(links []int) (cost float64, excess int) {
	degree := make([]int, d.N())
	for _, l := range links {
		degree[d.Links[l].A]++
		degree[d.Links[l].B]++
	}
	for _, l := range links {
		a, b, os := degree[d.Links[l].A], degree[d.Links[l].B], d.offers[l]
		cost, excess = cost+os.price(max(a, b)), excess+os.excess(a)+os.excess(b)
	}
	return cost, excess
}

// spanning returns the lightest tree in which leaves stay leaves, by Prim's
// method. It lacks links if those of finite weight do not span the part.
func (d *design) spanning(weights []float64) (links []int, total float64) {
	lightest, via := graph.Filled(d.N(), math.Inf(1)), make([]int, d.N())
	links = make([]int, 0, d.N()-1)
	queue := make(graph.Heap, 0, d.N())
	lightest[d.relay] = 0
	for queue.Push(d.relay, 0); len(queue) > 0; {
		v, weight := queue.Pop()
		if weight != lightest[v] {
			continue
		}
		if lightest[v] = math.Inf(-1); v != d.relay {
			links, total = append(links, via[v]), total+weight
		}
		for _, a := range d.Adj[v] {
			if best := lightest[a.To]; best >= 0 && weights[a.Link] < best {
				if lightest[a.To], via[a.To] = weights[a.Link], a.Link; !d.Nodes[a.To].Leaf {
					queue.Push(a.To, weights[a.Link])
				}
			}
		}
	}
	// Leaves join last, when they have heard from every relay.
	for v, weight := range lightest {
		if !math.IsInf(weight, 0) {
			links, total = append(links, via[v]), total+weight
		}
	}
	return links, total
}

// greedy is Kruskal's method, passing over links that would overload a node
// until only such links are left. With keep, the previous plan's links come first.
func (d *design) greedy(weights []float64, keep bool) (tree []int) {
	type entry struct {
		weight float64
		link   int
	}
	order := make([]entry, 0, len(d.Links))
	for i, l := range d.Links {
		if keep && d.Previous != nil && (d.Previous[l.A] == l.B || d.Previous[l.B] == l.A) {
			order = append(order, entry{-1 / (1 + weights[i]), i})
		} else if d.possible(i) {
			order = append(order, entry{weights[i], i})
		}
	}
	slices.SortFunc(order, func(a, b entry) int {
		if a.weight != b.weight {
			return cmp.Compare(a.weight, b.weight)
		}
		return a.link - b.link
	})
	joined, degree, allowed := graph.NewSets(d.N()), make([]int, d.N()), graph.Filled(d.N(), d.N())
	for overload := 0; len(tree) < d.N()-1; overload += 1 + overload/4 {
		order = slices.DeleteFunc(order, func(e entry) bool {
			l, top := d.Links[e.link], d.offers[e.link].top().degree
			full := func(v int) bool { return d.Nodes[v].Leaf && degree[v] > 0 }
			if full(l.A) || full(l.B) || !d.possible(e.link) || joined.Find(l.A) == joined.Find(l.B) {
				return true
			}
			if degree[l.A] >= min(allowed[l.A], top)+overload || degree[l.B] >= min(allowed[l.B], top)+overload {
				return false
			}
			for _, v := range [...]int{l.A, l.B} {
				degree[v], allowed[v] = degree[v]+1, min(allowed[v], top)
			}
			tree = append(tree, e.link)
			return joined.Join(l.A, l.B)
		})
	}
	return tree
}
