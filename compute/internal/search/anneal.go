package search

import "math"

// exponential tabulates the exponential distribution. Rounding it to float32
// hides the last-digit differences between processors' logarithms.
var exponential = func() (table [1 << 12]float32) {
	for i := range table {
		table[i] = float32(-math.Log((float64(i) + 0.5) / float64(len(table))))
	}
	return table
}()

// Tolerance draws the largest worsening that annealing accepts at a temperature.
func (w *Worker) Tolerance(temperature float64) float64 {
	return float64(temperature * float64(exponential[w.Uint64()%uint64(len(exponential))]))
}

// Propose draws a move out of count, and its Tolerance, from one random number.
func (w *Worker) Propose(count int, temperature float64) (move int, tolerance float64) {
	bits := w.source.Uint64()
	return int(bits >> 32 * uint64(count) >> 32), float64(temperature * float64(exponential[bits%uint64(len(exponential))]))
}

// Cooling is one fall of the temperature. It lasts a number of steps, or a
// share of the worker's remaining budget, whichever ends first.
type Cooling struct {
	w           *Worker
	first, last int
	from, share float64
}

// Cool begins a cooling.
func (w *Worker) Cool(steps int, share float64) Cooling {
	from := w.Spent()
	return Cooling{w: w, first: w.steps, last: w.steps + steps, from: from, share: float64((1 - from) * share)}
}

// Progress runs from 0 to 1 or more.
func (c Cooling) Progress() float64 {
	if c.share <= 0 {
		return 1
	}
	return max(float64(c.w.steps-c.first)/float64(c.last-c.first), (c.w.Spent()-c.from)/c.share)
}

// Temperature falls from hot to cold, slowly at the end, as progress runs from 0 to 1.
func Temperature(hot, cold, progress float64) float64 {
	// Once inlined, a caller's product could otherwise fuse with these sums.
	hot, cold, left := float64(hot), float64(cold), max(1-float64(progress), 0)
	return cold + float64((hot-cold)*left*left)
}
