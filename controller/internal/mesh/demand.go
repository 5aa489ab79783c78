package mesh

import (
	"cmp"
	"math"
	"slices"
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
	// On a congested channel a quarter of that will do, and a router that still gets starvedRate is starved, not idle.
	starvedRate = 0.004
	// A change counts once it has lasted demandWait, and the plan follows when changes have paused, or after demandPatience.
	demandWait, demandPause, demandPatience = 4 * time.Second, 2 * time.Second, 6 * time.Second
	// While no uplink is full and no router has lightRate, nobody is held back, and a move would gain nothing.
	// A report from before the change may be out of date, until reportLag has passed.
	lightRate, reportLag = 2 * busyRate, 10 * time.Second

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

// appetite dates the last changes to a router's habit.
type appetite struct {
	since, uplinkAt time.Time
	// strain is its latest sign of being held back, first reported at strainAt. It is zero if there is none.
	strain   float64
	strainAt time.Time
}

// demand follows the whole mesh's.
type demand struct {
	// busyAt is when there was last traffic to plan for.
	busyAt time.Time
	// changes that the plan has yet to follow came between these times.
	firstChange, lastChange time.Time
}

func (n *node) usage() float64 { return n.Report.Clients.In + n.Report.Clients.Out }

// followUsage reports whether the weight changed.
func (n *node) followUsage(threshold float64, elapsed time.Duration, now time.Time) bool {
	a, usage := &n.Habit, n.usage()
	a.Flips *= math.Exp2(-max(elapsed.Seconds(), 0) / flipHalfLife.Seconds())
	if n.Report.Congested {
		threshold /= 4
	}
	if busy := usage >= threshold || a.Busy && (usage >= threshold/2 || n.Report.Congested && usage >= starvedRate); busy != a.Busy {
		if !n.appetite.since.IsZero() {
			a.Spells = min(a.Spells+1, spellMemory)
			a.Spell += (min(now.Sub(n.appetite.since), flipHalfLife) - a.Spell) / time.Duration(a.Spells)
		}
		a.Busy, n.appetite.since, a.Flips = busy, now, min(a.Flips+1, mostFlips)
	}
	a.Bursty = a.Flips >= burstyFlips || a.Bursty && a.Flips > steadyFlips
	was := cmp.Or(a.Weight, idleWeight)
	switch {
	case a.Bursty && now.Sub(n.appetite.since) < max(lastingSpells*a.Spell, leastLasting):
		a.Weight = burstyWeight
	case now.Sub(n.appetite.since) < demandWait:
		a.Weight = was
	case a.Busy:
		a.Weight = busyWeight
	default:
		a.Weight = idleWeight
	}
	return a.Weight != was
}

func (n *node) followStrain(now time.Time) {
	var strain float64
	if n.usage() >= lightRate {
		strain = n.usage()
	}
	if uplink := n.Report.Uplink; uplink != nil && uplink.Full {
		strain += max(uplink.Traffic.In+uplink.Traffic.Out, lightRate)
	}
	if strain != n.appetite.strain {
		n.appetite.strain, n.appetite.strainAt = strain, now
	}
}

// strained reports whether any router may be held back since the first change that the plan has yet to follow.
func (m *Mesh) strained(now time.Time) bool {
	change := m.demand.firstChange
	return slices.ContainsFunc(m.all(), func(n *node) bool {
		return n.Online && n.appetite.strain > 0 && (n.appetite.strainAt.Sub(change) >= -demandWait-demandPause/2 || now.Sub(change) >= reportLag)
	})
}

func (n *node) followUplink(now time.Time) bool {
	a, estimate := &n.Habit, n.Report.Uplink.Estimate
	if max(estimate, a.Uplink) <= estimateFactor*min(estimate, a.Uplink) || now.Sub(n.appetite.uplinkAt) < estimateGap {
		return false
	}
	a.Uplink, n.appetite.uplinkAt = estimate, now
	return true
}

// followDemand asks for a search when the traffic has changed for good.
func (m *Mesh) followDemand(now time.Time) {
	if m.mode != wire.ModeRoute || m.settings.Forest.Objective != planner.ByTraffic {
		m.meta.Loaded = false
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
		weighed := n.followUsage(max(busyRate, busyShare*most), now.Sub(m.advanced), now)
		if estimated := n.Report.Uplink != nil && m.capacity(n) == 0 && n.followUplink(now); weighed || estimated {
			changed, m.unsaved.nodes[n.ID] = true, true
		}
		n.followStrain(now)
		wanted = wanted || n.Habit.Weight > idleWeight
	}
	if wanted {
		m.meta.Loaded, d.busyAt = true, now
	} else if m.meta.Loaded && now.Sub(d.busyAt) >= idleWait {
		m.meta.Loaded = false
		m.schedule.wish(rebalance, now, "traffic has ended")
	}
	if changed {
		d.firstChange, d.lastChange = cmp.Or(d.firstChange, now), now
	}
	if !d.firstChange.IsZero() && (now.Sub(d.lastChange) >= demandPause || now.Sub(d.firstChange) >= demandPatience) && m.strained(now) {
		if d.firstChange = (time.Time{}); wanted {
			m.schedule.wish(rebalance, now, "traffic changed")
		}
	}
}

// byThroughput reports whether the forest is planned for its rates. With no traffic that takes radios
// which give figures: they share the air, so an extra hop to even out the gateways would cost everyone.
func (m *Mesh) byThroughput() bool {
	return m.meta.Loaded || m.mode == wire.ModeRoute && m.settings.Forest.Objective == planner.ByTraffic && m.hasFigures()
}

func (m *Mesh) hasFigures() (found bool) {
	m.eachLink(func(l *link) { found = found || l.rating.limit() > 0 })
	return found
}

// load is nil unless the forest is planned for its rates. An idle mesh is planned as if all were busy.
func (m *Mesh) load() *planner.Load {
	if !m.byThroughput() {
		return nil
	}
	load := &planner.Load{Weight: map[topology.NodeID]float64{}, Uplinks: map[topology.NodeID]float64{}}
	for _, n := range m.all() {
		weight := cmp.Or(n.Habit.Weight, idleWeight)
		if !m.meta.Loaded {
			weight = busyWeight
		} else if !n.Report.Abilities.Has(wire.AbleToMeasure) {
			weight = burstyWeight
		}
		load.Weight[n.label], load.Uplinks[n.label] = weight, n.Habit.Uplink
	}
	return load
}

// medium says whether a link shares the air, and on which channel. An interface that
// names no frequency is taken for a wire if it has but one neighbour at each end.
func (l *link) medium() (kind, channel string) {
	shared, radio := false, "wifi"
	if l.rating.limit() > 0 {
		radio = topology.TypeMeasuredRadio
	}
	for _, n := range [...]*node{l.a, l.b} {
		view, _ := n.view(l.other(n).ID)
		for _, i := range n.Report.Interfaces {
			if i.Name == view.Interface && i.Frequency != 0 {
				return radio, strconv.Itoa(int(i.Frequency))
			}
		}
		for _, other := range n.Report.Links {
			shared = shared || other.Interface == view.Interface && other.Neighbour != view.Neighbour
		}
	}
	switch {
	case shared && l.rating.limit() > 0:
		return radio, ""
	case shared:
		return "", ""
	}
	return "wired", ""
}
