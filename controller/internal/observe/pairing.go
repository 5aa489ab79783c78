package observe

import (
	"cmp"
	"math"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// Two agents that identify links give each the same id. Where either is older, the views
// are paired by how alike they are. A mismatch counts as the logarithm of the two costs' ratio, plus these.
const (
	sameID = -1000
	// Of two links, one between radios on one channel is likelier than one between unlike interfaces.
	unlikeMedia = 100
	// pairedBefore keeps noise in the costs from swapping two links' ends.
	pairedBefore = -0.4
	sameName     = -0.2
)

// pairViews gives each link between two routers the views that they now report of it, and enters
// the links that are new. It returns whether it dropped a usable link, which only a wrong guess had made.
func pairViews(m *model.Mesh, a, b *model.Router) (dropped bool) {
	ofA, ofB := viewsOf(a, b), viewsOf(b, a)
	var known []*model.Link
	for _, l := range a.Links {
		if l.Other(a) == b {
			known = append(known, l)
		}
	}
	find := func(x, y *wire.Link) *model.Link {
		for _, l := range known {
			if l.End(a).Interface == x.Interface && l.End(b).Interface == y.Interface {
				return l
			}
		}
		return nil
	}
	pairs := candidates(a, b, ofA, ofB, func(x, y *wire.Link) bool { l := find(x, y); return l != nil && l.Usable })
	for _, l := range known {
		l.A.View, l.B.View = nil, nil
	}
	taken := map[*wire.Link]bool{}
	for _, p := range pairs {
		l := find(p.x, p.y)
		if taken[p.x] || taken[p.y] || l != nil && l.A.View != nil {
			continue
		}
		x, y := model.End{Router: a, Interface: p.x.Interface, ID: p.x.ID, View: p.x}, model.End{Router: b, Interface: p.y.Interface, ID: p.y.ID, View: p.y}
		if taken[p.x], taken[p.y] = true, true; l == nil {
			known = append(known, m.AddLink(x, y))
		} else {
			*l.End(a), *l.End(b) = x, y
		}
	}
	for _, l := range known {
		if l.A.View != nil {
			continue
		}
		x, y := viewOn(ofA, l.End(a), taken), viewOn(ofB, l.End(b), taken)
		if guessed := l.A.ID == 0 || l.A.ID != l.B.ID; guessed && x != nil && y != nil {
			dropped = dropped || l.Usable // both interfaces still work, and face others
			m.RemoveLink(l)
		} else if x != nil && !taken[x] {
			l.End(a).View, taken[x] = x, true
		} else if y != nil && !taken[y] {
			l.End(b).View, taken[y] = y, true
		}
	}
	return dropped
}

func viewsOf(r, neighbour *model.Router) (views []*wire.Link) {
	for i := range r.Report.Links {
		if r.Report.Links[i].Neighbour == neighbour.ID {
			views = append(views, &r.Report.Links[i])
		}
	}
	return views
}

// viewOn returns a view from an end's interface, if it can one that is not taken.
func viewOn(views []*wire.Link, end *model.End, taken map[*wire.Link]bool) (found *wire.Link) {
	for _, v := range views {
		if v.Interface == end.Interface && (found == nil || taken[found]) {
			found = v
		}
	}
	return found
}

type candidate struct {
	x, y     *wire.Link
	mismatch float64
}

// candidates lists the pairs of views that may be of one link, the likeliest first.
func candidates(a, b *model.Router, ofA, ofB []*wire.Link, wasPair func(x, y *wire.Link) bool) (pairs []candidate) {
	// An agent has one link for each pair of interfaces, so more than this is nonsense, and would take too long.
	const most = 2 * wire.MaxInterfaces
	for _, x := range ofA[:min(len(ofA), most)] {
		for _, y := range ofB[:min(len(ofB), most)] {
			if x.ID != 0 && x.ID == y.ID {
				pairs = append(pairs, candidate{x, y, sameID})
				continue
			}
			if facesAnother(a, x, b, y) || facesAnother(b, y, a, x) {
				continue
			}
			mismatch := math.Abs(math.Log(x.Cost / y.Cost))
			if a.Interface(x.Interface).Frequency != b.Interface(y.Interface).Frequency {
				mismatch += unlikeMedia
			}
			if works(x) != works(y) {
				mismatch += 2 * unlikeMedia
			}
			if wasPair(x, y) {
				mismatch += pairedBefore
			}
			if x.Interface == y.Interface {
				mismatch += sameName
			}
			pairs = append(pairs, candidate{x, y, mismatch})
		}
	}
	slices.SortStableFunc(pairs, func(p, q candidate) int { return cmp.Compare(p.mismatch, q.mismatch) })
	return pairs
}

// facesAnother reports whether the id in a's view x shows that the link ends on another of b's interfaces than y's.
func facesAnother(a *model.Router, x *wire.Link, b *model.Router, y *wire.Link) bool {
	return x.ID != 0 && slices.ContainsFunc(b.Report.Interfaces, func(i wire.Interface) bool {
		return i.Name != y.Interface && x.ID == model.Identify(a, x.Interface, b, i.Name)
	})
}
