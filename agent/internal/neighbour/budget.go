package neighbour

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

// Worth says how much a datagram matters.
type Worth uint8

const (
	// Spare is for what carries no packets. It waits for all else.
	Spare Worth = iota
	// Upkeep keeps a working mesh in good order.
	Upkeep
	// Doubt asks whether a link in use still works. It may borrow a little, and each greater worth twice as much.
	Doubt
	// Repair finds out whether packets are getting lost, and which neighbour would do instead.
	Repair
	// Vital keeps a parent, puts routes right, or answers a neighbour. To hold it back would only bring more talk.
	Vital
)

const (
	// MostShare is the most of the time that one interface takes, beside its routine hellos. Half of it only repays what repairs have borrowed.
	MostShare = 0.03
	// MostBurst is how far ahead of its share it can get, but for the last datagram.
	MostBurst = savings + credit

	savings, credit = 50 * time.Millisecond, 150 * time.Millisecond
	// headroom in the savings is left to what cannot borrow, and to what is vital.
	headroom = 5 * time.Millisecond
)

// Budget is a token bucket of airtime. The zero value is full.
type Budget struct {
	share float64
	at    clock.Instant
	// spent comes out of the savings, and owed out of the credit.
	spent, owed time.Duration
}

// shareOf divides the air by work. A router keeps up its own place and answers its children. Those add
// up to twice the routers in earshot, so between them they take twice MostShare, however many they are.
func shareOf(heard, children int) float64 {
	return MostShare * float64(1+min(children, heard)) / float64(1+heard)
}

func (b *Budget) setShare(now clock.Instant, share float64) {
	if share != b.share {
		b.earn(now)
		b.share = share
	}
}

// earn gives the savings and the debt an income each, so that a repair does not stop all else. What the savings cannot hold repays debt too.
func (b *Budget) earn(now clock.Instant) {
	income := time.Duration(b.share / 2 * float64(now-b.at))
	b.at, b.spent, b.owed = now, max(b.spent-income, 0), max(b.owed-income-max(income-b.spent, 0), 0)
}

// readyAt is when something of this worth may be sent, if nothing else is.
func (b *Budget) readyAt(now clock.Instant, worth Worth) clock.Instant {
	b.earn(now)
	lacking := b.spent - savings
	if worth != Upkeep && worth != Vital {
		lacking += headroom
	}
	if worth >= Doubt {
		lacking = min(lacking, b.owed-creditFor(worth))
	} else {
		lacking += max(b.owed-creditFor(Repair), 0) // in deep debt, the savings are for what is vital
	}
	if lacking <= 0 {
		return now
	}
	return now + time.Duration(2*float64(lacking)/b.share) + time.Millisecond
}

// ample reports whether the savings are nearly full, and nothing is owed.
func (b *Budget) ample(now clock.Instant) bool {
	b.earn(now)
	return b.spent < headroom && b.owed == 0
}

func creditFor(worth Worth) time.Duration { return credit >> (Vital - worth) }

func (b *Budget) charge(now clock.Instant, price time.Duration, worth Worth) {
	b.earn(now)
	if worth >= Doubt && b.spent+price > savings-2*headroom && b.owed <= creditFor(worth) {
		b.owed += price
	} else {
		b.spent += price
	}
}
