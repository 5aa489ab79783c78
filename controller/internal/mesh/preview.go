package mesh

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Rehearse returns the search that would follow an order, and what can be said without it. It changes nothing.
func (m *Mesh) Rehearse(action api.Action, order api.Order, now time.Time) (*Job, *api.Preview, error) {
	n, err := m.find(order.Node)
	if err != nil {
		return nil, nil, err
	}
	was := n.Choices
	suppose := func() {
		for _, o := range m.all() {
			o.gateway.needed = o.indispensable()
		}
	}
	defer func() {
		n.Choices = was
		suppose()
	}()
	text, err := m.decide(action, order, n, &n.Choices)
	if err != nil {
		return nil, nil, err
	}
	suppose()
	preview := &api.Preview{Outcome: api.Outcome{Node: api.NodeID(n.label), Text: text}, Moves: []api.Move{}, CutOff: []api.NodeID{}}
	if action == api.Drain && n.Online {
		for _, o := range m.dependants(n) {
			preview.CutOff = append(preview.CutOff, api.NodeID(o.label))
		}
	}
	return m.newJob(now, text), preview, nil
}

// Foresee adds to a preview how the rehearsal's plans differ from the plan in force.
func (m *Mesh) Foresee(preview *api.Preview, job *Job, plans planner.Plans) {
	change := func(from, to wire.NodeID) *api.Change {
		if from == to {
			return nil
		}
		return &api.Change{From: m.apiID(from), To: m.apiID(to)}
	}
	shares := newShares(plans)
	for _, n := range m.byName() {
		will, planned := shares.of(n)
		if !planned || n.Share == nil {
			continue
		}
		move := api.Move{
			Gateway: change(n.Share.Forest.Root, will.Forest.Root), Forest: change(n.Share.Forest.Parent, will.Forest.Parent),
			Backbone: change(n.Share.Backbone.Parent, will.Backbone.Parent),
		}
		if cmp.Or(move.Gateway, move.Forest, move.Backbone) != nil {
			move.Node = api.NodeID(n.label)
			preview.Moves = append(preview.Moves, move)
		}
	}
	preview.Problems = append(append([]api.Problem{}, m.breaches("backbone", plans.Backbone, nil)...), m.breaches("forest", plans.Forest, job.Input.Standby)...)
}

// dependants lists the routers that would lose their last gateway if one were switched
// off; or, in a part of the mesh that has no gateway, that would be parted from its largest piece.
func (m *Mesh) dependants(gone *node) []*node {
	seen, hasUplink := map[*node]bool{gone: true}, func(n *node) bool { return n.gateway.up }
	var pieces [][]*node
	for _, start := range m.all() {
		if seen[start] || !gone.linkedTo(start.ID) {
			continue
		}
		piece := []*node{start}
		seen[start] = true
		for i := 0; i < len(piece); i++ {
			for _, l := range piece[i].links {
				if next := l.other(piece[i]); l.usable && !seen[next] {
					seen[next], piece = true, append(piece, next)
				}
			}
		}
		pieces = append(pieces, piece)
	}
	served := func(piece []*node) bool { return slices.ContainsFunc(piece, hasUplink) }
	if hasUplink(gone) || slices.ContainsFunc(pieces, served) {
		pieces = slices.DeleteFunc(pieces, served)
	} else if len(pieces) > 0 {
		slices.SortStableFunc(pieces, func(a, b []*node) int { return len(b) - len(a) })
		pieces = pieces[1:]
	}
	lost := slices.Concat(pieces...)
	slices.SortFunc(lost, func(a, b *node) int {
		return cmp.Or(compareNames(a.Report.Name, b.Report.Name), cmp.Compare(a.ID, b.ID))
	})
	return lost
}
