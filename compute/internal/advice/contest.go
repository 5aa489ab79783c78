package advice

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/compute/internal/throughput"
)

// entry is one change in a contest.
type entry[T any] struct {
	change T
	// promise orders entries before any trial, and cost is that of the briefest trial.
	promise float64
	cost    time.Duration
	begin   func() *throughput.Trial
	// judge returns the mesh's rate with the change.
	judge func(*throughput.Trial) float64

	trial *throughput.Trial
	rate  float64
}

// heat is one round of a contest: the best so far, and their part of the effort.
type heat struct {
	entries int
	share   float64
}

// contest is successive halving: every entry gets a brief search, and the better it does the more it gets.
// If the first heat cannot afford them all, it takes the most promising. It returns those that were tried, the best first.
func contest[T any](s *study, entries []*entry[T], share float64, heats []heat) []*entry[T] {
	// keptTrials bounds the memory. The others are begun again if they go on.
	const keptTrials = 100
	slices.SortStableFunc(entries, func(a, b *entry[T]) int { return cmp.Compare(b.promise, a.promise) })
	left := s.effort(share * heats[0].share)
	for i, e := range entries {
		if left -= e.cost; i == heats[0].entries || left < 0 && i >= Listed {
			entries = entries[:i]
			break
		}
	}
	for _, h := range heats {
		running := entries[:min(h.entries, len(entries))]
		for _, out := range entries[len(running):] {
			out.trial = nil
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
		slices.SortStableFunc(entries, func(a, b *entry[T]) int { return cmp.Compare(b.rate, a.rate) })
	}
	return entries
}
