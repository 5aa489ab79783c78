package mesh

import (
	"cmp"
	"math"
	"strconv"
	"time"

	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// A router that is held back shows less demand than it has. So plans do not go by how
// much it gets, but by whether it is busy: then it is taken to want its share of all there is.
const (
	// A router is busy from busyRate, in Mbit/s, or from busyShare of the most that any has, until it has half of that.
	busyRate, busyShare = 0.1, 0.02
	// A change counts once it has lasted demandWait, and the plan follows when changes have paused, or after demandPatience.
	demandWait, demandPause, demandPatience = 4 * time.Second, 2 * time.Second, 6 * time.Second

	// A router's changes are counted, and halve in flipHalfLife. Between these counts it stays bursty, or steady, as it was.
	burstyFlips, steadyFlips = 3.5, 1.0
	flipHalfLife             = 5 * time.Minute
	// mostFlips lets any router count as steady after two quiet half-lives.
	mostFlips = 4
	// A bursty router's change counts once it has lasted lastingSpells of its usual ones. With two, bursts move more routers.
	lastingSpells, leastLasting, spellMemory = 3, 15 * time.Second, 16

	idleWeight, burstyWeight, busyWeight = 0.02, 0.5, 1
	// idleWait is how long a plan for traffic outlasts the last of it.
	idleWait = 10 * time.Minute
	// estimateFactor is the change in an uplink's estimated capacity that is worth a search, at most once in estimateGap.
	estimateFactor, estimateGap = 1.5, time.Minute
)

// appetite follows one router's demand.
type appetite struct {
	busy, bursty bool
	since        time.Time
	flips        float64
	// spell is how long it has stayed busy or idle, as the mean of its last few spells.
	spell  time.Duration
	spells int
	// weight and uplink are what plans go by.
	weight, uplink float64
	uplinkAt       time.Time
}

// demand follows the whole mesh's.
type demand struct {
	// loaded means that plans go by traffic, of which there was some at busyAt.
	loaded bool
	busyAt time.Time
	// changes that the plan has yet to follow came between these times.
	firstChange, lastChange time.Time
}

func (n *node) usage() float64 { return n.Report.Clients.In + n.Report.Clients.Out }

// follow reports whether the weight changed.
func (a *appetite) follow(usage, threshold float64, elapsed time.Duration, now time.Time) bool {
	a.flips *= math.Exp2(-max(elapsed.Seconds(), 0) / flipHalfLife.Seconds())
	if busy := usage >= threshold || a.busy && usage >= threshold/2; busy != a.busy {
		if !a.since.IsZero() {
			a.spells = min(a.spells+1, spellMemory)
			a.spell += (min(now.Sub(a.since), flipHalfLife) - a.spell) / time.Duration(a.spells)
		}
		a.busy, a.since, a.flips = busy, now, min(a.flips+1, mostFlips)
	}
	a.bursty = a.flips >= burstyFlips || a.bursty && a.flips > steadyFlips
	was := cmp.Or(a.weight, idleWeight)
	switch {
	case a.bursty && now.Sub(a.since) < max(lastingSpells*a.spell, leastLasting):
		a.weight = burstyWeight
	case now.Sub(a.since) < demandWait:
		a.weight = was
	case a.busy:
		a.weight = busyWeight
	default:
		a.weight = idleWeight
	}
	return a.weight != was
}

func (a *appetite) followUplink(estimate float64, now time.Time) bool {
	if max(estimate, a.uplink) <= estimateFactor*min(estimate, a.uplink) || now.Sub(a.uplinkAt) < estimateGap {
		return false
	}
	a.uplink, a.uplinkAt = estimate, now
	return true
}

// followDemand asks for a search when the traffic has changed for good.
func (m *Mesh) followDemand(now time.Time) {
	if m.mode != wire.ModeRoute || m.settings.Forest.Objective != planner.ByTraffic {
		return
	}
	var most float64
	for _, n := range m.all() {
		if n.Online {
			most = max(most, n.usage())
		}
	}
	d, changed, wanted := &m.demand, false, false
	for _, n := range m.all() {
		if !n.Online {
			continue
		}
		a := &n.appetite
		changed = a.follow(n.usage(), max(busyRate, busyShare*most), now.Sub(m.advanced), now) || changed
		changed = n.Report.Uplink != nil && m.capacity(n) == 0 && a.followUplink(n.Report.Uplink.Estimate, now) || changed
		wanted = wanted || a.weight > idleWeight
	}
	if wanted {
		d.loaded, d.busyAt = true, now
	} else if d.loaded && now.Sub(d.busyAt) >= idleWait {
		d.loaded = false
		m.schedule.want(rebalance, now, "traffic has ended")
	}
	if changed {
		d.firstChange, d.lastChange = cmp.Or(d.firstChange, now), now
	}
	if !d.firstChange.IsZero() && (now.Sub(d.lastChange) >= demandPause || now.Sub(d.firstChange) >= demandPatience) {
		if d.firstChange = (time.Time{}); wanted {
			m.schedule.want(rebalance, now, "traffic changed")
		}
	}
}

// load is nil unless plans go by traffic.
func (m *Mesh) load() *planner.Load {
	if !m.demand.loaded {
		return nil
	}
	load := &planner.Load{Weight: map[topology.NodeID]float64{}, Uplinks: map[topology.NodeID]float64{}}
	for _, n := range m.all() {
		load.Weight[n.label], load.Uplinks[n.label] = cmp.Or(n.appetite.weight, idleWeight), n.appetite.uplink
		if !n.Report.Abilities.Has(wire.AbleToMeasure) {
			load.Weight[n.label] = burstyWeight
		}
	}
	return load
}

// medium says whether a link shares the air, and on which channel. An interface that
// names no frequency is taken for a wire if it has but one neighbour at each end.
func (l *link) medium() (kind, channel string) {
	shared := false
	for _, n := range [...]*node{l.a, l.b} {
		view, _ := n.view(l.other(n).ID)
		for _, i := range n.Report.Interfaces {
			if i.Name == view.Interface && i.Frequency != 0 {
				return "wifi", strconv.Itoa(int(i.Frequency))
			}
		}
		for _, other := range n.Report.Links {
			shared = shared || other.Interface == view.Interface && other.Neighbour != view.Neighbour
		}
	}
	if shared {
		return "", ""
	}
	return "wired", ""
}
