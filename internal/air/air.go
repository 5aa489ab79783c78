// Package air is one 802.11 channel, in virtual time. Radios that hear each other take turns, with random backoff.
// Those that do not are hidden from each other, and their frames collide. A frame arrives if its signal stands far
// enough above noise and interference for its rate. Unicast is retried at falling rates, multicast goes once at the
// lowest, queues fill, and links fade. There is no aggregation and no RTS.
package air

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// The timing is that of 802.11a with EDCA, in which control frames go as voice.
const (
	slot                      = 9 * time.Microsecond
	preamble, acknowledgement = 20 * time.Microsecond, 60 * time.Microsecond
	framing                   = 24
	attempts                  = 7
)

// access is how a class of frames contends: a fixed wait, and then a number of slots from a window that doubles with each retry.
type access struct {
	wait                    time.Duration
	leastWindow, mostWindow int
}

var voice, bestEffort = access{34 * time.Microsecond, 4, 8}, access{43 * time.Microsecond, 16, 1024}

// Never is when an idle channel next needs to advance.
const Never = time.Duration(math.MaxInt64)

// Everyone is the receiver of a multicast.
const Everyone = -1

// Frame is one to send.
type Frame struct {
	From, To int
	Size     int
	// Control frames go first. Flow tells the others apart.
	Control bool
	Flow    uint32
	// Data is handed on untouched.
	Data []byte

	tries    int
	queuedAt time.Duration
	// delivered keeps a frame whose acknowledgement was lost from arriving twice.
	delivered bool
}

// Airtime is how long frames were on the air.
type Airtime struct{ Control, Users time.Duration }

// Channel is not safe for concurrent use.
type Channel struct {
	// Deliver is called for each radio that receives a frame. It may send others.
	Deliver func(to int, f *Frame)

	random *rand.Rand
	now    time.Duration
	radios []*radio
	// active have a frame.
	active []*radio
	// Each link fades for about fadeSpan in each fadeGap.
	fadeGap, fadeSpan time.Duration
}

type radio struct {
	index int
	links []*link
	queues
	// jamming is the power, in milliwatts, of interference from outside the mesh.
	jamming float64

	current *Frame
	// backoff is what is left to wait once the air is free. dueAt is when the frame starts, or ends if sending.
	backoff, dueAt time.Duration
	sending        bool
	rate           int
	// sensed counts the frames on the air that it can hear, and incoming holds all that reach it.
	sensed   int
	incoming []*link
	sent     Airtime
}

// New returns a channel with radios that are all out of range.
func New(radios int, seed uint64) *Channel {
	c := &Channel{random: rand.New(rand.NewPCG(seed, 0))}
	for i := range radios {
		c.radios = append(c.radios, &radio{index: i})
	}
	return c
}

// Sent is a radio's own airtime so far.
func (c *Channel) Sent(radio int) Airtime { return c.radios[radio].sent }

// Heard adds that of the radios in earshot.
func (c *Channel) Heard(radio int) Airtime {
	sum := c.Sent(radio)
	for _, l := range c.radios[radio].links {
		if l.Signal >= Earshot {
			sum.Control, sum.Users = sum.Control+l.to.sent.Control, sum.Users+l.to.sent.Users
		}
	}
	return sum
}

// Send queues a frame as of the last advance, or drops it if its queue is full.
func (c *Channel) Send(f *Frame) {
	r := c.radios[f.From]
	if r.push(f, c.now); r.current == nil {
		r.current, c.active = r.pop(c.now), append(c.active, r)
		c.contend(r)
	}
}

func (r *radio) access() access {
	if r.current.Control {
		return voice
	}
	return bestEffort
}

func (c *Channel) contend(r *radio) {
	a := r.access()
	r.backoff, r.dueAt = time.Duration(c.random.IntN(min(a.leastWindow<<r.current.tries, a.mostWindow)))*slot, Never
	c.resume(r)
}

// resume lets a radio that waits for its turn count on, if the air is free.
func (c *Channel) resume(r *radio) {
	if r.current != nil && r.sensed == 0 && r.dueAt == Never {
		r.dueAt = c.now + r.access().wait + r.backoff
	}
}

// Advance runs the channel up to a time, and returns when it next has something to do.
func (c *Channel) Advance(until time.Duration) time.Duration {
	for {
		var next *radio
		dueAt := Never
		for _, r := range c.active {
			if r.dueAt < dueAt {
				next, dueAt = r, r.dueAt
			}
		}
		if dueAt > until {
			c.now = until
			return dueAt
		}
		if c.now = dueAt; next.sending {
			c.finish(next)
		} else {
			c.begin(next)
		}
	}
}

// begin puts a radio's frame on the air.
func (c *Channel) begin(r *radio) {
	f := r.current
	r.rate = 0
	if l := r.linkTo(f.To); l != nil {
		r.rate = l.rateFor(f.tries)
	}
	span := preamble + time.Duration(float64(f.Size+framing)*8/rates[r.rate].mbit*float64(time.Microsecond))
	if f.Control {
		r.sent.Control += span
	} else {
		r.sent.Users += span
	}
	if f.To != Everyone {
		span += acknowledgement
	}
	r.sending, r.dueAt = true, c.now+span
	for _, l := range r.incoming {
		l.interference = math.Inf(1) // a radio that sends hears nothing
	}
	for _, l := range r.links {
		c.reach(l)
	}
}

// reach starts a frame's arrival over a link.
func (c *Channel) reach(l *link) {
	to := l.to
	l.level = l.Signal + scatter*c.random.NormFloat64()
	l.power, l.interference, l.sensed = milliwatts(l.level), 0, l.level >= Earshot
	to.incoming = append(to.incoming, l)
	total := to.jamming
	for _, other := range to.incoming {
		total += other.power
	}
	for _, other := range to.incoming {
		other.interference = max(other.interference, total-other.power)
	}
	if to.sending {
		l.interference = math.Inf(1)
	}
	if !l.sensed {
		return
	}
	// One whose turn comes within a slot cannot notice in time.
	if to.sensed++; to.current != nil && !to.sending && to.dueAt != Never && to.dueAt >= c.now+slot {
		to.backoff, to.dueAt = min(to.backoff, (to.dueAt-c.now).Truncate(slot)), Never
	}
}

func (c *Channel) finish(r *radio) {
	var (
		f            = r.current
		receivers    []int
		acknowledged bool
	)
	for _, l := range r.links {
		to := l.to
		to.incoming = slices.DeleteFunc(to.incoming, func(other *link) bool { return other == l })
		if l.sensed {
			to.sensed--
			c.resume(to)
		}
		if f.To != Everyone && f.To != to.index {
			continue
		}
		arrives := c.arrives(l, r.rate, f.Size)
		if arrives && !f.delivered {
			receivers = append(receivers, to.index)
		}
		if f.To != Everyone {
			f.delivered, acknowledged = f.delivered || arrives, arrives && c.acknowledges(l)
			l.learn(r.rate, f.tries, acknowledged)
		}
	}
	if r.sending, f.tries = false, f.tries+1; acknowledged || f.To == Everyone || f.tries == attempts {
		r.current = r.pop(c.now)
	}
	if r.current != nil {
		c.contend(r)
	} else {
		c.active = slices.DeleteFunc(c.active, func(other *radio) bool { return other == r })
	}
	for _, to := range receivers {
		c.Deliver(to, f)
	}
}
