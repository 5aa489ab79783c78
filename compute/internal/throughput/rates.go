package throughput

import (
	"math"

	"github.com/copse-mesh/copse/compute/internal/graph"
)

// filler works out max-min fair rates: all rise together, and each stops when a resource on its way is full.
type filler struct {
	*model
	left, draw []float64
	// rising is the weight in each node's subtree whose rate has not stopped.
	rising []float64
	// stopped marks the nodes whose rate has, and level is that rate for each unit of weight.
	stopped []bool
	level   []float64
	full    []bool
	// visits counts the nodes and resources that all rounds have looked at.
	visits int
}

func newFiller(m *model) *filler {
	return &filler{
		model: m, left: make([]float64, m.resources), draw: make([]float64, m.resources), full: make([]bool, m.resources),
		rising: make([]float64, m.N()), stopped: make([]bool, m.N()), level: make([]float64, m.N()),
	}
}

// drawsOn returns the resources of a node's link to its parent, or of its uplink.
func (m *model) drawsOn(v, link int) (resources []int32, share float64) {
	if link == graph.None {
		return m.uplink[v : v+1], m.uplinkShare[v]
	}
	return m.uses[link], m.share[link]
}

// mostRounds bounds the distinct rates. Resources that fill at nearly the same one are taken together, more so in later rounds.
const mostRounds = 64

// value is the total weight over the geometric mean of the rates. Order has each node after its parent.
func (f *filler) value(parent, link, order []int) float64 {
	if f.total == 0 {
		return 0
	}
	clear(f.stopped)
	for r := range f.left {
		f.left[r] = 1
	}
	var level, logs float64
	for round, open := 0, order; ; round++ {
		step := f.nextStep(parent, link, open)
		if math.IsInf(step, 1) {
			return f.total * math.Exp(-logs/f.total)
		}
		level += step
		near := step + level*1e-9
		if round >= mostRounds {
			near = step + level*float64(round-mostRounds)/100
		}
		for r, draw := range f.draw {
			f.full[r] = draw > 0 && f.left[r] <= near*draw
			f.left[r] -= step * draw
		}
		still := make([]int, 0, len(open))
		for _, v := range open {
			if f.stopped[v] = parent[v] != graph.None && f.stopped[parent[v]] || f.blocked(v, link[v]); f.stopped[v] {
				f.level[v], logs = level, logs+f.weight[v]*math.Log(level)
			} else {
				still = append(still, v)
			}
		}
		open = still
	}
}

// nextStep is how far the open nodes' rates can rise before a resource is full.
func (f *filler) nextStep(parent, link, open []int) float64 {
	clear(f.draw)
	f.visits += len(open) + len(f.draw)/4
	for _, v := range open {
		f.rising[v] = f.weight[v]
	}
	for i := len(open) - 1; i >= 0; i-- {
		v := open[i]
		if f.rising[v] == 0 {
			continue
		}
		if parent[v] != graph.None {
			f.rising[parent[v]] += f.rising[v]
		}
		resources, share := f.drawsOn(v, link[v])
		for _, r := range resources {
			f.draw[r] += f.rising[v] * share
		}
	}
	step := math.Inf(1)
	for r, draw := range f.draw {
		if draw > 0 {
			step = min(step, max(f.left[r], 0)/draw)
		}
	}
	return step
}

func (f *filler) blocked(v, link int) bool {
	resources, _ := f.drawsOn(v, link)
	for _, r := range resources {
		if f.full[r] {
			return true
		}
	}
	return false
}
