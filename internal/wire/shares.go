package wire

import (
	"errors"
	"math"
	"net/netip"
	"time"
)

// Fair shares go round a loop each second. A gateway polls its tree, tells the controller what it found, and is sent ceilings.

const (
	// MaxPolled bounds the routers that one [Poll] or [Tally] names, so that it fits a datagram.
	MaxPolled = 56
	// MaxShared bounds those that one message names, and MaxSharedPrefixes their prefixes.
	MaxShared, MaxSharedPrefixes = 1024, 1536
	// MostQueueing is the longest delay that a [Usage] tells. It also stands for a poll that went unanswered.
	MostQueueing = time.Second
	// CeilingLife is how long a ceiling holds unless it is sent again.
	CeilingLife = 15 * time.Second
)

// Sharing tells a gateway whether to share its line, and among whom. It replaces the one before.
type Sharing struct {
	On bool `cbor:"1,keyasint,omitempty"`
	// Uplink is the capacity in the controller's settings, in Mbit/s. Zero leaves that to the gateway.
	Uplink  float64  `cbor:"2,keyasint,omitempty"`
	Members []Member `cbor:"3,keyasint,omitempty"`
}

// Member is a router in a gateway's tree, or the gateway itself.
type Member struct {
	ID       NodeID         `cbor:"1,keyasint"`
	Weight   float64        `cbor:"2,keyasint"`
	Prefixes []netip.Prefix `cbor:"3,keyasint,omitempty"`
}

// Ceilings replace all that a gateway had. A router that has none may use what it can get.
type Ceilings struct {
	Routers []Ceiling `cbor:"1,keyasint,omitempty"`
}

// Ceiling is the most that a router may download, and upload, in Mbit/s.
type Ceiling struct {
	Router NodeID  `cbor:"1,keyasint"`
	Down   float64 `cbor:"2,keyasint"`
	Up     float64 `cbor:"3,keyasint"`
}

// Usages are what one round of polls found in a gateway's tree.
type Usages struct {
	Routers []Usage `cbor:"1,keyasint,omitempty"`
}

// Usage is what a poll found of one router.
type Usage struct {
	Router NodeID `cbor:"1,keyasint"`
	// Clients is as in a [Report], but of the last second alone. It is unknown if Unanswered.
	Clients Traffic `cbor:"2,keyasint,omitzero"`
	// Queueing is how much longer than at rest the poll took, to the router from its parent and back, in milliseconds.
	Queueing   uint16 `cbor:"3,keyasint,omitempty"`
	Unanswered bool   `cbor:"4,keyasint,omitempty"`
}

// Delay is the queueing, or [MostQueueing] if there was no answer.
func (u Usage) Delay() time.Duration {
	if u.Unanswered {
		return MostQueueing
	}
	return min(time.Duration(u.Queueing)*time.Millisecond, MostQueueing)
}

// Poll goes from a parent in the forest to a child. It and its [Tally] wait in the same queues as users' packets, and so measure them.
type Poll struct {
	Round uint8
	// Patience is how long the child may wait for its own children.
	Patience time.Duration
	// Ceilings are for routers in the child's subtree. Only Up is carried.
	Ceilings []Ceiling
	// Partial means that others have to wait for their turn. Otherwise a router that is not named has no ceiling.
	Partial bool
}

// Tally answers a [Poll].
type Tally struct {
	Round uint8
	// Held is how long the child took to answer.
	Held time.Duration
	// Usages begin with the sender's, whose queueing its parent fills in.
	Usages []Usage
	// Hosts each take the room of two usages.
	Hosts []Host
}

// Host is a client of a router, in bridge mode. It goes no further than the gateway.
type Host struct {
	Router  NodeID
	Address netip.Addr
}

// Rates travel in whole kbit/s.
func (w *writer) rate(mbit float64) { w.number(uint64(math.Round(min(mbit, mostPolledRate) * 1000))) }

func (r *reader) rate() float64 { return float64(r.number(mostPolledRate*1000)) / 1000 }

const mostPolledRate = 200_000

func (w *writer) poll(p *Poll) {
	w.byte(p.Round)
	w.time(p.Patience)
	w.flags(p.Partial)
	w.number(uint64(len(p.Ceilings)))
	for _, c := range p.Ceilings {
		w.fixed64(uint64(c.Router))
		w.rate(c.Up)
	}
}

func (r *reader) poll() *Poll {
	p := &Poll{Round: r.byte(), Patience: r.time()}
	r.flags(&p.Partial)
	p.Ceilings = readList(r, MaxPolled, func() Ceiling { return Ceiling{Router: NodeID(r.fixed64()), Up: r.rate()} })
	return p
}

func (w *writer) tally(t *Tally) {
	w.byte(t.Round)
	w.time(t.Held)
	w.number(uint64(len(t.Usages)))
	for _, u := range t.Usages {
		w.fixed64(uint64(u.Router))
		w.flags(u.Unanswered)
		w.number(uint64(u.Queueing))
		w.rate(u.Clients.In)
		w.rate(u.Clients.Out)
	}
	if len(t.Hosts) > 0 {
		w.number(uint64(len(t.Hosts)))
	}
	for _, h := range t.Hosts {
		w.fixed64(uint64(h.Router))
		w.byte(byte(h.Address.BitLen() / 8))
		*w = append(*w, h.Address.AsSlice()...)
	}
}

func (r *reader) tally() *Tally {
	t := &Tally{Round: r.byte(), Held: r.time(), Usages: readList(r, MaxPolled, func() Usage {
		u := Usage{Router: NodeID(r.fixed64())}
		r.flags(&u.Unanswered)
		u.Queueing, u.Clients = uint16(r.number(math.MaxUint16)), Traffic{r.rate(), r.rate()}
		return u
	})}
	if len(r.rest) > 0 {
		t.Hosts = readList(r, MaxPolled/2, func() Host {
			id := NodeID(r.fixed64())
			address, valid := netip.AddrFromSlice(r.take(int(r.byte())))
			r.bad = r.bad || !valid
			return Host{id, address}
		})
	}
	return t
}

func (m Message) checkShares() error {
	var faults []error
	if s := m.Sharing; s != nil {
		faults = append(faults, atMost("members", len(s.Members), MaxShared), atLeast("uplink capacity", s.Uplink, 0))
		for _, member := range s.Members {
			faults = append(faults, atLeast("weight", member.Weight, 0), atMost("prefixes", len(member.Prefixes), MaxPrefixes))
		}
	}
	if m.Ceilings != nil {
		faults = append(faults, atMost("ceilings", len(m.Ceilings.Routers), MaxShared))
		for _, c := range m.Ceilings.Routers {
			faults = append(faults, Traffic{c.Down, c.Up}.check())
		}
	}
	if m.Usages != nil {
		faults = append(faults, atMost("usages", len(m.Usages.Routers), MaxShared))
		for _, u := range m.Usages.Routers {
			faults = append(faults, u.Clients.check())
		}
	}
	return errors.Join(faults...)
}
