package core

import (
	"errors"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// Grant is the router's keys and manifest. It is reported only once the edge has tried to store it.
type Grant struct {
	wire.Grant
	// Err is why it could not be stored.
	Err     error
	holding wire.Holding
}

// keys follows the mesh's key through rotations.
type keys struct {
	holder   *rekey.Holder
	courier  *rekey.Courier[neighbour.Hop]
	reported Grant
	// planned are the routers that the last plan revokes, and shunned all that are revoked.
	planned, shunned []wire.NodeID
	// refusal is the controller's last reason for giving no key.
	refusal string
}

func (c *Core) openKeys() (err error) {
	k := &c.keys
	k.holder = rekey.NewHolder(c.config.Token, c.self.ID, c.config.Stored)
	k.reported = k.latest()
	c.node.SetRevoked(0, k.shun(nil))
	k.courier, err = rekey.NewCourier[neighbour.Hop](c.config.Key, c.self.Boot, c.config.Token.Controller)
	return err
}

func (k *keys) latest() Grant { return Grant{Grant: k.holder.Grant(), holding: k.holder.Holding()} }

// Stored is the grant that reports speak of.
func (c *Core) Stored() wire.Grant { return c.keys.reported.Grant }

// SetStored lets a grant be reported, even one that could not be stored: after a restart, the router can ask for it.
func (c *Core) SetStored(grant Grant) { c.keys.reported = grant }

// SetGrant takes one from the controller.
func (c *Core) SetGrant(now clock.Instant, grant wire.Grant) {
	if c.keys.holder.Take(grant) {
		c.followHolder(now)
	}
}

// SetKeyReply takes a neighbour's request back from the controller.
func (c *Core) SetKeyReply(answered wire.KeyRequest) { c.keys.courier.Return(answered) }

// followHolder puts a new key, range or revocation into force.
func (c *Core) followHolder(now clock.Instant) {
	grant := c.keys.latest()
	c.pending.Grant = &grant
	c.node.SetRevoked(now, c.keys.shun(c.keys.planned))
	if ranges := grant.Keys.Ranges; !slices.Equal(ranges, c.host.Ranges) {
		c.setHost(now, c.host.Next(func(s *settings.Settings) { s.SetRanges(ranges) }), c.host.All)
	}
}

// shun returns all the routers that are revoked, given those that a plan lists.
func (k *keys) shun(planned []wire.NodeID) []wire.NodeID {
	k.planned, k.shunned = planned, k.holder.Revoked(planned)
	return k.shunned
}

// overhear looks in each datagram for a key request, or for a sign that this router's keys are out of date.
func (c *Core) overhear(now clock.Instant, in Arrival) {
	k := &c.keys
	switch {
	case in.KeyRequest != nil:
		if reply, mine := k.courier.Receive(now, in.From, *in.KeyRequest); mine {
			if k.refusal = reply.Refusal; k.holder.TakeReply(reply) {
				c.followHolder(now)
			}
		}
	case errors.Is(in.Err, wire.ErrWrongToken), in.Packet != nil && in.Multicast && slices.Contains(k.shunned, in.Packet.From.ID):
		k.courier.HeardOutsider(now)
	}
}

func (c *Core) carryKeyRequests(now clock.Instant, out *Output) {
	k := &c.keys
	for _, d := range out.Datagrams {
		if d.Packet.Hello != nil {
			k.courier.Greeted(now, d.Hop)
		}
	}
	// A channel through the mesh seems open long after the router has been cut off.
	inReach := c.channel.Connected && (c.channel.Direct || c.status.Proxy != 0)
	if k.courier.SetInReach(now, inReach); inReach {
		k.refusal = ""
	}
	letters, requests, wake := k.courier.Step(now, k.holder, c.neighbours)
	out.KeyLetters = slices.DeleteFunc(letters, func(l rekey.Letter[neighbour.Hop]) bool {
		return !c.node.SpendOnKeyRequest(now, l.To, l.KeyRequest.Size())
	})
	out.KeyRequests = requests
	out.wakeBy(wake)
}

// neighbours has those in the trees first.
func (c *Core) neighbours() (ids []wire.NodeID) {
	for _, used := range [...]bool{true, false} {
		for _, l := range c.status.Links {
			if l.Used() == used && !slices.Contains(ids, l.Neighbour) {
				ids = append(ids, l.Neighbour)
			}
		}
	}
	return ids
}

func (c *Core) keyProblems() (all []string) {
	k := &c.keys
	for _, p := range c.host.Withheld {
		all = append(all, "--prefix "+p.String()+" is outside the mesh's ranges, and is not announced until the controller sends one that holds it")
	}
	if k.reported.Err != nil {
		all = append(all, "cannot store the mesh key, so a restart needs the controller: "+k.reported.Err.Error())
	}
	if k.refusal != "" {
		all = append(all, "the controller withholds the mesh key: "+k.refusal)
	}
	return all
}
