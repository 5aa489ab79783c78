// Package share is a router's part in fair shares. It is pure.
//
// A gateway shares its line by itself. The air is the controller's to share: the gateway polls its tree, passes on what
// it finds, and is sent each router's ceilings. It holds downloads to those, and each router its own uploads.
package share

import (
	"cmp"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A gateway polls once in a roundGap, or half as often while nothing queues. It waits for answers for patience.
	roundGap, patience = time.Second, 600 * time.Millisecond
	// It does not poll while its tree carries less than leastTraffic, in Mbit/s.
	leastTraffic = 0.25
	// The controller hears nothing of a round in which no poll queued for noticeable.
	noticeable = 15 * time.Millisecond
)

// Meter says what users send.
type Meter interface {
	LastSecond() traffic.Second
	Link(neighbour.Hop) wire.Traffic
}

// Sharer belongs to one goroutine.
type Sharer struct {
	self   wire.NodeID
	meter  Meter
	poller poller

	sharing wire.Sharing
	// weighedUntil is when the members' weights lapse, for want of a controller.
	weighedUntil clock.Instant
	// ceilings are those of a gateway's tree, or another router's own.
	ceilings      []wire.Ceiling
	ceilingsUntil clock.Instant
	line          line
	// known is what a gateway has been told, and named what another router has said.
	known, named roster

	serving bool
	pollAt  clock.Instant
	// changed means that the kernel should be given another [Sharer.Shaping].
	changed bool
}

// New takes what the last run was told: whether the mesh has fair shares.
func New(self wire.NodeID, forest Forest, meter Meter, on bool) *Sharer {
	return &Sharer{self: self, meter: meter, poller: poller{forest: forest}, sharing: wire.Sharing{On: on}, weighedUntil: clock.Never, known: roster{}, named: roster{}}
}

// SetSharing takes the controller's.
func (s *Sharer) SetSharing(sharing wire.Sharing) {
	s.sharing, s.weighedUntil, s.changed = sharing, clock.Never, true
}

// On reports whether this router, if it is a gateway, is to share its line.
func (s *Sharer) On() bool { return s.sharing.On }

// SetConnected says whether the controller is in reach.
func (s *Sharer) SetConnected(now clock.Instant, connected bool) {
	if !connected {
		s.weighedUntil = min(s.weighedUntil, now+wire.CeilingLife)
	}
}

// SetCeilings takes the controller's.
func (s *Sharer) SetCeilings(now clock.Instant, c wire.Ceilings) {
	if s.serving {
		s.hold(now, c.Routers)
	}
}

func (s *Sharer) hold(now clock.Instant, ceilings []wire.Ceiling) {
	s.changed = s.changed || !slices.Equal(ceilings, s.ceilings)
	s.ceilings, s.ceilingsUntil = ceilings, now+wire.CeilingLife
}

// Receive takes a poll from the parent, or a tally.
func (s *Sharer) Receive(now clock.Instant, from neighbour.Hop, p *wire.Packet) {
	if p.Tally != nil {
		s.poller.hear(now, from, *p.Tally)
	}
	if p.Poll == nil || s.serving {
		return
	}
	s.poller.begin(now, from, *p.Poll, s.inUse)
	s.poller.carry(s.named.name(now, s.self, s.meter.LastSecond().Talkers))
	if i := slices.IndexFunc(p.Poll.Ceilings, func(c wire.Ceiling) bool { return c.Router == s.self }); i >= 0 {
		s.hold(now, p.Poll.Ceilings[i:i+1])
	} else if !p.Poll.Partial {
		s.hold(now, nil)
	}
}

func (s *Sharer) inUse(hop neighbour.Hop) bool { return s.meter.Link(hop) != wire.Traffic{} }

// Situation is what the sharer needs to know of the router.
type Situation struct {
	// Serving means that users' packets leave by its own uplink, which is Line.
	Serving bool
	Line    Line
}

// Outcome is what a step asks for.
type Outcome struct {
	// Usages are for the controller, unless nil.
	Usages *wire.Usages
	// Changed means that [Sharer.Shaping] has.
	Changed bool
	Wake    clock.Instant
}

// Step must be called after events, and at the time that it asks for.
func (s *Sharer) Step(now clock.Instant, at Situation) Outcome {
	out, second := Outcome{Wake: clock.Never}, s.meter.LastSecond()
	if serving := at.Serving && s.On(); serving != s.serving {
		s.serving, s.ceilings, s.changed = serving, nil, true
	}
	if now >= s.ceilingsUntil {
		s.hold(now, nil)
	}
	if now >= s.weighedUntil {
		s.forgetWeights()
	}
	if at.Line.Capacity = cmp.Or(s.sharing.Uplink, at.Line.Capacity); at.Line.Reserve {
		at.Line.Capacity = 0
	}
	if !s.serving {
		at.Line = Line{}
	}
	s.changed = s.line.follow(at.Line, second) || s.changed

	if s.serving && now >= s.pollAt {
		s.beginRound(now)
	}
	found, ended := s.poller.end(now, wire.Usage{Router: s.self, Clients: second.Clients})
	if ended {
		s.changed, s.poller.hosts = s.known.note(now, s.poller.hosts) || s.changed, nil
	}
	if ended && (len(s.ceilings) > 0 || slices.ContainsFunc(found, func(u wire.Usage) bool { return u.Delay() >= noticeable })) {
		out.Usages, s.pollAt = &wire.Usages{Routers: found}, s.poller.beganAt+roundGap
	}
	if s.poller.open {
		out.Wake = s.poller.endAt
	} else if s.serving {
		out.Wake = s.pollAt
	}
	out.Changed, s.changed = s.changed, false
	return out
}

func (s *Sharer) beginRound(now clock.Instant) {
	var carried float64
	for _, child := range s.poller.forest.Children() {
		t := s.meter.Link(child.Hop)
		carried += t.In + t.Out
	}
	s.changed = s.known.forget(now-rosterMemory) || s.changed
	if s.pollAt = now + roundGap; carried >= leastTraffic || len(s.ceilings) > 0 {
		s.poller.begin(now, neighbour.Hop{}, wire.Poll{Round: s.poller.round + 1, Patience: patience, Ceilings: s.ceilings}, s.inUse)
		s.pollAt += roundGap
	}
}

func (s *Sharer) forgetWeights() {
	even := slices.Clone(s.sharing.Members)
	for i := range even {
		even[i].Weight = 1
	}
	s.sharing.Members, s.weighedUntil, s.changed = even, clock.Never, true
}

// Serving reports whether the router is a gateway that shares its line.
func (s *Sharer) Serving() bool { return s.serving }

// LineRates are what the mesh's traffic on the line is held to. Zero is no limit.
func (s *Sharer) LineRates() wire.Traffic { return s.line.rates() }

// Ceiling is the router's own; zero if it has none. It knows only Up.
func (s *Sharer) Ceiling() wire.Ceiling { return s.ceilingOf(s.self) }

func (s *Sharer) ceilingOf(id wire.NodeID) wire.Ceiling {
	if i := slices.IndexFunc(s.ceilings, func(c wire.Ceiling) bool { return c.Router == id }); i >= 0 {
		return s.ceilings[i]
	}
	return wire.Ceiling{}
}
