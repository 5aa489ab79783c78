package share

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

// A round of polls is a wave. It goes down each link of a gateway's tree that users' packets cross, with the routers'
// ceilings, and comes back with what they use and how long it queued on each link. That takes two frames a link.

// Forest is the router's place in it.
type Forest interface {
	Children() []protocol.Child
	Towards(wire.NodeID) neighbour.Hop
	SendAmongUsers(clock.Instant, neighbour.Hop, *wire.Packet, neighbour.Worth) bool
}

// poller takes one router's part in the rounds.
type poller struct {
	forest Forest
	round  uint8
	// The round is open from beganAt until every child has answered, or endAt has come. At a gateway it has no parent.
	open           bool
	parent         neighbour.Hop
	beganAt, endAt clock.Instant
	unanswered     []question
	// found has yet to be passed on. What comes late, or does not fit, goes with the next round.
	found []wire.Usage
	hosts []wire.Host
}

type question struct {
	protocol.Child
	at clock.Instant
}

// begin polls the children whose links are in use, or who have ceilings to be told of.
func (p *poller) begin(now clock.Instant, parent neighbour.Hop, poll wire.Poll, inUse func(neighbour.Hop) bool) {
	children := p.forest.Children()
	for _, q := range p.unanswered {
		// A round that follows hard on a delayed one has not given the child its time.
		if now-q.at >= patience && slices.ContainsFunc(children, func(c protocol.Child) bool { return c.Hop == q.Hop }) {
			p.note(wire.Usage{Router: q.ID, Unanswered: true})
		}
	}
	wait := min(poll.Patience, patience)
	p.round, p.open, p.parent, p.beganAt, p.endAt, p.unanswered = poll.Round, true, parent, now, now+wait, nil
	for _, child := range children {
		onward := &wire.Poll{Round: poll.Round, Patience: wait * 3 / 4, Partial: poll.Partial}
		for _, c := range poll.Ceilings {
			if p.forest.Towards(c.Router) == child.Hop {
				onward.Ceilings = append(onward.Ceilings, c)
			}
		}
		if len(onward.Ceilings) == 0 && !inUse(child.Hop) {
			continue
		}
		if count := len(onward.Ceilings); count > wire.MaxPolled {
			turn := int(poll.Round) * wire.MaxPolled % count
			onward.Ceilings, onward.Partial = slices.Concat(onward.Ceilings[turn:], onward.Ceilings[:turn])[:wire.MaxPolled], true
		}
		if p.forest.SendAmongUsers(now, child.Hop, &wire.Packet{Poll: onward}, neighbour.Doubt) {
			p.unanswered = append(p.unanswered, question{child, now})
		}
	}
}

func (p *poller) hear(now clock.Instant, from neighbour.Hop, tally wire.Tally) {
	i := slices.IndexFunc(p.unanswered, func(q question) bool { return q.Hop == from })
	if i < 0 || tally.Round != p.round {
		return
	}
	q := p.unanswered[i]
	p.unanswered = slices.Delete(p.unanswered, i, i+1)
	p.carry(tally.Hosts)
	for _, u := range tally.Usages {
		if u.Router == q.ID {
			u.Queueing = uint16(min(max(now-q.at-tally.Held-q.Rest, 0), wire.MostQueueing) / time.Millisecond)
		}
		p.note(u)
	}
}

// carry drops what does not fit, as its router will name it again.
func (p *poller) carry(hosts []wire.Host) {
	p.hosts = append(p.hosts, hosts[:min(len(hosts), wire.MaxShared-len(p.hosts))]...)
}

// note keeps one entry for each router, with its latest traffic and its worst delay.
func (p *poller) note(u wire.Usage) {
	i := slices.IndexFunc(p.found, func(other wire.Usage) bool { return other.Router == u.Router })
	switch {
	case i < 0 && len(p.found) < wire.MaxShared:
		p.found = append(p.found, u)
	case i < 0:
	case u.Unanswered:
		p.found[i].Queueing = uint16(u.Delay() / time.Millisecond)
	default:
		u.Queueing = max(u.Queueing, uint16(p.found[i].Delay()/time.Millisecond))
		p.found[i] = u
	}
}

// end closes a round that is over. It answers the parent, or at a gateway returns what was found.
func (p *poller) end(now clock.Instant, own wire.Usage) (found []wire.Usage, ended bool) {
	if !p.open || len(p.unanswered) > 0 && now < p.endAt {
		return nil, false
	}
	if p.open = false; p.parent == (neighbour.Hop{}) {
		found, p.found = p.found, nil
		return found, true
	}
	count := min(len(p.found), wire.MaxPolled-1-2*min(len(p.hosts), namedAtOnce))
	named := min(len(p.hosts), (wire.MaxPolled-1-count)/2)
	tally := &wire.Tally{Round: p.round, Held: now - p.beganAt, Usages: append([]wire.Usage{own}, p.found[:count]...), Hosts: p.hosts[:named:named]}
	p.found, p.hosts = slices.Delete(p.found, 0, count), p.hosts[named:]
	p.forest.SendAmongUsers(now, p.parent, &wire.Packet{Tally: tally}, neighbour.Repair) // silence would be taken for a queue
	return nil, false
}
