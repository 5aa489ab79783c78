package observe

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
)

// A router that is short of capacity shows less demand than it has. So plans do not go by how
// much it gets, but by whether it is busy: then it is taken to want its share of all there is.
const (
	// A router is busy from busyRate, in Mbit/s, or from busyShare of the most that any has, until it has half of that.
	busyRate, busyShare = 0.1, 0.02
	// On a congested channel a quarter of that will do, and a router that still gets starvedRate is starved, not idle.
	starvedRate = 0.004
	// A change counts once it has lasted demandWait, and the plan follows when changes have paused, or after demandPatience.
	demandWait, demandPause, demandPatience = 4 * time.Second, 2 * time.Second, 6 * time.Second
	// While no uplink is full and no router has lightRate, nobody is short of capacity, and a move would gain nothing.
	// A report from before the change may be out of date, until reportLag has passed.
	lightRate, reportLag = 2 * busyRate, 10 * time.Second

	// A router's switches between busy and idle are counted, and the count halves in switchHalfLife.
	// Between these counts it stays bursty, or steady, as it was.
	burstySwitches, steadySwitches = 3.5, 1.0
	switchHalfLife                 = 5 * time.Minute
	// mostSwitches lets any router count as steady after two quiet half-lives.
	mostSwitches = 4
	// A bursty router's switch counts once it has lasted burstPeriods of its usual periods, and at least leastBurstWait.
	// With two periods, bursts move more routers. The usual period is the mean of the last periodMemory.
	burstPeriods, leastBurstWait, periodMemory = 3, 15 * time.Second, 16

	idleWeight, burstyWeight, busyWeight = planner.IdleWeight, planner.BurstyWeight, planner.BusyWeight
	// idleWait is how long a plan for traffic outlasts the last of it.
	idleWait = 10 * time.Minute
	// estimateFactor is the change in an uplink's estimated capacity that is worth a search, at most once in estimateGap.
	estimateFactor, estimateGap = 1.5, time.Minute
)

// usage dates the changes in one router's traffic. What is learnt from them is in its stored profile.
type usage struct {
	// since is its last switch between busy and idle, and estimatedAt the last change in its uplink's estimate.
	since, estimatedAt time.Time
	// heavy is the Mbit/s by which it may be short of capacity, or zero. That figure was first reported at heavyAt.
	heavy   float64
	heavyAt time.Time
}

// demand follows the whole mesh's traffic.
type demand struct {
	// busyAt is when there was last traffic to plan for.
	busyAt time.Time
	// The changes that the plan has yet to follow came between these times.
	firstChange, lastChange time.Time
}

func clientRate(r *model.Router) float64 { return r.Report.Clients.In + r.Report.Clients.Out }

// weigh reports whether the router's weight changed.
func (u *usage) weigh(r *model.Router, threshold float64, elapsed time.Duration, now time.Time) bool {
	p, rate := &r.Profile, clientRate(r)
	p.Switches *= math.Exp2(-max(elapsed.Seconds(), 0) / switchHalfLife.Seconds())
	congested := r.Report.Congested || r.Ceiling.Reached // or holding a router back would make it idle, and change the plan
	if congested {
		threshold /= 4
	}
	if busy := rate >= threshold || p.Busy && (rate >= threshold/2 || congested && rate >= starvedRate); busy != p.Busy {
		if !u.since.IsZero() {
			p.Periods = min(p.Periods+1, periodMemory)
			p.Period += (min(now.Sub(u.since), switchHalfLife) - p.Period) / time.Duration(p.Periods)
		}
		p.Busy, u.since, p.Switches = busy, now, min(p.Switches+1, mostSwitches)
	}
	p.Bursty = p.Switches >= burstySwitches || p.Bursty && p.Switches > steadySwitches
	was := cmp.Or(p.Weight, idleWeight)
	switch {
	case p.Bursty && now.Sub(u.since) < max(burstPeriods*p.Period, leastBurstWait):
		p.Weight = burstyWeight
	case now.Sub(u.since) < demandWait:
		p.Weight = was
	case p.Busy:
		p.Weight = busyWeight
	default:
		p.Weight = idleWeight
	}
	return p.Weight != was
}

func (u *usage) noteHeavy(r *model.Router, now time.Time) {
	var heavy float64
	if clientRate(r) >= lightRate {
		heavy = clientRate(r)
	}
	if uplink := r.Report.Uplink; uplink != nil && uplink.Full {
		heavy += max(uplink.Traffic.In+uplink.Traffic.Out, lightRate)
	}
	if heavy != u.heavy {
		u.heavy, u.heavyAt = heavy, now
	}
}

// estimate reports whether plans are to go by another estimate of a gateway's uplink.
func (u *usage) estimate(r *model.Router, now time.Time) bool {
	p, estimate := &r.Profile, r.Report.Uplink.Estimate
	if max(estimate, p.Uplink) <= estimateFactor*min(estimate, p.Uplink) || now.Sub(u.estimatedAt) < estimateGap {
		return false
	}
	p.Uplink, u.estimatedAt = estimate, now
	return true
}

// anyShort reports whether a router may be short of capacity since the first change that the plan has yet to follow.
func (o *Observer) anyShort(now time.Time) bool {
	change := o.demand.firstChange
	return slices.ContainsFunc(o.mesh.Routers, func(r *model.Router) bool {
		u := &o.routers.Of(r).usage
		return r.Online && u.heavy > 0 && (u.heavyAt.Sub(change) >= -demandWait-demandPause/2 || now.Sub(change) >= reportLag)
	})
}

// followDemand raises a change in the traffic once it has lasted.
func (o *Observer) followDemand(now time.Time) {
	m := o.mesh
	if !m.HasForest() || m.Settings.Forest.Objective != planner.ByTraffic {
		m.Meta.Loaded = false
		return
	}
	var most float64
	for _, r := range m.Routers {
		if r.Online {
			most = max(most, clientRate(r))
		}
	}
	d, changed, anyBusy := &o.demand, false, false
	for _, r := range m.Routers {
		if !r.Online {
			continue
		}
		u := &o.routers.Of(r).usage
		weighed := u.weigh(r, max(busyRate, busyShare*most), now.Sub(m.Now), now)
		if estimated := r.Report.Uplink != nil && m.UplinkCapacity(r) == 0 && u.estimate(r, now); weighed || estimated {
			changed = true
			m.Touch(r.ID)
		}
		u.noteHeavy(r, now)
		anyBusy = anyBusy || r.Profile.Weight > idleWeight
	}
	if anyBusy {
		m.Meta.Loaded, d.busyAt = true, now
	} else if m.Meta.Loaded && now.Sub(d.busyAt) >= idleWait {
		m.Meta.Loaded = false
		o.journal.Raise(journal.TrafficChanged, "traffic has ended")
	}
	if changed {
		d.firstChange, d.lastChange = cmp.Or(d.firstChange, now), now
	}
	if !d.firstChange.IsZero() && (now.Sub(d.lastChange) >= demandPause || now.Sub(d.firstChange) >= demandPatience) && o.anyShort(now) {
		if d.firstChange = (time.Time{}); anyBusy {
			o.journal.Raise(journal.TrafficChanged, "traffic changed")
		}
	}
}
