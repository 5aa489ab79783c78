package snapshot

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/history"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

const (
	// mostChanges limits the moves, and the events, that are listed for a path. The latest are kept.
	mostChanges = 20
	// reportLag is how long after a move the reports may show what caused it.
	reportLag = 10 * time.Second
)

// PathSince is [Snapshot.Path], with what has changed on the path, and on those that the packets took before.
func (s *Snapshot) PathSince(book *history.Book, from, to string, since time.Time) (*api.Path, error) {
	start, goal, err := findEnds(s.mesh, from, to)
	if err != nil {
		return nil, err
	}
	t := follow(s.mesh, start, goal)
	path := s.describePath(t, goal)
	return path, book.Read(since, s.mesh.Now, func(p *history.Past) {
		r := &review{mesh: s.mesh, past: p, start: start, goal: goal, changes: []api.PathChange{}, left: map[history.Subject]time.Time{}}
		r.include(t.routers, t.links)
		if goal != nil {
			r.include([]*model.Router{goal}, nil)
		}
		r.findMoves(s.events)
		r.stay(t.routers, t.links)
		r.findOutages()
		for _, l := range r.links {
			r.findDrift(l)
		}
		r.findEvents(s.events, since)
		slices.SortStableFunc(r.changes, func(a, b api.PathChange) int { return a.Time.Compare(b.Time) })
		path.Past = &api.PathPast{Window: window(p, inSteps(p, routerRows(s.mesh, r.start))), Changes: r.changes}
	})
}

// review gathers the changes to one path. A nil goal is the Internet.
type review struct {
	mesh        *model.Mesh
	past        *history.Past
	start, goal *model.Router
	// routers and links are on the path, or were.
	routers []*model.Router
	links   []*model.Link
	// left is by when those that were had left it. What befell them later is no change to the path.
	left    map[history.Subject]time.Time
	changes []api.PathChange
}

func (r *review) include(routers []*model.Router, links []*model.Link) {
	for _, router := range routers {
		if router != nil && !slices.Contains(r.routers, router) {
			r.routers = append(r.routers, router)
		}
	}
	for _, l := range links {
		if l != nil && !slices.Contains(r.links, l) {
			r.links = append(r.links, l)
		}
	}
}

// stay notes that routers and links are on the path.
func (r *review) stay(routers []*model.Router, links []*model.Link) {
	for _, router := range routers {
		delete(r.left, history.OfRouter(router.ID))
	}
	for _, l := range links {
		delete(r.left, history.OfLink(l))
	}
}

func (r *review) onPathAt(of history.Subject, at time.Time) bool {
	left, gone := r.left[of]
	return !gone || at.Before(left)
}

func (r *review) add(at time.Time, kind api.ChangeKind, about []*model.Router, l *model.Link, text string) {
	if l != nil && !r.onPathAt(history.OfLink(l), at) {
		return
	}
	change := api.PathChange{Time: at.UTC().Round(time.Second), Kind: kind, Text: text, Nodes: model.IDs(about)}
	if l != nil {
		change.Nodes, change.Link = model.IDs(l.Routers()), api.LinkID(l.Label)
	}
	r.changes = append(r.changes, change)
}

// route is a path as it was: its routers, and the links between them.
type route struct {
	routers []wire.NodeID
	links   []history.Subject
}

func (then *route) subjects() []history.Subject {
	all := slices.Clone(then.links)
	for _, id := range then.routers {
		all = append(all, history.OfRouter(id))
	}
	return all
}

// climb follows a tree from a router to its root. It is nil if the frame does not lead there.
func climb(f *history.Frame, edge history.Edge, t model.Tree, from wire.NodeID) *route {
	up := &route{routers: []wire.NodeID{from}}
	for {
		row := f.Row(history.OfRouter(from))
		if row == nil {
			return nil
		}
		way := row.Ways[t][edge]
		if way == history.OfRouter(from) {
			return up
		}
		if from = way.Other(from); way.B == 0 || slices.Contains(up.routers, from) {
			return nil
		}
		up.routers, up.links = append(up.routers, from), append(up.links, way)
	}
}

func (r *review) routeIn(f *history.Frame, edge history.Edge) *route {
	from := func(end *model.Router, t model.Tree) *route {
		for _, id := range lineage(r.mesh, end) {
			if up := climb(f, edge, t, id); up != nil {
				return up
			}
		}
		return nil
	}
	if r.goal == nil {
		return from(r.start, model.Forest)
	}
	up, down := from(r.start, model.Backbone), from(r.goal, model.Backbone)
	if up == nil || down == nil {
		return nil
	}
	for i, id := range up.routers {
		if j := slices.Index(down.routers, id); j >= 0 {
			slices.Reverse(down.routers[:j])
			slices.Reverse(down.links[:j])
			return &route{append(up.routers[:i+1], down.routers[:j]...), append(up.links[:i], down.links[:j]...)}
		}
	}
	return nil
}

// findMoves compares the routes at the frames' edges. Between two routers it follows the backbone, as shortcuts are not kept.
func (r *review) findMoves(events journal.Events) {
	var last *route
	var moves int
	before := len(r.changes)
	for _, f := range r.past.Frames {
		for _, edge := range []history.Edge{history.First, history.Last} {
			next := r.routeIn(f, edge)
			if next == nil || last != nil && slices.Equal(next.links, last.links) {
				continue
			}
			routers, links := r.resolve(next)
			if r.include(routers, links); last != nil {
				moves++
				about := slices.DeleteFunc(routers, func(r *model.Router) bool { return r == nil })
				r.add(dateMove(f, edge, last, events), api.ChangeRoute, about, nil, r.describeMove(last, next))
				for _, of := range last.subjects() {
					r.left[of] = f.End().Add(reportLag)
				}
			}
			for _, of := range next.subjects() {
				delete(r.left, of)
			}
			last = next
		}
	}
	if surplus := moves - mostChanges; surplus > 0 {
		r.changes[before].Text, r.changes[before].Nodes = fmt.Sprintf("the path moved %s before those below", count(surplus, "time")), nil
		r.changes = slices.Delete(r.changes, before+1, before+surplus)
	}
}

// dateMove puts a move just after the loss of a link that it left, if the frame has one.
func dateMove(f *history.Frame, edge history.Edge, from *route, events journal.Events) time.Time {
	for _, e := range events {
		left := func(of history.Subject) bool { return api.LinkID(of.Link.String()) == e.Link }
		if edge == history.Last && e.Link != "" && e.Time.After(f.Start) && e.Time.Before(f.End()) && slices.ContainsFunc(from.links, left) {
			return e.Time.Add(time.Second)
		}
	}
	return f.Start
}

// resolve gives nil for what has been forgotten since.
func (r *review) resolve(then *route) (routers []*model.Router, links []*model.Link) {
	for _, id := range then.routers {
		routers = append(routers, r.mesh.Router(id))
	}
	links = make([]*model.Link, len(then.links))
	for i, of := range then.links {
		if routers[i] == nil {
			continue
		}
		if j := slices.IndexFunc(routers[i].Links, func(l *model.Link) bool { return history.OfLink(l) == of }); j >= 0 {
			links[i] = routers[i].Links[j]
		}
	}
	return routers, links
}

// nameOf gives a router that was replaced the name that its spare took from it.
func (r *review) nameOf(id wire.NodeID) string {
	for _, router := range r.mesh.Routers {
		if r.mesh.Router(id) == nil && slices.Contains(router.Replaces, id) {
			return "the former " + router.Name()
		}
	}
	return r.mesh.NameOf(id)
}

func (r *review) describeMove(from, to *route) string {
	what := "the path"
	if r.goal != nil {
		what = "the backbone's path"
	}
	if slices.Equal(from.routers, to.routers) {
		_, links := r.resolve(to)
		for i, l := range links {
			if l != nil && from.links[i] != to.links[i] {
				return what + " moved to " + l.Name()
			}
		}
		return what + " moved to another link between the same routers"
	}
	spell := func(then *route) string {
		var names []string
		for _, id := range then.routers {
			names = append(names, r.nameOf(id))
		}
		return strings.Join(names, " > ")
	}
	return fmt.Sprintf("%s moved from %s to %s", what, spell(from), spell(to))
}

// findOutages sums those of each router and link, from the first.
func (r *review) findOutages() {
	find := func(rowIn func(*history.Frame) *history.Row, state history.State) (first time.Time, total time.Duration) {
		for _, f := range slices.Backward(r.past.Frames) {
			if row := rowIn(f); row != nil && row.Seconds[state] > 0 {
				first, total = f.Start, total+time.Duration(float64(row.Seconds[state])*float64(time.Second))
			}
		}
		return first, total.Round(time.Second)
	}
	for _, router := range r.routers {
		for state, word := range []string{history.Offline: "offline", history.OutOfReach: "out of reach"} {
			// Those that a failure hid with the first router say nothing more.
			if word == "" || history.State(state) == history.OutOfReach && router != r.start && router != r.goal {
				continue
			}
			if first, total := find(routerRows(r.mesh, router), history.State(state)); total > 0 && r.onPathAt(history.OfRouter(router.ID), first) {
				r.add(first, api.ChangeOutage, []*model.Router{router}, nil, fmt.Sprintf("%s was %s for %s in all", router.Name(), word, printable.Span(total)))
			}
		}
	}
	for _, l := range r.links {
		if first, total := find(func(f *history.Frame) *history.Row { return f.Row(history.OfLink(l)) }, history.Offline); total > 0 {
			r.add(first, api.ChangeOutage, nil, l, fmt.Sprintf("%s was down for %s in all", l.Name(), printable.Span(total)))
		}
	}
}

// findEvents adds what the journal says of the links and the gateways, as that has exact times.
func (r *review) findEvents(events journal.Events, since time.Time) {
	filter := journal.Filter{Since: since, Nodes: []api.NodeID{}}
	for _, router := range r.routers {
		filter.Nodes = append(filter.Nodes, api.NodeID(router.Label))
	}
	onPath := func(e api.Event) bool {
		return slices.ContainsFunc(r.links, func(l *model.Link) bool {
			return api.LinkID(l.Label) == e.Link && slices.Contains(e.Nodes, api.NodeID(l.A.Router.Label)) && r.onPathAt(history.OfLink(l), e.Time)
		})
	}
	found := slices.DeleteFunc(events.Find(filter, len(events)), func(e api.Event) bool {
		if e.Kind == api.EventGateway {
			first := strings.HasSuffix(e.Text, " is up") // its first report is no change
			return r.goal != nil || first || !r.onPathAt(history.OfRouter(model.Unlabel(topology.NodeID(e.Nodes[0]))), e.Time)
		}
		return e.Kind != api.EventLink || !onPath(e)
	})
	for _, e := range model.Last(found, mostChanges) {
		r.changes = append(r.changes, api.PathChange{Time: e.Time, Kind: api.ChangeEvent, Text: e.Text, Nodes: e.Nodes, Link: e.Link})
	}
}
