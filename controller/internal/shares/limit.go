package shares

import (
	"cmp"
	"math"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A limit is steered so that polls queue on its link for target, on average. One counts as at most longest, unless it is lost, as a call's packet would be.
	target, longest, lost = 60 * time.Millisecond, 200 * time.Millisecond, 300 * time.Millisecond
	// gain is by how much a poll that did not queue widens it. One that queued for twice the target narrows it by as much.
	gain = 0.015
	// The gain grows by haste with each poll in a row, beyond steady, while the link is calm, or queues badly.
	steady, haste, mostHaste = 3, 0.3, 4
	// One poll cuts by at most this. Its effect takes seconds to show, and a passing stall must not cost long.
	deepestCut = 0.08
	// recent is the weight of the latest poll in the delay that puts a limit in force.
	recent = 0.3
	// It takes settling for every gateway to tell of its routers' traffic.
	settling = 4 * time.Second
	// A limit is lifted once it is wider than its load's peak by this factor.
	ample = 1.4
	// It is not cut below these parts of the peak: while it settles, after that, and for one busy router beside others' calls.
	settlingFloor, crowdFloor, loneFloor = 0.75, 0.4, 0.9
	// Nor is it cut while this part of its load is beyond the ceilings. Until those get through, lower ones would do no more.
	unheeded = 0.3
	// A queue that keeps it below lowLoad of the peak for lowPatience is not the mesh's doing.
	lowLoad, lowPatience = 0.5, 10 * time.Second
	// A router is alone if it has this part of the load, and no other is hungry.
	loneLoad = 0.8
	// A link is forgotten after so long with no poll that queued. An excuse lasts as long.
	memory = 10 * time.Minute
	// A limit is lifted after so long with no poll at all, as when its link has left the forest.
	pollPatience = 10 * time.Second
)

// limit is the air around the link from a router to its parent.
type limit struct {
	child *model.Router
	link  *model.Link
	earshot

	// delays have yet to be steered by, and usual is a mean of those before. Of that, excused is not the mesh's doing.
	delays                          []time.Duration
	usual, excused                  time.Duration
	calm, bad                       int
	heardAt, queuedAt, excusedUntil time.Time

	// size is the airtime to divide, and zero while the limit is not in force. Draws give its unit.
	size, peak          float64
	imposedAt, lowSince time.Time
	crowded             bool

	// These are of the last division. charged is the link that was last added to the last draw.
	draws   []draw
	charged *model.Link
}

func (l *limit) hear(delay time.Duration, now time.Time) {
	counted := min(delay, longest)
	if delay >= wire.MostQueueing {
		counted = lost
	}
	if l.heardAt, l.delays = now, append(l.delays, counted); delay > target {
		l.queuedAt = now
	}
}

func (l *limit) forgotten(now time.Time) bool { return l.size == 0 && now.Sub(l.queuedAt) > memory }

// dormant means that there is nothing to work out.
func (l *limit) dormant() bool { return l.size == 0 && len(l.delays) == 0 }

// use sums up the draws.
type use struct {
	load, greatest, excess float64
	hungry                 int
}

func (l *limit) use() (u use) {
	for _, d := range l.draws {
		u.load, u.greatest = u.load+d.rate*d.airtime, max(u.greatest, d.rate*d.airtime)
		if c := d.router.Ceiling; c.Down > 0 {
			u.excess += (max(d.In-c.Down, 0) + max(d.Out-c.Up, 0)) * d.airtime
		}
		if d.hungry() {
			u.hungry++
		}
	}
	return u
}

// steer sizes the limit by the delays that have been heard since it was last called.
func (l *limit) steer(now time.Time) {
	u := l.use()
	// Routers that are starved look like callers, or idle. So one is alone only while polls get through.
	crowded := u.hungry > 1 || u.greatest < loneLoad*u.load && u.load > l.size/2 || l.usual > 2*target+l.excused
	// What a crowd could get says little of what one router can, with nobody to collide with.
	if l.crowded && !crowded || l.size == 0 {
		l.size, l.peak = 0, 0
	}
	if now.After(l.excusedUntil) {
		l.excused = 0
	}
	l.crowded, l.peak = crowded, max(l.peak, u.load)
	was := cmp.Or(l.size, u.load)
	for _, delay := range l.delays {
		l.follow(delay, u.load, now)
	}
	l.delays = l.delays[:0]
	if l.size == 0 || len(l.draws) < 2 || l.size > ample*l.peak || now.Sub(l.heardAt) > pollPatience {
		l.size, l.lowSince = 0, now
		return
	}
	switch l.size = max(l.size, l.floor(was, now)); {
	case u.excess > unheeded*u.load:
		l.size, l.lowSince = max(l.size, was), now
	case l.size > lowLoad*l.peak:
		l.lowSince = now
	case now.Sub(l.lowSince) >= lowPatience:
		l.excused, l.excusedUntil, l.lowSince = l.excused+target, now.Add(memory), now // the link is lossy, or others use the channel
	}
}

func (l *limit) floor(was float64, now time.Time) float64 {
	switch {
	case !l.crowded:
		return min(was, loneFloor*l.peak)
	case now.Sub(l.imposedAt) < settling:
		return settlingFloor * l.peak
	}
	return crowdFloor * l.peak
}

func (l *limit) follow(delay time.Duration, load float64, now time.Time) {
	l.usual += time.Duration(recent * float64(delay-l.usual))
	aim := target + l.excused
	if l.calm++; l.usual > aim/3 {
		l.calm = 0
	}
	if l.bad++; delay < 2*aim {
		l.bad = 0
	}
	if l.size == 0 && l.usual > aim {
		l.size, l.imposedAt = load, now
	}
	step := gain * min(1+haste*float64(max(l.calm+l.bad-steady, 0)), mostHaste) * (1 - float64(delay)/float64(aim))
	l.size *= math.Exp(max(step, -deepestCut))
}
