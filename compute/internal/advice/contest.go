package advice

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/compute/internal/throughput"
)

// entry is one change in a contest.
type entry struct {
	// Only one of these is set.
	site Site
	link Link
	// promise orders entries before any trial, and cost is that of the briefest trial.
	promise float64
	cost    time.Duration
	begin   func() *throughput.Trial
	// judge returns the mesh's rate with the change.
	judge func(*throughput.Trial) float64

	trial *throughput.Trial
	// rate is zero until it has been tried.
	rate float64
}

// heat is one round of a contest, with its part of the effort.
type heat struct {
	entries int
	share   float64
	// favour puts some entries ahead of their rank. It may be nil.
	favour func(ranked []*entry) []*entry
}

// contest is successive halving: every entry gets a brief search, and the better it does the more it gets.
// If the first heat cannot afford them all, it takes the most promising. It sorts the entries, the best first.
func (s *study) contest(entries []*entry, share float64, heats []heat) {
	// keptTrials bounds the memory. Those of a larger heat are begun again if they go on.
	const keptTrials = 100
	slices.SortStableFunc(entries, func(a, b *entry) int { return cmp.Compare(b.promise, a.promise) })
	for number, h := range heats {
		running := h.pick(entries)
		if number == 0 {
			running = affordable(running, s.effort(share*h.share))
		}
		effort := s.effort(share * h.share / float64(max(len(running), 1)))
		s.each(len(running), share*h.share, func(i int) {
			e := running[i]
			if s.ctx.Err() != nil && i >= Listed {
				return
			}
			if e.trial == nil {
				e.trial = e.begin()
			}
			e.trial.Improve(s.ctx, max(effort-e.cost, e.cost/4))
			if e.rate = e.judge(e.trial); len(running) > keptTrials {
				e.trial = nil
			}
		})
		slices.SortStableFunc(entries, func(a, b *entry) int { return cmp.Compare(b.rate, a.rate) })
	}
}

func (h heat) pick(ranked []*entry) []*entry {
	if h.favour != nil {
		favoured := h.favour(ranked)
		ranked = append(favoured, slices.DeleteFunc(slices.Clone(ranked), func(e *entry) bool { return slices.Contains(favoured, e) })...)
	}
	return ranked[:min(len(ranked), h.entries)]
}

func affordable(entries []*entry, effort time.Duration) []*entry {
	for i, e := range entries {
		if effort -= e.cost; effort < 0 && i >= Listed {
			return entries[:i]
		}
	}
	return entries
}
