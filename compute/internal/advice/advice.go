// Package advice finds what is worth building in a mesh. Each change is judged by the fair rate of the
// objective "throughput": the parts' total weight over their total value.
package advice

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/copse-mesh/copse/compute/internal/graph"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/compute/internal/throughput"
	"github.com/copse-mesh/copse/topology"
)

// Listed is the most entries in a list.
const Listed = 10

// The steps' shares of the effort, in thousandths.
const (
	forPresent, forSites, forIslands = 100, 690, 20
	forLinks, forRadios, forNewLinks = 70, 70, 50
	// Whole is the progress at the end.
	Whole = forPresent + forSites + forIslands + forLinks + forRadios + forNewLinks
)

// Start is a connected part that has a gateway, and a valid forest for it.
type Start struct {
	Problem *search.Problem
	Parent  []int
}

// Question is a mesh, and the means to study it.
type Question struct {
	Mesh *topology.Graph
	// Faint lists routers that hear each other, but have no link in the mesh.
	Faint   [][2]topology.NodeID
	Drained []topology.NodeID
	// Prepare splits a mesh into the parts that have a gateway, and keeps what it can of the parents.
	Prepare func(mesh *topology.Graph, parents map[topology.NodeID]topology.NodeID) ([]Start, error)
	// Effort is about the processor time to spend, on that many Cores.
	Effort time.Duration
	Cores  int
	// Progress is called between trials, one call at a time, with a figure that rises to Whole.
	Progress func(done int)
}

// Answer lists changes, each with the fair rate that it alone would give, the best first.
type Answer struct {
	Rate              float64
	Gateways, Islands []Site
	Links, Radios     []Link
	NewLinks          []NewLink
}

// part is a connected part that has a gateway, with the best forest found for it as it is.
type part struct {
	*throughput.Trial
	outlook throughput.Outlook
}

type study struct {
	Question
	ctx   context.Context
	parts []*part
	// mesh has a link for each of Mesh's. partOf is nil for a node with no gateway, which is in one of the islands.
	mesh    *graph.Graph
	index   graph.Index
	partOf  []*part
	islands [][]int
	// weight and value are the sums over the parts.
	weight, value float64

	reporting sync.Mutex
	done      float64
}

// Find gives the same answer to the same question, unless ctx ends: then it hurries to a rough one.
func Find(ctx context.Context, q Question) (a Answer, err error) {
	s := &study{Question: q, ctx: ctx}
	if s.mesh, s.index, err = graph.New(q.Mesh); err != nil {
		return a, err
	}
	if err := s.planPresent(); err != nil {
		return a, err
	}
	a.Rate = s.rate(0, 0)
	if a.Gateways, a.Islands, err = s.sites(); err != nil {
		return a, err
	}
	good := s.goodLinks()
	a.Links, a.Radios = s.links(good, false, forLinks), s.links(good, true, forRadios)
	a.NewLinks, err = s.newLinks(good)
	q.Progress(Whole)
	return a, err
}

func (s *study) planPresent() error {
	starts, err := s.Prepare(s.Mesh, nil)
	if err != nil {
		return err
	}
	s.parts, s.partOf = make([]*part, len(starts)), make([]*part, s.mesh.N())
	s.each(len(starts), forPresent, func(i int) {
		t := throughput.NewTrial(starts[i].Problem, starts[i].Parent)
		t.Improve(s.ctx, s.effort(forPresent*float64(t.Graph().N())/float64(s.mesh.N())))
		s.parts[i] = &part{t, t.Outlook()}
	})
	for _, p := range s.parts {
		s.weight, s.value = s.weight+p.Weight, s.value+p.Value
		for _, n := range p.Graph().Nodes {
			s.partOf[s.index[n.ID]] = p
		}
	}
	pieces, pieceOf, _ := s.mesh.Parts()
	s.islands = make([][]int, len(pieces))
	for v, p := range s.partOf {
		if p == nil {
			s.islands[pieceOf[v]] = append(s.islands[pieceOf[v]], v)
		}
	}
	s.islands = slices.DeleteFunc(s.islands, func(members []int) bool { return members == nil })
	slices.SortStableFunc(s.islands, func(a, b []int) int { return len(b) - len(a) })
	return nil
}

// rate is the mesh's, after its weight and value have risen by so much.
func (s *study) rate(weight, value float64) float64 {
	if s.value+value <= 0 {
		return 0
	}
	return (s.weight + weight) / (s.value + value)
}

func (s *study) effort(share float64) time.Duration {
	return time.Duration(float64(s.Effort) * share / Whole)
}

// each does numbered jobs on all cores, and counts that share of the whole as done.
func (s *study) each(count int, share float64, do func(i int)) {
	var (
		next     atomic.Int64
		running  sync.WaitGroup
		panicked atomic.Pointer[search.Panic]
	)
	for range min(s.Cores, count) {
		running.Go(func() {
			defer func() {
				if cause := recover(); cause != nil {
					panicked.Store(search.NewPanic(cause))
				}
			}()
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				do(i)
				s.advance(share / float64(count))
			}
		})
	}
	running.Wait()
	if cause := panicked.Load(); cause != nil {
		panic(*cause)
	}
	if count == 0 {
		s.advance(share)
	}
}

func (s *study) advance(share float64) {
	s.reporting.Lock()
	defer s.reporting.Unlock()
	s.done += share
	s.Progress(min(int(s.done), Whole))
}

// only returns the mesh of the nodes that are kept.
func (s *study) only(keep func(v int) bool) *topology.Graph {
	g := &topology.Graph{Metric: s.Mesh.Metric}
	for v, n := range s.Mesh.Nodes {
		if keep(v) {
			g.Nodes = append(g.Nodes, n)
		}
	}
	for _, l := range s.mesh.Links {
		if keep(l.A) && keep(l.B) {
			g.Links = append(g.Links, *l.Source)
		}
	}
	return g
}
