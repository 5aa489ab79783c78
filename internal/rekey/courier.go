package rekey

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Instant is the time since the agent started.
type Instant = time.Duration

const never Instant = math.MaxInt64

const (
	// A router that is cut off from the controller asks when it hears a neighbour that it cannot use, ever less often.
	firstAskGap = 250 * time.Millisecond
	lastAskGap  = 4 * time.Second
	// It also asks now and then if it hears none, as a neighbour may speak only when spoken to.
	idleAskGap = 30 * time.Second
	// memory is how long a courier remembers a key request, or a place that hellos go to.
	memory = 10 * time.Second

	// Whoever has an old token can send key requests, so they get a small part of the control channel.
	maxCarried = 32
	carryBurst = 8
	carryGap   = 500 * time.Millisecond
	// repeatGap is the least time between the key requests of one neighbour.
	repeatGap = time.Second
)

// Letter is a key request to send to a neighbour, or to all on an interface.
type Letter[Hop comparable] struct {
	To         Hop
	KeyRequest wire.KeyRequest
}

// Courier sends a router's own key requests while it is cut off from the controller, and runs its neighbours' while it
// is not. Routers that return together so catch up one after the other, outwards from the mesh.
type Courier[Hop comparable] struct {
	own    wire.KeyRequest
	box    wire.ReplyBox
	outbox []Letter[Hop]

	inReach        bool
	greeted        []greeting[Hop]
	askAt, askedAt Instant
	askGap         time.Duration
	// wanted is the offset of the piece of the manifest that the controller has asked for, through that neighbour.
	wanted   *uint16
	wantedBy Hop

	carried   []carried[Hop]
	paidUntil Instant
}

type greeting[Hop comparable] struct {
	to Hop
	at Instant
}

// carried is the latest key request from one neighbour.
type carried[Hop comparable] struct {
	from            Hop
	keyRequest      wire.KeyRequest
	heardAt, freeAt Instant
	waiting         bool
}

// NewCourier returns the courier of one run of an agent, which is not yet in reach of its controller.
func NewCourier[Hop comparable](key wire.PrivateKey, boot wire.BootID, controller wire.PublicKey) (*Courier[Hop], error) {
	box, err := wire.NewReplyBox(key, controller, boot)
	return &Courier[Hop]{own: wire.KeyRequest{From: key.Public(), Boot: boot}, box: box, askAt: idleAskGap}, err
}

// SetInReach says whether the router's control channel works.
func (c *Courier[Hop]) SetInReach(now Instant, inReach bool) {
	if inReach != c.inReach {
		c.inReach, c.askAt, c.askGap = inReach, now+idleAskGap, 0
	}
}

// Greeted notes where a hello went. The router's own key requests go to the same places.
func (c *Courier[Hop]) Greeted(now Instant, to Hop) {
	c.greeted = append(slices.DeleteFunc(c.greeted, func(g greeting[Hop]) bool { return g.to == to || now-g.at > memory }), greeting[Hop]{to, now})
}

// HeardOutsider notes a datagram that the router's keys do not open, or one from a revoked router.
func (c *Courier[Hop]) HeardOutsider(now Instant) {
	if now-c.askedAt > memory {
		c.askGap = 0
	}
	c.askAt = min(c.askAt, c.askedAt+c.askGap)
}

// Receive takes a key request from a neighbour. It returns the reply, if that is for this router.
func (c *Courier[Hop]) Receive(now Instant, from Hop, keyRequest wire.KeyRequest) (_ wire.Reply, mine bool) {
	if keyRequest.From == c.own.From {
		reply, err := c.box.Open(keyRequest.Reply)
		if err == nil && reply.Wanted != nil {
			c.wanted, c.wantedBy = reply.Wanted, from
		}
		return reply, err == nil
	}
	if len(keyRequest.Reply) == 0 {
		c.carry(now, from, keyRequest)
	}
	return wire.Reply{}, false
}

func (c *Courier[Hop]) carry(now Instant, from Hop, keyRequest wire.KeyRequest) {
	i := slices.IndexFunc(c.carried, func(e carried[Hop]) bool { return e.from == from })
	if i < 0 {
		if len(c.carried) == maxCarried {
			c.carried = slices.Delete(c.carried, 0, 1)
		}
		i, c.carried = len(c.carried), append(c.carried, carried[Hop]{from: from})
	}
	c.carried[i] = carried[Hop]{from: from, keyRequest: keyRequest, heardAt: now, freeAt: c.carried[i].freeAt, waiting: true}
}

// Return takes a key request back from the controller.
func (c *Courier[Hop]) Return(answered wire.KeyRequest) {
	for _, e := range c.carried {
		if e.keyRequest.From == answered.From && e.keyRequest.Boot == answered.Boot {
			c.outbox = append(c.outbox, Letter[Hop]{e.from, answered})
		}
	}
}

// Step returns what to send, and when to step again. Call it after any other method.
// The neighbours are those with working links, the most needed first.
func (c *Courier[Hop]) Step(now Instant, h *Holder, neighbours func() []wire.NodeID) (letters []Letter[Hop], toController []wire.KeyRequest, wake Instant) {
	c.carried = slices.DeleteFunc(c.carried, func(e carried[Hop]) bool { return now-e.heardAt > memory })
	if c.inReach {
		toController, wake = c.forward(now)
	} else {
		wake = c.ask(now, h, neighbours)
	}
	letters, c.outbox, c.wanted = c.outbox, nil, nil
	return letters, toController, wake
}

func (c *Courier[Hop]) ask(now Instant, h *Holder, neighbours func() []wire.NodeID) (wake Instant) {
	request, manifest := c.own, &h.grant.Manifest
	if request.Holding = h.Holding(); !manifest.Unsure {
		request.Edition = manifest.Edition
	}
	if c.wanted != nil {
		answer := request
		answer.Piece = manifest.Piece(*c.wanted)
		c.outbox = append(c.outbox, Letter[Hop]{c.wantedBy, answer})
	}
	if now >= c.askAt {
		all := neighbours()
		request.Neighbours = all[:min(len(all), wire.MaxNamedNeighbours)]
		for _, g := range c.greeted {
			c.outbox = append(c.outbox, Letter[Hop]{g.to, request})
		}
		c.askedAt, c.askAt, c.askGap = now, now+idleAskGap, min(max(2*c.askGap, firstAskGap), lastAskGap)
	}
	return c.askAt
}

// forward serves first the neighbour that was served longest ago.
func (c *Courier[Hop]) forward(now Instant) (keyRequests []wire.KeyRequest, wake Instant) {
	for {
		var next *carried[Hop]
		for i := range c.carried {
			if e := &c.carried[i]; e.waiting && (next == nil || e.freeAt < next.freeAt) {
				next = e
			}
		}
		if next == nil {
			return keyRequests, never
		}
		if at := max(next.freeAt, c.paidUntil-(carryBurst-1)*carryGap); at > now {
			return keyRequests, at
		}
		next.waiting, next.freeAt, c.paidUntil = false, now+repeatGap, max(c.paidUntil, now)+carryGap
		keyRequests = append(keyRequests, next.keyRequest)
	}
}
