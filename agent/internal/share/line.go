package share

import (
	"cmp"
	"math"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/internal/wire"
)

// A modem's queue is long, and first come, first served. So a gateway passes a little less than its line can, and the
// queue forms where it is fair. The stated capacity may be wrong or missing, so the round trip of the uplink's checks corrects it.
const (
	// headroom is the part of the stated capacity that is used.
	headroom = 0.92
	// Once the line has had a queue for two seconds, each cuts the rate in which that has not shrunk by an eighth, or by draining.
	cut, draining = 0.92, 30 * time.Millisecond
	// Each second without one raises it, and after so many the line is tried with no limit.
	rise, risesToLift = 1.01, 30
	// If the queue outlasts cuts to this part of what the line carried, it is not of the mesh's making, and is excused for a while.
	deepestCut, excuseLife = 0.6, 10 * time.Minute
	// A direction is busy if it carries leastLine Mbit/s, and more than acknowledgements of the other would.
	leastLine, acknowledgements = 0.1, 1.0 / 20
	// For the first hunches seconds of a queue, only one that carries nearPeak of its best is blamed.
	hunches, nearPeak, peakHalfLife = 3, 0.5, 5 * time.Minute
)

// Line is a gateway's uplink.
type Line struct {
	// Index is its interface's, and Capacity in Mbit/s, or zero if unknown.
	Index    int
	Capacity float64
	// Reserve means that it stands in for the first line, of which alone the capacity is stated.
	Reserve bool
	// OwnerShapesDown and OwnerShapesUp mean that somebody else's qdisc does the job.
	OwnerShapesDown, OwnerShapesUp bool
}

type line struct {
	Line
	down, up direction
	readAt   clock.Instant
	// queue is as last read, beyond the delay that is excused, as no cut would mend it.
	queue, excused time.Duration
	excusedUntil   clock.Instant
	// queued counts the seconds on end with a queue.
	queued int
}

type direction struct {
	// rate is zero unless a queue has called for one. It is never cut below floor.
	rate, floor, carried, peak float64
	rises                      int
}

func (l *line) rates() wire.Traffic {
	held := func(d direction, owners bool) float64 {
		switch {
		case owners:
			return 0
		case d.rate == 0 || l.Capacity == 0:
			return max(d.rate, headroom*l.Capacity)
		}
		return min(d.rate, headroom*l.Capacity)
	}
	return wire.Traffic{In: held(l.down, l.OwnerShapesDown), Out: held(l.up, l.OwnerShapesUp)}
}

// follow reports whether the rates have changed.
func (l *line) follow(now Line, s traffic.Second) bool {
	was := l.rates()
	if now != l.Line {
		*l = line{Line: now}
	}
	if l.Index != 0 && s.At != l.readAt {
		l.read(s)
	}
	return l.rates() != was
}

func (l *line) read(s traffic.Second) {
	fade := math.Exp2(-float64(s.At-l.readAt) / float64(peakHalfLife))
	l.readAt, l.down.peak, l.up.peak = s.At, max(fade*l.down.peak, s.Uplink.In), max(fade*l.up.peak, s.Uplink.Out)
	l.down.carried, l.up.carried = s.Uplink.In, s.Uplink.Out
	before := l.queue
	if s.At >= l.excusedUntil {
		l.excused = 0
	}
	if s.Timed {
		l.excused = min(l.excused, s.Queue)
		l.queue = s.Queue - l.excused
	}
	if !s.Timed || l.queue < s.Tolerated {
		l.queued = 0
		l.down.raise()
		l.up.raise()
		return
	}
	if l.queued++; l.queued == 1 || before-l.queue > min(before/8, draining) {
		return
	}
	for _, d := range l.suspects() {
		if !d.lower() {
			l.down.rate, l.up.rate, l.queue = 0, 0, 0
			l.excused, l.excusedUntil = s.Queue, s.At+excuseLife
			return
		}
	}
}

// suspects are the directions that may have the queue, which a round trip does not tell.
// At first that is the one nearest its best, and once the queue has lasted, any that is busy.
func (l *line) suspects() (suspects []*direction) {
	for _, ways := range [...][2]*direction{{&l.down, &l.up}, {&l.up, &l.down}} {
		if d, opposite := ways[0], ways[1]; d.carried >= max(leastLine, acknowledgements*opposite.carried) || d.rate > 0 && d.carried >= cut*d.rate {
			suspects = append(suspects, d)
		}
	}
	if l.queued > hunches {
		return suspects
	}
	if len(suspects) == 2 && l.up.use() > l.down.use() {
		suspects = suspects[1:]
	}
	if len(suspects) == 0 || suspects[0].use() < nearPeak {
		return nil
	}
	return suspects[:1]
}

func (d *direction) use() float64 { return d.carried / d.peak }

func (d *direction) raise() {
	if d.rate, d.rises = d.rate*rise, d.rises+1; d.rises >= risesToLift {
		d.rate = 0
	}
}

// lower returns false if there is no more to cut.
func (d *direction) lower() bool {
	if d.rate == 0 || d.rises > 0 || d.carried < cut*d.rate {
		d.floor = deepestCut * d.carried
	}
	d.rate, d.rises = cut*min(cmp.Or(d.rate, d.carried), d.carried), 0
	return d.rate >= d.floor
}
