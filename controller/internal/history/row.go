// Package history keeps each router's and each used link's past for 30 days, in a file of its own.
//
// It reads the snapshots that the loop publishes, on its own goroutine, so neither it nor its disk can hold up a
// repair. Time is cut into frames, with a row for each subject. Frames add up, so old ones are folded into longer
// ones. Time that is in no frame was not watched, and nothing is ever assumed about it.
package history

import (
	"cmp"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// Subject is a router, which is A alone, or a link, whose end A has the lower id.
type Subject struct {
	A, B wire.NodeID
	Link wire.LinkID
}

// OfRouter returns a router's.
func OfRouter(id wire.NodeID) Subject { return Subject{A: id} }

// OfLink returns a link's.
func OfLink(l *model.Link) Subject {
	return Subject{min(l.A.Router.ID, l.B.Router.ID), max(l.A.Router.ID, l.B.Router.ID), l.ID}
}

// Other returns the end of a link that faces a router.
func (s Subject) Other(id wire.NodeID) wire.NodeID {
	if s.A == id {
		return s.B
	}
	return s.A
}

// State is what a subject is seen to be. A link is online while it is up.
type State uint8

// The states.
const (
	Online State = iota
	Offline
	OutOfReach
	states
)

// Figure is something that is measured while a subject is online. A link's traffic is as its end A sees it.
type Figure uint8

// The figures. A router has the first three, and its cost is that of its path.
const (
	Cost Figure = iota
	In
	Out
	Loss
	RoundTrip // in milliseconds
	Signal
	BitRate
	figures
)

// Tally is what was seen of a subject over some time.
type Tally struct {
	// Seconds has the time in each state.
	Seconds [states]float32
	// means weigh each reading by its seconds.
	means [figures]struct{ value, seconds float32 }
}

// Watched is the seconds in any state.
func (t *Tally) Watched() float32 {
	return t.Seconds[Online] + t.Seconds[Offline] + t.Seconds[OutOfReach]
}

// Mean is false if the figure was never measured.
func (t *Tally) Mean(f Figure) (float64, bool) {
	return float64(t.means[f].value), t.means[f].seconds > 0
}

// Set gives a figure for all the time online.
func (t *Tally) Set(f Figure, value float64) {
	const largest = 65504 // that the file can hold
	t.means[f].value, t.means[f].seconds = float32(min(value, largest)), t.Seconds[Online]
}

// Add takes in another, with its times multiplied by the weight.
func (t *Tally) Add(other *Tally, weight float32) {
	for s := range states {
		t.Seconds[s] += weight * other.Seconds[s]
	}
	for f := range figures {
		if m, seconds := &t.means[f], weight*other.means[f].seconds; seconds > 0 {
			m.seconds += seconds
			m.value += (other.means[f].value - m.value) * (seconds / m.seconds)
		}
	}
}

// Edge is the beginning or the end of a frame.
type Edge uint8

// The edges.
const (
	First Edge = iota
	Last
)

// row refers to other subjects as such, or in the file by their numbers.
type row[Ref comparable] struct {
	Tally
	// Ways has a router's first and last link to its parent, in each tree. A root's is the router itself. Zero is none.
	Ways [len(model.Trees)][2]Ref
}

// Row is one subject's part of a frame.
type Row = row[Subject]

// follow takes in the row that comes next.
func (r *row[Ref]) follow(next *row[Ref], weight float32) {
	r.Add(&next.Tally, weight)
	for t, way := range next.Ways {
		r.Ways[t] = [2]Ref{First: cmp.Or(r.Ways[t][First], way[First]), Last: cmp.Or(way[Last], r.Ways[t][Last])}
	}
}

// grain is an index into grains.
type grain uint8

// grains gives the longest frame of each, and how much watched time has to follow a frame before it moves on to the next, or is dropped.
// Ages are not taken from the clock, so that one which jumps years ahead erases nothing.
var grains = [...]struct{ step, kept time.Duration }{
	{5 * time.Minute, 24 * time.Hour},
	{time.Hour, 7 * 24 * time.Hour},
	{6 * time.Hour, Span},
}

// Span is how far back the history goes.
const Span = 30 * 24 * time.Hour

// header describes a frame.
type header struct {
	// serial gives the frames' true order. Start is only what the clock said.
	serial uint64
	grain  grain
	Start  time.Time
	// Length and Watched were timed by a clock that never jumps. They differ only in a frame that was folded across a gap.
	Length, Watched time.Duration
}

// End is when the frame ended.
func (h *header) End() time.Time { return h.Start.Add(h.Length) }
