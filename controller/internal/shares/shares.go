// Package shares gives each router its fair share of the air. It does no I/O.
//
// On 802.11 the queue that matters is at no one router: a link starves because of senders that it cannot hear, often in
// another gateway's tree. So wherever polls show a queue on a link, the air around it becomes a limit. Its size is
// steered by that queue, and it is divided among all the routers whose paths pass within earshot. No queue, no limit.
package shares

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// A division follows each measurement, unless the last was less than claimGap ago for each claim in it. Otherwise there is one each divideGap.
const claimGap, divideGap = 200 * time.Microsecond, time.Second

// Sharer belongs to the goroutine that owns its mesh.
type Sharer struct {
	mesh     *model.Mesh
	users    model.Private[*model.Router, user]
	gateways model.Private[*model.Router, gateway]
	limits   []*limit
	// trees has each gateway's routers, as of the last advance.
	trees map[wire.NodeID][]*model.Router

	// claimed counts the claims in the last division.
	claimed   int
	measured  bool
	dividedAt time.Time
}

// New returns one that limits nobody.
func New(m *model.Mesh) *Sharer { return &Sharer{mesh: m} }

func (s *Sharer) on() bool { return s.mesh.Settings.FairShares }

// Measure takes what a gateway's polls have found.
func (s *Sharer) Measure(gateway *model.Router, usages wire.Usages, now time.Time) {
	if !s.shares(gateway) {
		return
	}
	s.measured = true
	for _, u := range usages.Routers {
		r := s.mesh.Router(u.Router)
		if r == nil {
			continue
		}
		s.users.Of(r).hear(r, u, gateway.ID, now)
		if link := r.ActualLink(model.Forest); link != nil {
			s.time(r, link, u.Delay(), now)
		}
	}
}

// time takes a link's delay.
func (s *Sharer) time(child *model.Router, link *model.Link, delay time.Duration, now time.Time) {
	i := slices.IndexFunc(s.limits, func(l *limit) bool { return l.child == child && l.link == link })
	if i < 0 && delay > target {
		i, s.limits = len(s.limits), append(s.limits, &limit{child: child, link: link})
	}
	if i >= 0 {
		s.limits[i].hear(delay, now)
	}
}

// Advance brings the routers' ceilings up to date.
func (s *Sharer) Advance(now time.Time) {
	s.trees = nil
	if since := now.Sub(s.dividedAt); s.on() && since < divideGap && (!s.measured || since < claimGap*time.Duration(s.claimed)) {
		return
	}
	s.measured, s.dividedAt = false, now
	s.limits = slices.DeleteFunc(s.limits, func(l *limit) bool { return !s.on() || l.forgotten(now) })
	live := slices.DeleteFunc(slices.Clone(s.limits), (*limit).dormant)
	claims := s.claims(live, now)
	for _, l := range live {
		l.steer(now)
	}
	divide(live)
	s.claimed = len(claims)
	for _, r := range s.mesh.Routers {
		r.Ceiling = model.Ceiling{}
	}
	for _, c := range claims {
		c.router.Ceiling = c.ceiling()
	}
}
