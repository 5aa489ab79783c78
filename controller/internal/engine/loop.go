package engine

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/scheduler"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A step waits a moment for the other reports of the same failure: longer in a large mesh, where it costs more.
	gatherTime    = 25 * time.Millisecond
	gatherPerNode = 10 * time.Microsecond
	// Other news, and planning that is owed, wait this many times as long.
	unhurried    = 5
	idleInterval = time.Second
	// savePatience is how long a plan waits for the store before it is sent regardless.
	savePatience = 250 * time.Millisecond
)

// loop is all that the one goroutine owns.
type loop struct {
	engine   *Engine
	mesh     *mesh.Mesh
	sessions map[wire.NodeID]*agents.Session
	counts   Counts
	jobs     sync.WaitGroup
	// stepped is the time of the last step, and due when there will be cause for the next.
	stepped, due time.Time
	// sendBy is set while a new plan waits for the store.
	sendBy time.Time

	// writeFault is why the last write failed, and checkFault what the last check of the store found.
	writeFault, checkFault error
	storeFault             error
	// filed is the key that the token file has, or could not be given.
	filed wire.Edition
	// These are for readers to wait on.
	moreEvents, mended chan struct{}
}

// run makes no plan once ctx has ended, but serves the writer until it is done.
func (l *loop) run(ctx context.Context, writerDone <-chan struct{}) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-writerDone:
			l.publish()
			return
		case m := <-l.engine.inbox:
			m(l, time.Now())
		case <-timer.C:
			for range len(l.engine.inbox) {
				(<-l.engine.inbox)(l, time.Now())
			}
			if ctx.Err() != nil {
				continue
			}
			if now := time.Now(); !now.Before(l.nextStep()) {
				l.step(ctx, now)
			}
		}
		timer.Reset(time.Until(l.nextStep()))
	}
}

// nextStep puts a step off while a plan is being mended. It could start nothing, and would delay the plan.
func (l *loop) nextStep() time.Time {
	next := l.due
	if l.mended != nil {
		next = l.stepped.Add(idleInterval)
	}
	if !l.sendBy.IsZero() && l.sendBy.Before(next) {
		return l.sendBy
	}
	return next
}

func (l *loop) stepBy(t time.Time) {
	if t.Before(l.due) {
		l.due = t
	}
}

func (l *loop) gather() time.Duration { return gatherTime + time.Duration(l.mesh.Size())*gatherPerNode }

func (l *loop) stepSoon(now time.Time)  { l.stepBy(now.Add(l.gather())) }
func (l *loop) stepLater(now time.Time) { l.stepBy(now.Add(unhurried * l.gather())) }

// step does whatever is due, the most urgent first.
func (l *loop) step(ctx context.Context, now time.Time) {
	l.stepped, l.due = now, now.Add(idleInterval)
	l.advance(now)
	l.send(now)
	if job := l.mesh.NextJob(now); job != nil {
		l.start(ctx, job)
	}
	l.publish()
	if manifest, token := l.mesh.Keys(); manifest.Outgoing == nil && token.Edition != l.filed {
		l.engine.writer.hurry() // a rotation waits only for the token file
	}
	if l.mesh.Planning() {
		l.stepLater(now)
	}
}

func (l *loop) advance(now time.Time) {
	l.storeFault = cmp.Or(l.writeFault, l.engine.writer.stalled(now), l.checkFault)
	l.mesh.Notices().SetError(journal.Store, l.storeFault)
	l.mesh.Advance(now)
}

// send lets a plan reach the store before it reaches the agents, unless the store is slow.
func (l *loop) send(now time.Time) {
	if now.Before(l.sendBy) && !l.mesh.PlanSaved() && l.writeFault == nil {
		return
	}
	l.sendBy = time.Time{}
	for _, d := range l.mesh.Outbox(now) {
		if session := l.sessions[d.To]; session != nil {
			session.Send(d.Message)
		}
	}
}

func (l *loop) start(ctx context.Context, job *scheduler.Job) {
	if !job.IsSearch() {
		l.mended = make(chan struct{})
	}
	e, p := l.engine, planner.Planner{Settings: l.mesh.Settings()}
	l.jobs.Go(func() {
		began, nodes := time.Now(), len(job.Input.Graph.Nodes)
		plans, err := job.Run(ctx, p, rand.Uint64())
		took := time.Since(began)
		e.post(func(l *loop, now time.Time) {
			if ctx.Err() == nil { // or the store keeps the search as owed
				l.finish(job, plans, err, took, now)
			}
		})
		if job.IsSearch() {
			e.log.Debug("searched", "nodes", nodes, "rebalance", job.Rebalance, "better_backbone", plans.Backbone != nil, "better_forest", plans.Forest != nil, "took", took)
		}
	})
}

func (l *loop) finish(job *scheduler.Job, plans planner.Plans, err error, took time.Duration, now time.Time) {
	if c := &l.counts; job.IsSearch() {
		c.Searches, c.SearchTime = c.Searches+1, c.SearchTime+took
	} else {
		c.Repairs, c.RepairTime = c.Repairs+1, c.RepairTime+took
		close(l.mended)
		l.mended = nil
	}
	if plan := l.mesh.Finish(job, plans, err, now); plan.Changed > 0 {
		l.counts.Plans++
		l.counts.Moves += uint64(plan.Moved)
		if l.engine.writer.hurry(); l.storeFault == nil {
			l.sendBy, l.due = cmp.Or(l.sendBy, now.Add(savePatience)), now.Add(l.gather()) // a step must not delay the write
			return
		}
	}
	l.stepBy(now)
}

// publish must follow an advance, or a view would show inputs without their conclusions.
func (l *loop) publish() {
	_, token := l.mesh.Keys()
	v := &View{Snapshot: l.mesh.Snapshot(), Counts: l.counts, StoreFault: l.storeFault, tokenBehind: token.Edition != l.filed}
	if last := l.engine.View(); last != nil {
		if v.Serial = last.Serial + 1; v.Events().Last() != last.Events().Last() {
			defer close(l.moreEvents)
			l.moreEvents = make(chan struct{})
		}
	}
	v.moreEvents, v.mended = l.moreEvents, l.mended
	l.engine.latest.Store(v)
}
