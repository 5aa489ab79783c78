package degree

import (
	"context"
	"math"
	"slices"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

const (
	// longestChain keeps the table of weights within 32 MB.
	longestChain = 2000
	// deepestFlips limits one Lin-Kernighan move, and kickSpan each stretch that a kick swaps.
	deepestFlips, kickSpan = 12, 30
)

// isChain reports whether the tree must be a path, of a size that searchChain takes on.
func (d *design) isChain() bool {
	return !d.variable && d.offers[0][0].degree == 2 && d.N() >= 8 && d.N() <= longestChain &&
		!slices.ContainsFunc(d.Nodes, func(n graph.Node) bool { return n.Leaf })
}

// searchChain plans under a limit of two links, where no single exchange of
// links is valid. One more node, linked to all for nothing, closes the path
// into a tour, which is improved by Lin and Kernighan's method with random kicks.
func (o *outcome) searchChain(ctx context.Context, p *search.Problem) {
	g, n := o.guide(), o.N()
	weight, near := make([][]float64, n+1), make([][]int, n+1)
	weight[n] = append(slices.Clone(g.pressure), 0)
	// The pressures add the same to every tour, but make a gain easier to spot.
	for v, arcs := range o.Adj {
		weight[v] = graph.Filled(n+1, g.ruinous)
		for _, a := range arcs {
			weight[v][a.To] = o.offers[a.Link][0].cost + (g.pressure[v] + g.pressure[a.To])
		}
		weight[v][n], near[v], near[n] = g.pressure[v], []int{n}, append(near[n], v)
	}
	for _, l := range g.shortlist {
		a, b := o.Links[l].A, o.Links[l].B
		near[a], near[b] = append(near[a], b), append(near[b], a)
	}
	found := search.Parallel(ctx, p, func(w *search.Worker) search.Candidate {
		t := newTour(weight, near, append(graph.TopDown(o.best.Parent), n), 1e-9*g.scale)
		best, least := o.best, math.Inf(1)
		for !best.Proven && w.Next() {
			if t.improve(w); t.length < least-t.noise {
				least = t.length
				if c, valid := o.chainOf(t); valid && c.Beats(best) {
					best = c
				}
			}
			t.kick(w, least)
		}
		return best
	})
	if found.Beats(o.best) {
		o.best = found
	}
}

// chainOf opens a tour at its extra node. It is not valid if it needs a link that does not exist.
func (o *outcome) chainOf(t *tour) (c search.Candidate, valid bool) {
	var links []int
	for v := t.step(o.N(), 1); t.step(v, 1) != o.N(); v = t.step(v, 1) {
		a, linked := o.Arc(v, t.step(v, 1))
		if !linked {
			return c, false
		}
		links = append(links, a.Link)
	}
	cost, excess := o.measure(links)
	return o.candidate(o.Orient(links, o.root), cost, excess), true
}

// tour is a cycle through all nodes, with a log by which changes are undone.
type tour struct {
	weight       [][]float64
	near         [][]int
	order, place []int
	length       float64
	// noise is the least gain that counts.
	noise float64
	flips []flip
	// restless holds the nodes from which a move may gain.
	restless []int
}

// flip reverses count places from first on. It touched the nodes in ends, and saved gain.
type flip struct {
	first, count int
	ends         [4]int
	gain         float64
}

func newTour(weight [][]float64, near [][]int, order []int, noise float64) *tour {
	t := &tour{weight: weight, near: near, order: order, place: make([]int, len(order)), noise: noise, restless: slices.Clone(order)}
	for i, v := range order {
		t.place[v] = i
		t.length += weight[v][order[(i+1)%len(order)]]
	}
	return t
}

func (t *tour) step(v, by int) int { return t.order[(t.place[v]+by+len(t.order))%len(t.order)] }

// rejoin replaces links a-b and d-c, which run the same way, with a-d and b-c.
func (t *tour) rejoin(a, b, c, d int) {
	n, from, to := len(t.order), b, d
	if t.step(a, 1) != b {
		from, to = d, b
	}
	f := flip{t.place[from], (t.place[to]-t.place[from]+n)%n + 1, [4]int{a, b, c, d}, 0}
	f.gain = (t.weight[a][b] - t.weight[a][d]) + (t.weight[d][c] - t.weight[b][c])
	if 2*f.count > n {
		f.first, f.count = (f.first+f.count)%n, n-f.count
	}
	t.reverse(f)
	t.flips, t.length = append(t.flips, f), t.length-f.gain
}

func (t *tour) reverse(f flip) {
	n := len(t.order)
	for k := range f.count / 2 {
		i, j := (f.first+k)%n, (f.first+f.count-1-k)%n
		t.order[i], t.order[j] = t.order[j], t.order[i]
		t.place[t.order[i]], t.place[t.order[j]] = i, j
	}
}

// undo takes back all but the first flips of the log.
func (t *tour) undo(keep int) {
	for _, f := range slices.Backward(t.flips[keep:]) {
		t.reverse(f)
		t.length += f.gain
	}
	t.flips = t.flips[:keep]
}

// improve makes moves until none gains, or time is up.
func (t *tour) improve(w *search.Worker) {
	for moves := 1; len(t.restless) > 0 && (moves%64 != 0 || !w.Expired()); moves++ {
		a, made := t.restless[0], len(t.flips)
		t.restless = t.restless[1:]
		for _, way := range [...]int{1, -1} {
			b := t.step(a, way)
			if slices.ContainsFunc(t.near[b], func(c int) bool { return t.move(a, b, c) }) {
				break
			}
		}
		t.disturb(made)
	}
}

// disturb makes the nodes restless that the flips from that one on have touched.
func (t *tour) disturb(from int) {
	for _, f := range t.flips[from:] {
		for _, v := range f.ends {
			if !slices.Contains(t.restless, v) {
				t.restless = append(t.restless, v)
			}
		}
	}
}

// move drops link a-b for b-c, and goes on greedily from the new loose end
// while the links dropped outweigh those added. It keeps the best tour on the way.
func (t *tour) move(a, b, c int) (gained bool) {
	start := len(t.flips)
	keep, least, credit := start, t.length-t.noise, t.weight[a][b]
	for choices := []int{c}; len(t.flips) < start+deepestFlips; choices = t.near[b] {
		back, c, best := 1, none, 0.0
		if t.step(a, 1) == b {
			back = -1
		}
		for _, x := range choices {
			d := t.step(x, back)
			gain := t.weight[x][d] - t.weight[b][x]
			fresh := func() bool { return !slices.ContainsFunc(t.flips[start:], func(f flip) bool { return f.ends[2] == x }) }
			if x != a && d != b && t.weight[b][x] < credit && (c == none || gain > best) && fresh() {
				c, best = x, gain
			}
		}
		if c == none {
			break
		}
		d := t.step(c, back)
		if t.rejoin(a, b, c, d); t.length < least {
			keep, least = len(t.flips), t.length
		}
		b, credit = d, credit+best
	}
	t.undo(keep)
	return keep > start
}

// kick goes back to the best tour, and swaps two neighbouring stretches of it.
func (t *tour) kick(w *search.Worker, least float64) {
	if t.length > least+t.noise {
		t.undo(0)
	}
	t.flips, t.length = t.flips[:0], least
	span := min(kickSpan, len(t.order)/3)
	a := w.IntN(len(t.order))
	b, c := t.step(a, 1), t.step(a, 2+w.IntN(span-1))
	d, e := t.step(c, 1), t.step(c, 2+w.IntN(span-1))
	f := t.step(e, 1)
	t.rejoin(a, b, f, e) // a e..d c..b f
	t.rejoin(a, e, c, d) // a d..e c..b f
	t.rejoin(e, c, f, b) // a d..e b..c f
	t.disturb(0)
}
