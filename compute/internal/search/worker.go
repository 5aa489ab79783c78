package search

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// Worker is one goroutine's share of a search: its random numbers and its budget.
type Worker struct {
	*rand.Rand
	// Index numbers the Count workers of one search from zero.
	Index, Count int

	source          *rand.PCG
	ctx             context.Context
	began, deadline time.Time
	limit, steps    int
	// The clock is read every stride steps, which is tuned to the cost of a step.
	read        time.Time
	stride, due int
	over        bool
}

// Worker returns the worker of that index, with the whole of p's budget.
func (p *Problem) Worker(ctx context.Context, index int) *Worker {
	now, source := time.Now(), rand.NewPCG(p.Seed, uint64(index))
	return &Worker{
		Rand: rand.New(source), Index: index, source: source, Count: 1,
		ctx: ctx, began: now, read: now, deadline: p.Deadline, limit: p.Iterations, stride: 1,
	}
}

// Next counts an iteration, and reports whether the budget allows it. It is cheap.
func (w *Worker) Next() bool {
	if w.steps >= w.due {
		w.check()
	}
	w.steps++
	return !w.over
}

func (w *Worker) check() {
	last := w.read
	if w.Expired() || w.limit > 0 && w.steps >= w.limit {
		w.over = true
		return
	}
	if w.read.Sub(last) < 100*time.Microsecond {
		w.stride = min(2*w.stride, 256)
	} else {
		w.stride = max(w.stride/2, 1)
	}
	w.due = w.steps + w.stride
	if w.limit > 0 {
		w.due = min(w.due, w.limit)
	}
}

// Expired reads the clock, and reports whether the budget is gone. It counts no iteration.
func (w *Worker) Expired() bool {
	w.read = time.Now()
	if w.ctx.Err() != nil || !w.deadline.IsZero() && !w.read.Before(w.deadline) {
		w.over = true
	}
	return w.over
}

// Steps counts the iterations so far.
func (w *Worker) Steps() int { return w.steps }

// Spent is the share of the budget used, from 0 to 1. Where there is an
// iteration budget it ignores the clock, so that runs can be repeated.
func (w *Worker) Spent() float64 {
	switch {
	case w.over:
		return 1
	case w.limit > 0:
		return float64(w.steps) / float64(w.limit)
	case w.deadline.After(w.began):
		return min(1, float64(w.read.Sub(w.began))/float64(w.deadline.Sub(w.began)))
	}
	return 1
}

// Share returns p with that fraction of its remaining budget, for one phase of a search.
func (p *Problem) Share(fraction float64) *Problem {
	q := *p
	if p.Iterations > 0 {
		q.Iterations = max(1, int(float64(p.Iterations)*fraction))
	}
	if !p.Deadline.IsZero() {
		q.Deadline = time.Now().Add(time.Duration(float64(time.Until(p.Deadline)) * fraction))
	}
	return &q
}

// Candidate is a worker's best plan. Less Excess wins, then less Value, then less Tie.
type Candidate struct {
	Parent []int
	// Link is nil, or the number of each node's link to its parent.
	Link []int
	// Excess measures broken constraints.
	Excess, Value, Tie float64
	// Proven means that nothing can beat it, so the other workers may stop.
	Proven bool
}

// Beats reports whether c is better than d. Any plan beats none.
func (c Candidate) Beats(d Candidate) bool {
	switch {
	case c.Parent == nil || d.Parent == nil:
		return c.Parent != nil
	case Below(c.Excess, d.Excess) || Below(d.Excess, c.Excess):
		return c.Excess < d.Excess
	case Below(c.Value, d.Value) || Below(d.Value, c.Value):
		return c.Value < d.Value
	}
	return Below(c.Tie, d.Tie)
}

// Panic is a worker's, raised again where its search was called, as only there can it be recovered.
type Panic struct {
	Cause any
	stack []byte
}

// NewPanic keeps the stack of the goroutine that has just recovered cause.
func NewPanic(cause any) *Panic { return &Panic{cause, debug.Stack()} }

func (p Panic) Error() string { return fmt.Sprintf("%v\n\n%s", p.Cause, p.stack) }

// repeatableWorkers run under an iteration budget, however many cores there are.
const repeatableWorkers = 4

// Cores is how many a timed search may keep busy.
func (s Settings) Cores() int {
	if s.SpareCore {
		return max(1, runtime.GOMAXPROCS(0)-1)
	}
	return runtime.GOMAXPROCS(0)
}

// Parallel runs a worker on each core and returns the best candidate. Under an
// iteration budget the answer depends on neither the cores nor the scheduler.
func Parallel(ctx context.Context, p *Problem, run func(*Worker) Candidate) (best Candidate) {
	count := p.Cores()
	if p.Iterations > 0 {
		count = repeatableWorkers
	}
	found, workers, stops := make([]Candidate, count), make([]*Worker, count), make([]context.CancelFunc, count)
	for i := range workers {
		own, stop := context.WithCancel(ctx)
		defer stop()
		workers[i], stops[i] = p.Worker(own, i), stop
		workers[i].Count = count
	}
	var running sync.WaitGroup
	var panicked atomic.Pointer[Panic]
	for i, w := range workers {
		running.Go(func() {
			defer func() {
				if cause := recover(); cause != nil && panicked.CompareAndSwap(nil, NewPanic(cause)) {
					for _, stop := range stops {
						stop()
					}
				}
			}()
			if found[i] = run(w); !found[i].Proven {
				return
			}
			for j, stop := range stops {
				// An earlier worker's proof would win, so a repeatable run must wait for it.
				if j > i || p.Iterations == 0 {
					stop()
				}
			}
		})
	}
	running.Wait()
	if first := panicked.Load(); first != nil {
		panic(*first)
	}
	for _, c := range found {
		if c.Proven {
			return c
		}
		if c.Beats(best) {
			best = c
		}
	}
	return best
}
