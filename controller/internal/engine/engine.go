// Package engine runs a mesh: it feeds it what agents say, has the planner do
// its jobs, sends out the results and keeps the store up to date.
package engine

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A step waits a moment for the other reports of the same failure: longer in a large mesh, where it costs more.
	gatherTime    = 25 * time.Millisecond
	gatherPerNode = 15 * time.Microsecond
	busyInterval  = 75 * time.Millisecond
	idleInterval  = time.Second
)

// Store keeps what must outlast the engine: in a file, or in etcd.
type Store interface {
	// Write commits the changes, all or none.
	Write(changes store.State) error
	// Copy returns all that was written, as a file that [store.Open] reads.
	Copy() ([]byte, error)
}

// Engine is safe for concurrent use.
type Engine struct {
	store   Store
	log     *slog.Logger
	wake    chan struct{}
	workers sync.WaitGroup
	// stopped is closed when Run ends.
	stopped chan struct{}

	// saving orders writes to the store. It is taken before mu.
	saving   sync.Mutex
	keyFiles keyFiles // guarded by saving

	mu       sync.Mutex // guards the rest
	planner  planner.Planner
	mesh     *mesh.Mesh
	sessions map[wire.NodeID]*agents.Session
	// published is the last event logged. news is closed, and replaced, when there are more.
	published uint64
	news      chan struct{}
	storeErr  error
	counts    Counts
}

// Counts are totals since the engine started.
type Counts struct {
	Reports, Plans, Moves, Rejected, Refused uint64
	Repairs, Searches                        uint64
	RepairTime, SearchTime                   time.Duration
}

// New resumes from what the store held when it was opened.
func New(settings configs.Settings, token wire.Token, key wire.PrivateKey, file Store, stored store.State, log *slog.Logger) (*Engine, error) {
	for stored.Meta.Series == 0 {
		stored.Meta.Series = rand.Uint32()
	}
	authority, files := resumeKeys(settings, token, key, stored.Meta.Manifest, log)
	e := &Engine{
		keyFiles: files,
		planner:  planner.Planner{Settings: settings}, store: file, log: log, wake: make(chan struct{}, 1), stopped: make(chan struct{}),
		mesh: mesh.New(settings, authority, stored, time.Now()), sessions: map[wire.NodeID]*agents.Session{}, news: make(chan struct{}),
	}
	e.published = e.mesh.LastEvent() - 1
	if len(stored.Events) == 0 {
		return e, e.save() // with nothing to lose yet, a store that cannot be written is best fixed now
	}
	return e, nil
}

// Run plans until ctx ends, then saves what is left.
func (e *Engine) Run(ctx context.Context) error {
	defer close(e.stopped)
	e.workers.Go(func() { e.keepSaving(ctx) })
	found := make(chan searchResult, 1)
	for {
		gather, interval := e.step(ctx, found)
		select {
		case <-ctx.Done():
			e.workers.Wait()
			return e.save()
		case result := <-found:
			e.endSearch(result)
		case <-e.wake:
			time.Sleep(gather)
		case <-time.After(interval):
		}
	}
}

func (e *Engine) hurry() {
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// step does whatever is due, and says how long the next may wait.
func (e *Engine) step(ctx context.Context, found chan<- searchResult) (gather, interval time.Duration) {
	e.mu.Lock()
	now := time.Now()
	e.mesh.Advance(now)
	repair := e.mesh.Repair(now)
	e.mu.Unlock()
	if repair != nil {
		e.mend(repair)
	}

	e.mu.Lock()
	defer e.mu.Unlock()
	for _, d := range e.mesh.Outbox() {
		if session := e.sessions[d.To]; session != nil {
			session.Send(d.Message)
		}
	}
	e.publish()
	if repair == nil {
		if job := e.mesh.Search(now); job != nil {
			e.workers.Go(func() { found <- e.search(ctx, job) })
		}
	}
	gather = gatherTime + time.Duration(e.mesh.Size())*gatherPerNode
	if e.mesh.Busy() {
		return gather, gather + busyInterval
	}
	return gather, idleInterval
}

type searchResult struct {
	plans planner.Plans
	err   error
	took  time.Duration
}

func (e *Engine) search(ctx context.Context, job *mesh.Job) searchResult {
	began := time.Now()
	plans, err := e.currentPlanner().Search(ctx, job.Input, job.Rebalance, rand.Uint64())
	e.log.Debug("searched", "nodes", len(job.Input.Graph.Nodes), "rebalance", job.Rebalance,
		"better_backbone", plans.Backbone != nil, "better_forest", plans.Forest != nil, "took", time.Since(began))
	if ctx.Err() != nil {
		return searchResult{err: ctx.Err()}
	}
	return searchResult{plans, err, time.Since(began)}
}

func (e *Engine) endSearch(result searchResult) {
	if errors.Is(result.err, context.Canceled) {
		return // the store still has the search as owed
	}
	e.mu.Lock()
	now := time.Now()
	e.counts.Searches++
	e.counts.SearchTime += result.took
	if result.err != nil {
		e.mesh.Notice(now, mesh.NoticeSearch, "only repairs are planned, as the search failed: "+result.err.Error())
	}
	e.mesh.Advance(now)
	job := e.mesh.Searched(result.plans, now)
	e.mu.Unlock()
	e.mend(job)
}

func (e *Engine) mend(job *mesh.Job) {
	began := time.Now()
	plans, err := e.currentPlanner().Mend(job.Input)
	e.mu.Lock()
	var adopted api.PlanSummary
	if err != nil {
		e.mesh.Failed(job, err, time.Now())
	} else {
		adopted = e.mesh.Adopt(job, plans, time.Now())
	}
	e.counts.Repairs++
	e.counts.RepairTime += time.Since(began)
	if adopted.Changed > 0 {
		e.counts.Plans++
		e.counts.Moves += uint64(adopted.Moved)
	}
	e.mu.Unlock()
	if adopted.Changed > 0 {
		e.saveBriefly()
	}
}

// publish logs new events and wakes their followers. The caller holds mu.
func (e *Engine) publish() {
	events := e.mesh.Events(e.published, store.MaxEvents)
	for _, event := range events {
		level := slog.LevelInfo
		if event.Kind == api.EventProblem {
			level = slog.LevelWarn
		}
		e.log.Log(context.Background(), level, event.Text, "kind", event.Kind)
		e.published = event.Number
	}
	if len(events) > 0 {
		close(e.news)
		e.news = make(chan struct{})
	}
}
