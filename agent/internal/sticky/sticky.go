// Package sticky keeps each connection through NAT with the gateway by which it began, while that
// works and can be reached. It is pure: a router marks its clients' connections by gateway, and this
// decides which marks still lead there.
package sticky

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// slots is how many gateways may have connections at once. Each has a mark for TCP and one for UDP.
	slots = int(driver.LastGatewayMark / 2)

	// A gateway that was left is probed through the overlay, and more often while an answer is overdue.
	probeInterval, probeRetry = 2 * time.Second, 200 * time.Millisecond
	// tcpProbeInterval serves once it has no UDP flows left.
	tcpProbeInterval = 4 * time.Second
	// A TCP connection cannot outlive a change of address, so it waits longer for its gateway than a UDP flow.
	tcpPatience, udpPatience = 10 * time.Second, probeInterval + 3*probeRetry
	// closingTime is how long a gateway whose uplink has failed may go on answering.
	closingTime = time.Second
	// censusInterval is how often connections are counted, while any gateway has been left.
	censusInterval = 3 * time.Second
	// idleCensusInterval serves while they only linger, as the kernel walks its whole table for each.
	idleCensusInterval = 30 * time.Second
)

// Situation is what the keeper needs to know of the router.
type Situation struct {
	// Gateway is the present one, or zero. It lacks some ranges, and may be the one that the plan names.
	Gateway wire.NodeID
	Lacking wire.RangeSet
	Planned bool
	// Open means that the router's own uplink works.
	Open bool
	// Idle means that no user's packet has crossed the overlay of late.
	Idle bool
	// Restless means that links around the router keep breaking, so that the long path to another gateway will too.
	Restless bool
	// Failure is the latest news of a gateway's uplink.
	Failure tree.Failure
}

// Keeper belongs to one goroutine.
type Keeper struct {
	Self wire.NodeID

	slots    [slots]slot
	present  wire.NodeID
	steering policy.Steering
	// censusAt is when the next census is due, unless it can wait, and countedAt when the last was asked for.
	censusAt, countedAt clock.Instant
}

type slot struct {
	gateway wire.NodeID
	// leftAt is when it stopped being the present gateway.
	leftAt, probeAt clock.Instant
	// trustedUntil is when it must have answered again.
	trustedUntil clock.Instant
	// doomed means that its connections are to be forgotten.
	doomed  bool
	onlyTCP bool
	// movedOn means that its UDP flows have taken the new gateway for good.
	movedOn bool
	// unanswered counts the probes since the last answer.
	unanswered int
	// asked means that it has been probed since it was left.
	asked bool
}

func marksOf(index int) (tcp, udp driver.Mark) {
	return driver.Mark(2*index + 1), driver.Mark(2*index + 2)
}

// Outcome is what a step asks for.
type Outcome struct {
	Steering policy.Steering
	Changed  bool
	Probes   []wire.NodeID
	// Count asks for a [Census], to be given to [Keeper.Counted].
	Count bool
	Wake  clock.Instant
}

// Step must be called whenever the situation changes, and at the time that it asks for.
func (k *Keeper) Step(now clock.Instant, s Situation) Outcome {
	out := Outcome{Wake: math.MaxInt64}
	due := func(at clock.Instant) bool {
		if at > now {
			out.Wake = min(out.Wake, at)
		}
		return at <= now
	}
	k.follow(now, s)
	next := policy.Steering{TCP: k.steering.TCP, UDP: k.steering.UDP, Lacking: s.Lacking, Open: s.Open}
	if s.Gateway == 0 {
		next.Lacking = k.steering.Lacking
	}
	var left, urgent bool
	for i := range k.slots {
		slot := &k.slots[i]
		if slot.gateway == 0 {
			continue
		}
		tcp, udp := marksOf(i)
		away := slot.gateway != s.Gateway
		failedAt, failed := s.Failure.Of(slot.gateway)
		switch {
		case !away:
			next.TCP, next.UDP = tcp, udp
		case slot.gateway == k.Self && s.Open:
			slot.trustedUntil = now + udpPatience
		case failed && !due(failedAt+closingTime):
			slot.trustedUntil, slot.probeAt, slot.unanswered = min(slot.trustedUntil, now), failedAt+closingTime, 1
		case slot.gateway != k.Self && s.Idle && slot.unanswered == 0 && slot.asked:
			// Its connections only linger. It is asked again once one is used.
			slot.trustedUntil = now + udpPatience
		case slot.gateway != k.Self && due(slot.probeAt):
			out.Probes, slot.probeAt = append(out.Probes, slot.gateway), now+probeRetry<<min(slot.unanswered/4, 2)
			slot.unanswered, slot.asked = slot.unanswered+1, true
			due(slot.probeAt)
		}
		if away && !slot.doomed && due(max(slot.leftAt, slot.trustedUntil-udpPatience)+tcpPatience) {
			slot.doomed, k.censusAt = true, now
		}
		slot.movedOn = slot.movedOn || away && s.Restless && s.Gateway != 0 && slot.gateway != k.Self
		left, urgent = left || away, urgent || away && (slot.doomed || slot.unanswered > 0 || slot.leftAt >= k.countedAt)
		next.Bindings = append(next.Bindings,
			policy.Binding{Mark: tcp, Gateway: slot.gateway, Taken: away && !slot.doomed},
			policy.Binding{Mark: udp, Gateway: slot.gateway, Taken: away && !slot.movedOn && !due(slot.trustedUntil)})
	}
	if left && due(k.censusAt) && (!s.Idle || urgent || due(k.countedAt+idleCensusInterval)) {
		out.Count, k.censusAt, k.countedAt = true, now+censusInterval, now
		due(k.censusAt)
	}
	out.Steering, out.Changed, k.steering = next, !next.Equal(k.steering), next
	return out
}

// follow notes a change of gateway, and gives the new one a slot.
func (k *Keeper) follow(now clock.Instant, s Situation) {
	if s.Gateway == k.present {
		return
	}
	if old := k.slotOf(k.present); old != nil {
		old.unanswered, old.asked = 0, false
		old.leftAt, old.probeAt, old.trustedUntil, k.censusAt = now, now, 0, now+probeInterval
		// After a failure, UDP takes the new gateway at once. Only a planned move leaves a gateway that surely works.
		if s.Planned {
			old.trustedUntil = now + 3*probeRetry
		} else if s.Gateway == 0 {
			old.probeAt = now + probeRetry // most repairs are over by then, and keep the gateway
		}
	}
	if k.present = s.Gateway; s.Gateway == 0 {
		return
	}
	chosen := k.slotOf(s.Gateway)
	if chosen == nil {
		// Starting from the id makes a restarted agent likely to read its old marks rightly.
		for n := range slots {
			if other := &k.slots[(int(uint64(s.Gateway)%uint64(slots))+n)%slots]; chosen == nil || chosen.gateway != 0 && (other.gateway == 0 || other.leftAt < chosen.leftAt) {
				chosen = other
			}
		}
	}
	*chosen = slot{gateway: s.Gateway}
}

func (k *Keeper) slotOf(gateway wire.NodeID) *slot {
	if i := slices.IndexFunc(k.slots[:], func(s slot) bool { return s.gateway == gateway }); i >= 0 && gateway != 0 {
		return &k.slots[i]
	}
	return nil
}

// ProbeTag names a gateway in a probe.
func ProbeTag(gateway wire.NodeID) wire.Tag { return wire.Tag(gateway>>32 | 1) }

// Answered takes a probe that has come back.
func (k *Keeper) Answered(now clock.Instant, answer wire.Answer) {
	for i := range k.slots {
		if s := &k.slots[i]; s.gateway != 0 && ProbeTag(s.gateway) == answer.Via && !s.doomed && now-answer.Sent < udpPatience {
			s.trustedUntil, s.probeAt, s.unanswered = now+udpPatience, now+probeInterval, 0
			if s.onlyTCP {
				s.probeAt = now + tcpProbeInterval
			}
		}
	}
}
