package snapshot

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/history"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Record is [history.Recorder.Take].
func (s *Snapshot) Record(to *history.Recorder) (write bool) { return to.Take(s.mesh) }

// Now is when the snapshot was taken.
func (s *Snapshot) Now() time.Time { return s.mesh.Now }

// Series returns a router's past.
func (s *Snapshot) Series(book *history.Book, nameOrID string, since time.Time) (*api.Series, error) {
	r, err := s.mesh.Find(nameOrID)
	if err != nil {
		return nil, err
	}
	series := &api.Series{Node: api.NodeID(r.Label), Samples: []api.Sample{}}
	return series, book.Read(since, s.mesh.Now, func(p *history.Past) {
		steps := inSteps(p, routerRows(s.mesh, r))
		series.Step, series.Window = int(p.Step.Seconds()), window(p, steps)
		for _, at := range steps {
			series.Samples = append(series.Samples, at.sample())
		}
	})
}

// LinkSeries returns the past of one of a router's links, given by its other end, its id or both.
// With neither, it is the link to the router's parent: in the forest, or else in the backbone.
func (s *Snapshot) LinkSeries(book *history.Book, from, to string, id api.LinkID, since time.Time) (*api.LinkSeries, error) {
	m := s.mesh
	near, l, err := findLink(m, from, to, id)
	if err != nil {
		return nil, err
	}
	now, of := summarise(m, l, near), history.OfLink(l)
	series := &api.LinkSeries{Link: api.LinkRef{ID: now.ID, From: now.From, To: now.To}, Samples: []api.LinkSample{}}
	return series, book.Read(since, m.Now, func(p *history.Past) {
		steps := inSteps(p, func(f *history.Frame) *history.Row { return f.Row(of) })
		series.Step, series.Window = int(p.Step.Seconds()), window(p, steps)
		for _, at := range steps {
			series.Samples = append(series.Samples, at.linkSample(near.ID != of.A))
		}
	})
}

func findLink(m *model.Mesh, from, to string, id api.LinkID) (near *model.Router, _ *model.Link, err error) {
	if near, err = m.Find(from); err != nil {
		return nil, nil, err
	}
	var far *model.Router
	if to != "" {
		if far, err = m.Find(to); err != nil {
			return nil, nil, err
		}
	}
	links := slices.DeleteFunc(slices.Clone(near.Links), func(l *model.Link) bool {
		return far != nil && l.Other(near) != far || id != "" && id != api.LinkID(l.Label)
	})
	if far == nil && id == "" {
		forest, backbone := near.Report.Forest, near.Report.Backbone
		up := cmp.Or(near.LinkCalled(forest.Parent, forest.Link), near.LinkCalled(backbone.Parent, backbone.Link))
		links = slices.DeleteFunc(links, func(l *model.Link) bool { return l != up })
	}
	switch len(links) {
	case 0:
		return nil, nil, fmt.Errorf("%w at %s", model.ErrNoSuchLink, near.Name())
	case 1:
		return near, links[0], nil
	}
	return nil, nil, fmt.Errorf("%w: %d links of %s fit; give both the other router and the link's id", model.ErrRefused, len(links), near.Name())
}

// lineage lists the routers whose past is this one's, the earliest first. One that was replaced, and has been let in again, keeps its own.
func lineage(m *model.Mesh, r *model.Router) []wire.NodeID {
	ids := slices.DeleteFunc(r.IDs(), func(id wire.NodeID) bool { return id != r.ID && m.Router(id).Admitted() })
	slices.Reverse(ids)
	return ids
}

// routerRows gives a spare the past of those that it replaced. Its own counts from when theirs ends.
func routerRows(m *model.Mesh, r *model.Router) func(*history.Frame) *history.Row {
	ids := lineage(m, r)
	return func(f *history.Frame) (sum *history.Row) {
		for _, id := range ids {
			switch row := f.Row(history.OfRouter(id)); {
			case row == nil:
			case sum == nil:
				sum = new(*row)
			case row.Watched() > 0:
				sum.Add(&row.Tally, min(max(float32(f.Watched.Seconds())-sum.Watched(), 0)/row.Watched(), 1))
			}
		}
		return sum
	}
}

// period is what was seen of a subject in one step.
type period struct {
	history.Tally
	start  time.Time
	length time.Duration
}

// inSteps leaves out the steps in which nothing was seen.
func inSteps(p *history.Past, rowIn func(*history.Frame) *history.Row) (steps []*period) {
	for _, f := range p.Frames {
		row := rowIn(f)
		if row == nil || row.Watched() == 0 {
			continue
		}
		// A frame lies within a step, unless the clock has been set since.
		for start := f.Start.Truncate(p.Step); start.Before(f.End()); start = start.Add(p.Step) {
			overlap := min(f.End().Sub(start), p.Step) - max(f.Start.Sub(start), 0)
			if start.Before(p.From) || overlap < min(f.Length/2, time.Second) {
				continue
			}
			if len(steps) == 0 || start.After(steps[len(steps)-1].start) {
				steps = append(steps, &period{start: start, length: min(p.Step, p.To.Sub(start))})
			}
			steps[len(steps)-1].Add(&row.Tally, float32(overlap.Seconds()/f.Length.Seconds()))
		}
	}
	return steps
}

func window(p *history.Past, steps []*period) api.Window {
	var online, offline, outOfReach float64
	for _, at := range steps {
		online, offline, outOfReach = online+float64(at.Seconds[history.Online]), offline+float64(at.Seconds[history.Offline]), outOfReach+float64(at.Seconds[history.OutOfReach])
	}
	return api.Window{From: p.From.UTC(), To: p.To.UTC().Round(time.Second), Seconds: divide(p.To.Sub(p.From), online, offline, outOfReach)}
}

// divide gives whole seconds, as the readings are no finer. What the rounding leaves over goes to the largest part.
func divide(length time.Duration, online, offline, outOfReach float64) api.Seconds {
	s := api.Seconds{Online: math.Round(online), Offline: math.Round(offline), OutOfReach: math.Round(outOfReach)}
	s.Unknown = math.Round(max(length.Seconds()-online-offline-outOfReach, 0))
	largest := slices.MaxFunc([]*float64{&s.Unknown, &s.Online, &s.Offline, &s.OutOfReach}, func(a, b *float64) int { return cmp.Compare(*a, *b) })
	*largest += math.Round(length.Seconds()) - s.Online - s.Offline - s.OutOfReach - s.Unknown
	return s
}

func (at *period) figure(f history.Figure) *float64 {
	if value, known := at.Mean(f); known {
		return new(math.Round(value*1000) / 1000)
	}
	return nil
}

func (at *period) sample() api.Sample {
	s := api.Sample{
		Time: at.start.UTC(), Cost: at.figure(history.Cost),
		// Rounded down, so that 1 means always.
		Online:  math.Floor(1000*float64(at.Seconds[history.Online]/at.Watched())) / 1000,
		Seconds: divide(at.length, float64(at.Seconds[history.Online]), float64(at.Seconds[history.Offline]), float64(at.Seconds[history.OutOfReach])),
	}
	if in, out := at.figure(history.In), at.figure(history.Out); in != nil && out != nil {
		s.Traffic = &api.Traffic{In: *in, Out: *out}
	}
	return s
}

func (at *period) linkSample(reversed bool) api.LinkSample {
	s := api.LinkSample{
		Sample: at.sample(), Loss: at.figure(history.Loss), RoundTrip: model.ValueOr(at.figure(history.RoundTrip), 0),
		Signal: int(math.Round(model.ValueOr(at.figure(history.Signal), 0))), BitRate: model.ValueOr(at.figure(history.BitRate), 0),
	}
	if t := s.Traffic; t != nil && reversed {
		t.In, t.Out = t.Out, t.In
	}
	return s
}
