package shares

import (
	"cmp"
	"math"
	"slices"
)

// divide gives each claim its level: the rate for a unit of weight at which the tightest limit on its
// path is just full. A claim takes less if it wants less, and what it leaves goes to the others.
func divide(limits []*limit) {
	type filled struct {
		*limit
		level float64
	}
	var open []filled
	for _, l := range limits {
		if l.size > 0 {
			open = append(open, filled{limit: l})
		}
	}
	// This is progressive filling. The lowest level is final, as no other limit can hold its claims lower.
	for round := 1; len(open) > 0; round++ {
		for i := range open {
			open[i].level = open[i].fill()
		}
		slices.SortStableFunc(open, func(a, b filled) int { return cmp.Compare(a.level, b.level) })
		// So is any whose claims no lower limit has just held, or may yet hold. A large mesh thus takes few rounds.
		open = slices.DeleteFunc(open, func(l filled) bool {
			moot := !slices.ContainsFunc(l.draws, func(d draw) bool { return d.level > l.level })
			final := !slices.ContainsFunc(l.draws, func(d draw) bool { return d.round == round })
			for _, d := range l.draws {
				if d.level > l.level {
					if d.round = round; final {
						d.level, d.tightest = l.level, l.limit
					}
				}
			}
			return final || moot
		})
	}
}

// fill finds the level at which the limit is full. If all that is wanted fits, the greatest claim could have the rest.
func (l *limit) fill() float64 {
	all := make(wants, len(l.draws))
	for i, d := range l.draws {
		level := d.level
		if !d.hungry() {
			level = min(level, d.rate/d.weight)
		}
		all[i] = want{level: level, weight: d.weight * d.airtime}
	}
	all.sum()
	for i, w := range all {
		if w.below+w.level*w.rising >= l.size || i == len(all)-1 {
			return (l.size - w.below) / w.rising
		}
	}
	return math.Inf(1)
}

// want takes its weight times a level, up to a level of its own.
type want struct {
	level, weight float64
	// below is what those of lower levels take, and rising is the weight of this one and those above.
	below, rising float64
}

type wants []want

// sum must be called before the other methods.
func (w wants) sum() {
	slices.SortFunc(w, func(a, b want) int { return cmp.Compare(a.level, b.level) })
	var below, rising float64
	for i := range w {
		w[i].below, below = below, below+w[i].level*w[i].weight
		last := len(w) - 1 - i
		rising += w[last].weight
		w[last].rising = rising
	}
}
