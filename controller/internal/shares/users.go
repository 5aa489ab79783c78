package shares

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// pollMemory is how long a poll's figure of traffic is preferred to a report's.
	pollMemory = 6 * time.Second
	// A router is hungry while it uses so much of its ceiling, and for hungerMemory after, as TCP falters.
	reach, hungerMemory = 0.35, 2500 * time.Millisecond
	// One that has had none for ceilingMemory is hungry from leastHunger Mbit/s, beside acknowledgements. It may well be starved.
	ceilingMemory, leastHunger, acknowledgements = 2 * time.Minute, 0.03, 1.0 / 16
	// A router is taken to keep connections with its last few gateways for homeMemory.
	mostHomes, homeMemory = 4, time.Hour
)

// user is what is known of one router's traffic.
type user struct {
	// polled is what it last answered, when its report said reported. At activeAt that was more than nothing.
	polled, reported   wire.Traffic
	polledAt, activeAt time.Time
	// gateway is the one whose poll that was. Reports tell of a move only seconds later.
	gateway wire.NodeID
	// missedAt is when it last left a poll unanswered. Its link is in use, but by how much is unknown.
	missedAt time.Time
	// homes are the gateways that it has had, the present one last. Its old connections stay with the others.
	homes []home

	// ceiling is its last, as of heldAt. The other two are when it last wanted more.
	ceiling              float64
	heldAt, downAt, upAt time.Time
}

func (u *user) hear(r *model.Router, found wire.Usage, gateway wire.NodeID, now time.Time) {
	if found.Unanswered {
		u.missedAt = now
		return
	}
	u.polled, u.reported, u.gateway, u.polledAt = found.Clients, r.Report.Clients, gateway, now
	if u.polled != (wire.Traffic{}) {
		u.activeAt = now
	}
}

func (u *user) fresh(now time.Time) bool { return now.Sub(u.polledAt) < pollMemory }

// traffic is the best figure. A router with a ceiling is polled, so nothing but its own traffic may keep it from being idle.
func (u *user) traffic(r *model.Router, now time.Time) (t wire.Traffic, idle bool) {
	// A report of a trickle stands long after that has ended.
	if t = r.Report.Clients; u.fresh(now) || t == u.reported && u.polled == (wire.Traffic{}) {
		t = u.polled
	}
	unknown := !u.fresh(now) && now.Sub(u.missedAt) < pollMemory
	return t, t == wire.Traffic{} && now.Sub(u.activeAt) >= pollMemory && !unknown
}

// hunger reports whether the router wants more, each way.
func (u *user) hunger(t wire.Traffic, ceiling float64, now time.Time) (down, up bool) {
	if ceiling > 0 || now.Sub(u.heldAt) > ceilingMemory {
		u.ceiling, u.heldAt = ceiling, now
	}
	hungry := func(since *time.Time, rate, opposite float64) bool {
		if rate-acknowledgements*opposite >= max(leastHunger, reach*u.ceiling) {
			*since = now
		}
		return now.Sub(*since) < hungerMemory
	}
	return hungry(&u.downAt, t.In, t.Out), hungry(&u.upAt, t.Out, t.In)
}

// home is a gateway that a router was last seen to have at that time.
type home struct {
	gateway wire.NodeID
	at      time.Time
}

// settle notes the router's present gateway, and returns all that may carry its connections.
func (u *user) settle(reported wire.NodeID, now time.Time) []home {
	present := reported
	if u.fresh(now) {
		present = u.gateway
	}
	u.homes = slices.DeleteFunc(u.homes, func(h home) bool { return h.gateway == present || now.Sub(h.at) > homeMemory })
	u.homes = model.Last(append(u.homes, home{present, now}), mostHomes)
	return u.homes
}
