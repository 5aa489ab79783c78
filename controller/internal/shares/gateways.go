package shares

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// Ceilings are sent when one has changed by this factor, about once a round at most, and in any case thrice in their life.
	worthSending, ceilingsGap, refreshGap = 1.03, 800 * time.Millisecond, wire.CeilingLife / 3
	// A list of members goes no sooner than this after the last, for each member in it.
	memberGap = 50 * time.Millisecond
)

// gateway is what a router's present connection has been sent.
type gateway struct {
	sharing              *wire.Sharing
	ceilings             []wire.Ceiling
	sharedAt, ceilingsAt time.Time
}

// Connected starts a router's connection afresh.
func (s *Sharer) Connected(r *model.Router) {
	if g := s.gateways.Get(r); g != nil {
		*g = gateway{ceilings: g.ceilings} // it may still hold those
	}
}

// Take returns what a connected router is owed, and counts it as sent.
func (s *Sharer) Take(r *model.Router, now time.Time) (sharing *wire.Sharing, ceilings *wire.Ceilings) {
	if r.Report.Uplink == nil || !r.Can(wire.AbleToShare) || s.mesh.Mode == wire.ModeBridge && !r.Can(wire.AbleToLeadOut) {
		return nil, nil
	}
	g, tree := s.gateways.Of(r), s.tree(r, now)
	if g.sharing == nil || g.sharing.On != s.shares(r) || now.Sub(g.sharedAt) >= memberGap*time.Duration(len(tree)) {
		if next := s.sharing(r, tree); g.sharing == nil || !covers(g.sharing, next) {
			sharing, g.sharing, g.sharedAt = next, next, now
		}
	}
	var next []wire.Ceiling
	for _, member := range tree {
		if c := member.Ceiling; c.Down > 0 {
			next = append(next, wire.Ceiling{Router: member.ID, Down: c.Down, Up: c.Up})
		}
	}
	if since := now.Sub(g.ceilingsAt); since >= ceilingsGap && !slices.EqualFunc(next, g.ceilings, alike) || since >= refreshGap && len(next) > 0 {
		ceilings, g.ceilings, g.ceilingsAt = &wire.Ceilings{Routers: next}, next, now
	}
	return sharing, ceilings
}

func (s *Sharer) shares(gateway *model.Router) bool { return s.on() && s.mesh.IsGateway(gateway) }

func alike(a, b wire.Ceiling) bool {
	near := func(x, y float64) bool { return max(x, y) <= worthSending*min(x, y) }
	return a.Router == b.Router && near(a.Down, b.Down) && near(a.Up, b.Up)
}

// tree lists the routers whose connections a gateway may carry, in order of id, as far as a message has room.
func (s *Sharer) tree(gateway *model.Router, now time.Time) []*model.Router {
	if s.trees == nil && s.on() {
		s.trees = map[wire.NodeID][]*model.Router{}
		for _, r := range s.mesh.Routers {
			for _, h := range s.users.Of(r).settle(r.Report.Forest.Root, now) {
				if r.Online && (len(r.Report.Prefixes) > 0 || s.mesh.Mode == wire.ModeBridge) && len(s.trees[h.gateway]) < wire.MaxShared {
					s.trees[h.gateway] = append(s.trees[h.gateway], r)
				}
			}
		}
	}
	return s.trees[gateway.ID]
}

func (s *Sharer) sharing(gateway *model.Router, tree []*model.Router) *wire.Sharing {
	if !s.shares(gateway) {
		return &wire.Sharing{}
	}
	sharing := &wire.Sharing{On: true, Uplink: model.ValueOr(s.mesh.Override(gateway).UplinkCapacity, 0)}
	room := wire.MaxSharedPrefixes
	for _, r := range tree {
		if room -= len(r.Report.Prefixes); room >= 0 {
			sharing.Members = append(sharing.Members, wire.Member{ID: r.ID, Weight: s.mesh.Weight(r), Prefixes: r.Report.Prefixes})
		}
	}
	return sharing
}

// covers reports whether what was sent will do. It may name routers that have left, so that one which comes and goes costs one message.
func covers(sent, next *wire.Sharing) bool {
	rest := sent.Members
	for _, m := range next.Members {
		for len(rest) > 0 && rest[0].ID < m.ID {
			rest = rest[1:]
		}
		if len(rest) == 0 || rest[0].ID != m.ID || rest[0].Weight != m.Weight || !slices.Equal(rest[0].Prefixes, m.Prefixes) {
			return false
		}
		rest = rest[1:]
	}
	return sent.On == next.On && sent.Uplink == next.Uplink
}
