package observe

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// answerTime is how long a portal may take to answer a ping, or to connect again.
	answerTime = 3 * time.Second
	// restartGrace is how long stored portals may take to find a restarted controller.
	restartGrace = 20 * time.Second
)

// liveness is the evidence that a router is there. A connection says little: a dead router's stays open, and
// a live one's breaks on a lossy path. So a router is online if usable links join it to one that is proven alive.
type liveness struct {
	// pinged is zero if the router has been heard since its last ping.
	pinged   time.Time
	owedPing bool
	// trustedUntil counts a portal as alive for a while without a connection.
	trustedUntil time.Time
	// reachesPortal means that links join the router to a portal that is proven alive.
	reachesPortal bool
	// unconfirmed means that the router came back online by its neighbours' reports alone.
	unconfirmed bool
}

func (o *Observer) ping(r *model.Router, now time.Time) {
	if e := o.routers.Of(r); r.Connected && e.pinged.IsZero() {
		e.pinged, e.owedPing = now, true
	}
}

// TakePing reports whether a router is owed a ping, and counts it as sent.
func (o *Observer) TakePing(r *model.Router) (owed bool) {
	e := o.routers.Of(r)
	owed, e.owedPing = e.owedPing, false
	return owed
}

// answered reports whether a router is connected, and owes no answer to a ping.
func (o *Observer) answered(r *model.Router) bool {
	return r.Connected && o.routers.Of(r).pinged.IsZero()
}

// provenAlive reports whether the router shows that by itself, with no word from its neighbours.
func (o *Observer) provenAlive(r *model.Router, now time.Time) bool {
	switch e := o.routers.Of(r); {
	case !r.Admitted():
		return false
	case !r.Connected:
		return now.Before(e.trustedUntil)
	default:
		return e.pinged.IsZero() || r.Report.Portal && now.Sub(e.pinged) < answerTime
	}
}

func (o *Observer) findOnline(now time.Time) {
	routers := o.mesh.Routers
	reached := o.mesh.NoneSeen()
	for _, r := range routers {
		if r.Report.Portal && o.provenAlive(r, now) {
			electRoot(r.Flood(reached))
		}
	}
	// A router that is cut off from every portal can hardly still be connected. It must prove it.
	for _, r := range routers {
		e := o.routers.Of(r)
		if e.reachesPortal && !reached.Has(r) {
			o.ping(r, now)
		}
		e.reachesPortal = reached.Has(r)
	}
	for _, r := range routers {
		if !reached.Has(r) && o.provenAlive(r, now) {
			electRoot(r.Flood(reached))
		}
	}
	var came []*model.Router
	went := map[*model.Router]bool{}
	for _, r := range routers {
		if online := reached.Has(r); online != r.Online {
			if r.Online, r.OnlineChanged = online, now; online {
				came, o.routers.Of(r).unconfirmed = append(came, r), !r.Connected
			} else {
				went[r] = true
			}
			o.mesh.Touch(r.ID)
		}
		o.noteSeen(r, now)
	}
	if len(came) > 0 {
		o.journal.Raise(journal.RouterCameOrWent, o.journal.Record(now, api.EventNode, came, "%s came online", model.Names(came)))
	}
	o.markCuts(went, now)
}

// noteSeen dates an online router. What the store presumed after a restart does not count.
func (o *Observer) noteSeen(r *model.Router, now time.Time) {
	if !r.Online || r.FirstHeard.IsZero() {
		return
	}
	if r.LastSeen = now.UTC().Truncate(time.Second); r.FirstSeen.IsZero() {
		r.FirstSeen = r.LastSeen
		o.mesh.Touch(r.ID)
	}
}

// electRoot finds the backbone's root in one part of the mesh, by its routers' reports.
func electRoot(part []*model.Router) {
	votes := map[wire.NodeID]int{}
	for _, r := range part {
		votes[r.Report.Backbone.Root]++
	}
	// Only a router's own word makes it a root: the others' reports may be old.
	var root wire.NodeID
	for _, r := range part {
		if r.Report.Backbone.Root != r.ID {
			continue
		}
		if lead := votes[r.ID] - votes[root]; root == 0 || lead > 0 || lead == 0 && r.ID < root {
			root = r.ID
		}
	}
	for _, r := range part {
		r.Root = root
	}
}
