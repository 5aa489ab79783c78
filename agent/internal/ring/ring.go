// Package ring finds the gateway to which one refers connections that are not its own, in bridge mode. It is pure.
//
// Gateways tell each other of themselves in broadcasts on the clients' segment. Each refers to the next by id
// that carries the family, and whose echoes through the overlay come back. With none, it takes every connection.
package ring

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/sticky"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// After news a beacon goes out at once, and then at gaps that double.
	firstBeaconGap, lastBeaconGap = 250 * time.Millisecond, 16 * time.Second
	beaconMemory                  = 4*lastBeaconGap + time.Second
	mostPeers                     = 64

	// A gateway is probed at these gaps while packets are being referred, and while none are.
	busyGap, idleGap = 500 * time.Millisecond, 8 * time.Second
	// It is passed over once it has left patience probes unanswered, at retryGap.
	retryGap, patience = 250 * time.Millisecond, 6
	// Up to hope, it is still probed at busyGap. After a brief split it must be back before its connections are taken, and so reset.
	hope = patience + 20
)

// Ring belongs to one goroutine. The zero value, with Self set, knows of no other gateway.
type Ring struct {
	Self wire.NodeID

	// peers are in the ring's order, from the one after Self.
	peers    []*peer
	carries  wire.Families
	beaconAt clock.Instant
	gap      time.Duration
}

type peer struct {
	stamp   wire.Stamp
	carries wire.Families
	heardAt clock.Instant

	answers    bool
	unanswered int
	probedAt   clock.Instant
}

func (p *peer) id() wire.NodeID { return p.stamp.Peer.ID }

// Hear takes another gateway's beacon.
func (r *Ring) Hear(now clock.Instant, beacon wire.Frame) {
	id := beacon.From.Peer.ID
	i := 0
	for i < len(r.peers) && r.peers[i].id()-r.Self < id-r.Self {
		i++
	}
	if i == len(r.peers) || r.peers[i].id() != id {
		if id == r.Self || len(r.peers) == mostPeers {
			return
		}
		r.peers = append(r.peers, nil)
		copy(r.peers[i+1:], r.peers[i:])
		r.peers[i] = &peer{}
	}
	p := r.peers[i]
	switch {
	case p.stamp.Peer != beacon.From.Peer:
		r.hurry(now + firstBeaconGap/4) // it knows of nobody
	case p.stamp.Sent >= beacon.From.Sent:
		return // a loop, or a replay
	}
	p.unanswered = min(p.unanswered, hope-1) // it is worth asking again now
	p.stamp, p.carries, p.heardAt = beacon.From, beacon.Carries, now
}

func (r *Ring) hurry(at clock.Instant) { r.beaconAt, r.gap = min(r.beaconAt, at), firstBeaconGap }

// Answered takes a probe that has come back.
func (r *Ring) Answered(answer wire.Answer) {
	for _, p := range r.peers {
		if sticky.ProbeTag(p.id()) == answer.Via {
			p.answers, p.unanswered = true, 0
		}
	}
}

// Situation is what the ring needs to know of the gateway.
type Situation struct {
	Carries wire.Families
	// Busy means that packets have lately been referred.
	Busy bool
	// Probe reports whether it could send one.
	Probe func(wire.NodeID) bool
}

// Outcome is what a step asks for.
type Outcome struct {
	policy.Referrals
	// Beacon means that one is to be sent.
	Beacon bool
	Wake   clock.Instant
}

// Step must be called after events, and at the time that it asks for.
func (r *Ring) Step(now clock.Instant, at Situation) (out Outcome) {
	if at.Carries != r.carries || r.gap == 0 {
		r.carries = at.Carries
		r.hurry(now)
	}
	if out.Beacon = now >= r.beaconAt; out.Beacon {
		r.beaconAt, r.gap = now+r.gap, min(2*r.gap, lastBeaconGap)
	}
	out.Carries, out.Wake = r.carries, r.beaconAt
	r.peers = slices.DeleteFunc(r.peers, func(p *peer) bool { return now-p.heardAt > beaconMemory })
	wanted := wire.BothFamilies
	for _, p := range r.peers {
		var serves wire.Families
		if p.carries&wanted == 0 {
			p.answers, p.unanswered = false, 0
		} else if out.Wake = min(out.Wake, p.probe(now, at)); p.answers {
			serves = p.carries & wanted
		}
		wanted &^= serves
		out.Gateways = append(out.Gateways, policy.Gateway{ID: p.id(), Carries: p.carries, Next: serves})
	}
	return out
}

// probe returns when it is next needed.
func (p *peer) probe(now clock.Instant, at Situation) clock.Instant {
	gap := retryGap
	if p.answers && p.unanswered == 0 || p.unanswered > patience {
		if gap = idleGap; at.Busy && p.answers || !p.answers && p.unanswered <= hope {
			gap = busyGap
		}
	}
	if now < p.probedAt+gap {
		return p.probedAt + gap
	}
	p.answers, p.probedAt = p.answers && p.unanswered < patience, now
	if at.Probe(p.id()) {
		p.unanswered++
	}
	return now + retryGap
}
