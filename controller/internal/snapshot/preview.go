package snapshot

import (
	"cmp"
	"context"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/dispatch"
	"github.com/copse-mesh/copse/controller/internal/inventory"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/observe"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Preview carries an order out on a copy of the mesh, plans for that, and says what would change.
func (s *Snapshot) Preview(ctx context.Context, p planner.Planner, seed uint64, action api.Action, order api.Order) (*api.Preview, error) {
	change, err := inventory.Decide(s.mesh, action, order)
	if err != nil {
		return nil, err
	}
	m := s.mesh.Clone()
	edited := change.ApplyTo(m)
	observe.MarkNeededGateways(m)
	preview := &api.Preview{Outcome: change.Outcome, Moves: []api.Move{}, CutOff: []api.NodeID{}, Problems: []api.Problem{}}
	if action == api.Drain && edited[0].Online {
		for _, r := range dependants(m, edited[0]) {
			preview.CutOff = append(preview.CutOff, api.NodeID(r.Label))
		}
	}
	in := planner.InputFor(m)
	if len(in.Graph.Nodes) == 0 {
		return preview, nil
	}
	plans, err := p.Search(ctx, in, true, seed)
	if err == nil {
		plans, err = p.Mend(in.With(plans))
	}
	if err != nil {
		return nil, err
	}
	preview.Moves = append(preview.Moves, moves(m, dispatch.Cut(m, plans))...)
	preview.Problems = append(preview.Problems, dispatch.Breaches(m, in, plans)...)
	return preview, nil
}

func moves(m *model.Mesh, shares dispatch.Shares) (moves []api.Move) {
	change := func(from, to wire.NodeID) *api.Change {
		if from == to {
			return nil
		}
		return &api.Change{From: apiID(m, from), To: apiID(m, to)}
	}
	for _, r := range m.ByName() {
		will, planned := shares.Of(r)
		if !planned || r.Share == nil {
			continue
		}
		move := api.Move{
			Node: api.NodeID(r.Label), Gateway: change(r.Share.Forest.Root, will.Forest.Root),
			Forest: change(r.Share.Forest.Parent, will.Forest.Parent), Backbone: change(r.Share.Backbone.Parent, will.Backbone.Parent),
		}
		if cmp.Or(move.Gateway, move.Forest, move.Backbone) != nil {
			moves = append(moves, move)
		}
	}
	return moves
}

// dependants lists the routers that would lose their last gateway if one were switched
// off; or, in a part of the mesh that has no gateway, that would be parted from its largest piece.
func dependants(m *model.Mesh, gone *model.Router) []*model.Router {
	seen, hasUplink := m.NoneSeen(), func(r *model.Router) bool { return r.Gateway.Up }
	seen.Add(gone)
	var pieces [][]*model.Router
	for _, l := range gone.Links {
		if next := l.Other(gone); l.Usable && !seen.Has(next) {
			pieces = append(pieces, next.Flood(seen))
		}
	}
	served := func(piece []*model.Router) bool { return slices.ContainsFunc(piece, hasUplink) }
	if hasUplink(gone) || slices.ContainsFunc(pieces, served) {
		pieces = slices.DeleteFunc(pieces, served)
	} else if len(pieces) > 0 {
		slices.SortFunc(pieces, func(a, b []*model.Router) int { return cmp.Or(len(b)-len(a), cmp.Compare(a[0].ID, b[0].ID)) })
		pieces = pieces[1:]
	}
	return slices.SortedFunc(slices.Values(slices.Concat(pieces...)), model.Compare)
}
