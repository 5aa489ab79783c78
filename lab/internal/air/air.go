// Package air is one shared radio channel, in virtual time. A frame takes airtime, in which no
// neighbour of its sender or its receiver may start another. Unicast is retried and multicast is
// not, queues fill, and links fade. Nothing collides, and there is no aggregation or rate control.
package air

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// The timing is that of 802.11a at fixed rates.
const (
	unicastMbit, multicastMbit = 24, 6
	// A turn is the wait, the mean backoff and the preamble. An acknowledgement follows unicast.
	turn, acknowledgement = 122 * time.Microsecond, 44 * time.Microsecond
	framing               = 22
	attempts              = 7

	// Users' flows share buckets, which take turns. Control frames have one of their own, which goes first.
	buckets, bucketLimit = 32, 48
)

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

	tries int
}

// Airtime is how long a radio has had to keep quiet, or has sent.
type Airtime struct{ Control, Users time.Duration }

// Channel is not safe for concurrent use.
type Channel struct {
	// Deliver is called for each radio that receives a frame.
	Deliver func(to int, f *Frame)

	random *rand.Rand
	now    time.Duration
	radios []radio
	// waiting have a frame, the longest wait first. The frames of sending are on the air.
	waiting, sending []*radio
	// Each link fades for about fadeSpan in each fadeGap.
	fadeGap, fadeSpan time.Duration
}

type radio struct {
	links   map[int]*link
	queues  [1 + buckets][]*Frame
	bucket  int
	current *Frame
	// quietUntil is when the last frame that it hears ends, and doneAt when its own does.
	quietUntil, doneAt time.Duration
	airtime            Airtime
}

type link struct {
	delivery           float64
	fadeStart, fadeEnd time.Duration
}

// New returns a channel with radios that are all out of range.
func New(radios int, seed uint64) *Channel {
	c := &Channel{random: rand.New(rand.NewPCG(seed, 0)), radios: make([]radio, radios)}
	for i := range c.radios {
		c.radios[i].links = map[int]*link{}
	}
	return c
}

// SetLink gives the chance that one attempt arrives. The radios then disturb each other, even if it is zero.
func (c *Channel) SetLink(a, b int, delivery float64) {
	l := cmp.Or(c.radios[a].links[b], &link{})
	l.delivery, c.radios[a].links[b], c.radios[b].links[a] = delivery, l, l
}

// SetFades makes each link drop out at random, for a mean span in each mean gap. Zeros end that.
func (c *Channel) SetFades(gap, span time.Duration) {
	c.fadeGap, c.fadeSpan = gap, span
	for _, r := range c.radios {
		for _, l := range r.links {
			l.fadeStart, l.fadeEnd = c.now, c.now
		}
	}
}

// Airtime is a radio's so far.
func (c *Channel) Airtime(radio int) Airtime { return c.radios[radio].airtime }

// Send queues a frame as of the last advance, or drops it if its queue is full.
func (c *Channel) Send(f *Frame) {
	r := &c.radios[f.From]
	queue := &r.queues[0]
	if !f.Control {
		queue = &r.queues[1+f.Flow%buckets]
	}
	if len(*queue) < bucketLimit {
		*queue = append(*queue, f)
	}
	if r.current == nil {
		c.contend(r)
	}
}

// contend has a radio wait its turn, with its next frame if it has none to retry.
func (c *Channel) contend(r *radio) {
	for n := 0; r.current == nil && n <= buckets; n++ {
		queue := &r.queues[0]
		if n > 0 {
			r.bucket = r.bucket%buckets + 1
			queue = &r.queues[r.bucket]
		}
		if len(*queue) > 0 {
			r.current, *queue = (*queue)[0], (*queue)[1:]
		}
	}
	if r.current != nil {
		c.waiting = append(c.waiting, r)
	}
}

// Advance runs the channel up to a time, and returns when it next has something to do.
func (c *Channel) Advance(until time.Duration) time.Duration {
	for {
		c.waiting = slices.DeleteFunc(c.waiting, c.begin)
		if len(c.sending) == 0 {
			c.now = until
			return Never
		}
		r := slices.MinFunc(c.sending, func(a, b *radio) int { return cmp.Compare(a.doneAt, b.doneAt) })
		if r.doneAt > until {
			c.now = until
			return r.doneAt
		}
		c.now, c.sending = r.doneAt, slices.DeleteFunc(c.sending, func(other *radio) bool { return other == r })
		c.finish(r)
	}
}

// begin puts a radio's frame on the air, if both ends are quiet.
func (c *Channel) begin(r *radio) bool {
	f, receiver := r.current, r
	if r.links[f.To] != nil {
		receiver = &c.radios[f.To]
	}
	if max(r.quietUntil, receiver.quietUntil) > c.now {
		return false
	}
	span := turn + time.Duration(f.Size+framing)*8*time.Microsecond/multicastMbit
	if f.To != Everyone {
		span = turn + acknowledgement + time.Duration(f.Size+framing)*8*time.Microsecond/unicastMbit
	}
	r.doneAt, c.sending = c.now+span, append(c.sending, r)
	silence := func(other *radio) {
		if other.quietUntil = max(other.quietUntil, r.doneAt); f.Control {
			other.airtime.Control += span
		} else {
			other.airtime.Users += span
		}
	}
	silence(r)
	for i := range r.links {
		silence(&c.radios[i])
	}
	for i := range receiver.links {
		if i != f.From && r.links[i] == nil {
			silence(&c.radios[i])
		}
	}
	return true
}

func (c *Channel) finish(r *radio) {
	f := r.current
	f.tries++
	r.current = nil
	switch {
	case f.To == Everyone:
		for to, l := range r.links {
			if c.arrives(l) {
				c.Deliver(to, f)
			}
		}
	case c.arrives(r.links[f.To]):
		c.Deliver(f.To, f)
	case f.tries < attempts:
		r.current = f
	}
	c.contend(r)
}

func (c *Channel) arrives(l *link) bool {
	if l == nil {
		return false
	}
	for c.fadeGap > 0 && c.now >= l.fadeEnd {
		l.fadeStart = l.fadeEnd + time.Duration(c.random.ExpFloat64()*float64(c.fadeGap))
		l.fadeEnd = l.fadeStart + time.Duration(c.random.ExpFloat64()*float64(c.fadeSpan))
	}
	faded := c.now >= l.fadeStart && c.now < l.fadeEnd
	return !faded && c.random.Float64() < l.delivery
}
