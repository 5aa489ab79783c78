package compute

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/copse-mesh/copse/compute/internal/advice"
	"github.com/copse-mesh/copse/compute/internal/search"
	"github.com/copse-mesh/copse/topology"
)

// Advice ranks what could be built in a mesh, the best first and at most ten of a kind.
// Each entry is judged alone, so gains do not add up.
type Advice struct {
	// Rate is the mesh's as it is: see [Plan.Rate]. It is zero if there is no gateway.
	Rate float64 `json:"rate"`
	// Gateways are the sites for one more. In a mesh that has none, they are those of its largest part.
	Gateways []SiteAdvice `json:"gateways"`
	// Islands has the best site in each other part that has no gateway, the largest first.
	Islands []SiteAdvice `json:"islands"`
	// Links would gain most by losing nothing, and being as fast as the mesh's good ones.
	Links []LinkAdvice `json:"links"`
	// Radios are the links that would gain most by that and a channel of their own.
	Radios []LinkAdvice `json:"radios"`
	// NewLinks would give the most routers a second way to the Internet, or a first. Each has a channel of its own.
	NewLinks []LinkAdvice `json:"new_links"`
	// Names has the labels of the nodes in those lists.
	Names map[topology.NodeID]string `json:"names,omitempty"`
}

// SiteAdvice is a router that could be a gateway.
type SiteAdvice struct {
	Node topology.NodeID `json:"node"`
	// Rate is the mesh's with the change. Gain is its rise, as a fraction, or zero if there was none before.
	Rate float64 `json:"rate"`
	Gain float64 `json:"gain"`
	// Connects counts the routers that have no gateway without the change.
	Connects int `json:"connects,omitempty"`
}

// LinkAdvice is a link to improve or to build. Rate, Gain and Connects are as in [SiteAdvice].
type LinkAdvice struct {
	Source topology.NodeID `json:"source"`
	Target topology.NodeID `json:"target"`
	// Link is the [topology.Link.Identity] of one that exists.
	Link topology.LinkID `json:"link,omitempty"`
	Rate float64         `json:"rate"`
	Gain float64         `json:"gain"`
	// Capacity and NewCapacity are what the link is taken to carry, in Mbit/s, before and after.
	Capacity    float64 `json:"capacity,omitempty"`
	NewCapacity float64 `json:"new_capacity"`

	// Basis is why a new link should work: its ends hear each other ("faint"), are as near as those
	// of the mesh's radio links ("near"), or have no known places but share a "neighbour".
	Basis string `json:"basis,omitempty"`
	// Metres is its length, if both ends have a latitude and a longitude.
	Metres float64 `json:"metres,omitempty"`
	// Protects counts the routers that would no longer hang on Bypasses, which is a router or the two ends of a link.
	Protects int               `json:"protects,omitempty"`
	Bypasses []topology.NodeID `json:"bypasses,omitempty"`
	Connects int               `json:"connects,omitempty"`
}

const (
	adviceTime = 5 * time.Second
	// adviceIteration makes the effort about that of a hundred plans of as many steps.
	adviceIteration = 100 * time.Microsecond
)

// Advise tries changes to a mesh under the objective "throughput". Faint lists routers that hear
// each other but have no link in it.
//
// Of the options it takes Seed, SpareCore, WeakLink, Pinned, Drained and Progress, whose Part of Parts is
// the share done. Time, 5 s if unset, or else Iterations, sets the effort: about that much of a desktop's processor
// time, over all cores. It is counted in steps, so load changes nothing in the answer. If ctx ends, the answer is rough.
func Advise(ctx context.Context, mesh *topology.Graph, opts Options, faint ...Link) (*Advice, error) {
	if mesh == nil {
		return nil, errors.New("there is no mesh to advise on")
	}
	if err := cmp.Or(ctx.Err(), opts.Validate()); err != nil {
		return nil, err
	}
	began, good := time.Now(), goodCost(mesh)
	q := advice.Question{
		Mesh: mesh, Drained: opts.Drained, Cores: search.Settings{SpareCore: opts.SpareCore}.Cores(),
		Effort: cmp.Or(opts.Time, time.Duration(opts.Iterations)*adviceIteration, adviceTime),
		Prepare: func(mesh *topology.Graph, parents map[topology.NodeID]topology.NodeID) ([]advice.Start, error) {
			return starts(mesh, good, Options{
				Objective: "throughput", Seed: opts.Seed, WeakLink: opts.WeakLink, Pinned: opts.Pinned, Drained: opts.Drained, Previous: parents,
			})
		},
		Progress: func(done int) {
			if opts.Progress != nil {
				opts.Progress(Progress{Elapsed: time.Since(began), Part: done, Parts: advice.Whole})
			}
		},
	}
	for _, l := range faint {
		q.Faint = append(q.Faint, [2]topology.NodeID{l.Source, l.Target})
	}
	found, err := advice.Find(ctx, q)
	if err != nil {
		return nil, err
	}
	a := describeAdvice(found)
	a.addNames(mesh)
	return a, nil
}

// starts gives each part that has a gateway its first valid plan. The mesh may be a piece of the one whose goodCost is given.
func starts(mesh *topology.Graph, goodCost float64, opts Options) (all []advice.Start, _ error) {
	j, err := newJob(mesh, opts)
	if errors.Is(err, ErrNoGateway) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	for _, pt := range j.parts {
		pt.problem.GoodCost = goodCost
		start := advice.Start{Problem: pt.problem}
		if pt.problem.N() <= 2 {
			start.Parent = onlyParents(pt.problem)
		} else {
			start.Parent = j.objective.Repair(pt.problem).Parent
		}
		all = append(all, start)
	}
	return all, nil
}

func describeAdvice(found advice.Answer) *Advice {
	gain := func(rate float64) float64 {
		if found.Rate == 0 {
			return 0
		}
		return rate/found.Rate - 1
	}
	site := func(s advice.Site) SiteAdvice {
		return SiteAdvice{Node: s.Node.ID, Rate: s.Rate, Gain: gain(s.Rate), Connects: s.Connects}
	}
	between := func(source, target topology.NodeID, rate, capacity float64) LinkAdvice {
		return LinkAdvice{
			Source: source, Target: target, Rate: rate, Gain: gain(rate), NewCapacity: capacity,
		}
	}
	link := func(l advice.Link) LinkAdvice {
		a := between(l.Link.Source, l.Link.Target, l.Rate, l.NewCapacity)
		a.Link, a.Capacity = l.Link.Identity(), l.Capacity
		return a
	}
	newLink := func(l advice.NewLink) LinkAdvice {
		a := between(l.Source.ID, l.Target.ID, l.Rate, l.Capacity)
		a.Basis = [...]string{advice.Faint: "faint", advice.Near: "near", advice.Neighbour: "neighbour"}[l.Basis]
		if a.Protects, a.Bypasses, a.Connects = l.Protects, l.Bypasses, l.Connects; l.Distance > 0 && l.Source.Position.Geographic {
			a.Metres = l.Distance
		}
		return a
	}
	return &Advice{
		Rate: found.Rate, Gateways: convert(found.Gateways, site), Islands: convert(found.Islands, site),
		Links: convert(found.Links, link), Radios: convert(found.Radios, link), NewLinks: convert(found.NewLinks, newLink),
	}
}

func (a *Advice) addNames(mesh *topology.Graph) {
	var listed []topology.NodeID
	for _, s := range slices.Concat(a.Gateways, a.Islands) {
		listed = append(listed, s.Node)
	}
	for _, l := range slices.Concat(a.Links, a.Radios, a.NewLinks) {
		listed = append(append(listed, l.Source, l.Target), l.Bypasses...)
	}
	a.Names = map[topology.NodeID]string{}
	for _, n := range mesh.Nodes {
		if n.Label != "" && slices.Contains(listed, n.ID) {
			a.Names[n.ID] = n.Label
		}
	}
}

// convert never returns nil, which would be null in JSON.
func convert[From, To any](list []From, each func(From) To) []To {
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = each(item)
	}
	return converted
}
