package bridges

import (
	"context"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
)

// lagrangianBound relaxes the separators and the count of links, and raises their
// prices by the volume algorithm. As the averaged solution takes shape, it adds
// the separators that this solution crosses too thinly. A known plan costs upper.
func lagrangianBound(ctx context.Context, p *search.Problem, upper float64) float64 {
	const steps, separateEvery = 1500, 60
	r := &relaxation{Problem: p, rows: separators(p), reduced: make([]float64, p.N()), mean: make([]float64, p.N())}
	r.centre, _ = ascend(p, r.rows)
	r.prices = append(r.prices, r.centre...)
	r.slope = make([]float64, len(r.rows))
	for _, arcs := range p.Adj {
		r.widest = max(r.widest, float64(len(arcs)-1))
	}
	grain, floor := costGrain(p), countingBound(p)
	best, pace := r.solve(1), 0.2
	bound := func() float64 { return search.RoundUp(max(best, floor), grain) }
	w := p.Worker(ctx, 0)
	for step := 1; step <= steps && search.Below(bound(), upper) && w.Next(); step++ {
		if step%separateEvery == 0 {
			r.separate(0.1 + float64(0.8*w.Float64()))
			pace = max(pace, 0.02)
		}
		r.move(pace * (upper - best))
		if value := r.solve(0.05); value > best {
			best, pace, r.countCentre = value, min(pace*1.1, 2), r.countPrice
			copy(r.centre, r.prices)
		} else {
			pace *= 0.96
		}
	}
	p.Report(upper, bound())
	return bound()
}

type relaxation struct {
	*search.Problem
	rows [][]int32
	// The best prices so far are the centre, from which each trial steps along the averaged slope.
	centre, prices, slope               []float64
	countCentre, countPrice, countSlope float64
	// widest scales the count of links to the size of the other rows.
	widest        float64
	reduced, mean []float64
}

func (r *relaxation) spare(v int) float64 { return float64(len(r.Adj[v])-1) / r.widest }

// solve returns the bound at the trial prices, and blends its solution into the mean.
func (r *relaxation) solve(blend float64) float64 {
	needed := float64(r.N()-2) / r.widest
	value := float64(r.countPrice * needed)
	for v := range r.reduced {
		r.reduced[v] = r.Nodes[v].BridgeCost - float64(r.countPrice*r.spare(v))
	}
	for i, row := range r.rows {
		if price := r.prices[i]; price > 0 {
			value += price
			for _, v := range row {
				r.reduced[v] -= price
			}
		}
	}
	r.countSlope = needed
	for v, cost := range r.reduced {
		r.mean[v] = float64(r.mean[v] * (1 - blend))
		if cost <= 0 && !r.Nodes[v].Leaf {
			value += cost
			r.mean[v] += blend
		}
		r.countSlope -= float64(r.mean[v] * r.spare(v))
	}
	for i, row := range r.rows {
		r.slope[i] = r.shortfall(row)
	}
	return value
}

func (r *relaxation) shortfall(row []int32) float64 {
	short := 1.0
	for _, v := range row {
		short -= r.mean[v]
	}
	return short
}

// move sets the trial prices to where the slope promises that gain.
func (r *relaxation) move(gain float64) {
	norm := 1e-6
	if r.countSlope > 0 || r.countCentre > 0 {
		norm += float64(r.countSlope * r.countSlope)
	}
	for i, s := range r.slope {
		if s > 0 || r.centre[i] > 0 {
			norm += float64(s * s)
		}
	}
	for i, s := range r.slope {
		r.prices[i] = max(0, r.centre[i]+float64(gain/norm*s))
	}
	r.countPrice = max(0, r.countCentre+float64(gain/norm*r.countSlope))
}

// separate adds the rim of each clump of nodes whose mean is above level, where the rim is short of a bridge.
func (r *relaxation) separate(level float64) {
	clumpOf := graph.Filled(r.N(), graph.None)
	for first, mean := range r.mean {
		if mean <= level || clumpOf[first] != graph.None {
			continue
		}
		clump, rim, size := []int{first}, []int32{}, 1
		for clumpOf[first] = first; len(clump) > 0; clump = clump[1:] {
			for _, a := range r.Adj[clump[0]] {
				if clumpOf[a.To] == first {
					continue
				}
				clumpOf[a.To] = first
				size++
				if r.mean[a.To] > level {
					clump = append(clump, a.To)
				} else if !r.Nodes[a.To].Leaf {
					rim = append(rim, int32(a.To))
				}
			}
		}
		if short := r.shortfall(rim); size < r.N() && short > 0.05 {
			r.rows, r.slope = append(r.rows, rim), append(r.slope, short)
			r.centre, r.prices = append(r.centre, 0), append(r.prices, 0)
		}
	}
}
