// Package observe turns agents' reports into facts about a mesh: its links, which routers are online,
// which gateways work, and where the traffic is. It does no I/O, is told the time, and uses only its differences.
package observe

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Observer belongs to the goroutine that owns its mesh. A report updates its router and links at
// once. What depends on the whole mesh, or on the time, waits for [Observer.Advance].
type Observer struct {
	mesh       *model.Mesh
	journal    *journal.Journal
	routers    model.Private[*model.Router, evidence]
	capacities model.Private[*model.Link, capacityFilter]
	strains    model.Private[*model.Link, strain]
	unreported map[wire.NodeID]sighting
	demand     demand
}

// evidence is what lies behind the facts about one router.
type evidence struct {
	liveness
	twins
	uplink uplinkHistory
	usage  usage
	// lineFull is that of its uplink.
	lineFull episode
}

// New presumes that the mesh is as it was stored, until the agents have had time to say otherwise.
func New(m *model.Mesh, j *journal.Journal, now time.Time) *Observer {
	o := &Observer{
		mesh: m, journal: j, unreported: map[wire.NodeID]sighting{}, demand: demand{busyAt: now},
	}
	o.recallBrokenLinks(now)
	for _, r := range m.Routers {
		o.Relink(r, now)
		e := o.routers.Of(r)
		if r.Online && r.Report.Portal {
			e.trustedUntil = now.Add(restartGrace)
		}
		if r.Profile.Weight == burstyWeight {
			e.usage.since = now // any other router has been busy, or idle, for long enough already
		}
		r.Disconnected, r.OnlineChanged = now, now
		r.Gateway.Up = o.hasUplink(r)
		r.Gateway.EverUp = r.Gateway.Up
	}
	for _, r := range m.Routers {
		r.Gateway.Outranked = m.Outranked(r)
	}
	return o
}

// Connect notes a connection, which replaces any other of the router's. Its first report is still to be received.
// The result means that the router came back online without one, so that its share was planned from an old report.
func (o *Observer) Connect(r *model.Router, report *wire.Report, now time.Time) (stale bool) {
	e := o.routers.Of(r)
	if r.Report.Boot != report.Boot && r.HasReported() {
		e.restarted(&r.Report)
		if r.Online {
			o.journal.Record(now, api.EventNode, []*model.Router{r}, "%s has restarted", r.Name())
		}
	}
	if r.FirstHeard.IsZero() {
		r.FirstHeard = now
		o.journal.Raise(journal.RouterFirstHeard, "")
	}
	stale, e.unconfirmed, r.Connected = e.unconfirmed, false, true
	return stale
}

// Receive takes a message from a connected router; report is nil for a keepalive.
// It returns whether the mesh should be advanced without delay.
func (o *Observer) Receive(r *model.Router, report *wire.Report, now time.Time) (urgent bool) {
	e := o.routers.Of(r)
	urgent, e.pinged = !e.pinged.IsZero() || !r.Online, time.Time{}
	if report == nil {
		return urgent
	}
	old := r.Report
	r.Report, r.Booted = *report, time.Time{}
	if report.Uptime > 0 {
		r.Booted = now.Add(-report.Uptime)
	}
	o.mesh.Touch(r.ID)
	if old.Name != "" {
		o.compare(r, &old, now)
	}
	relinked := o.Relink(r, now)
	return urgent || relinked || old.Holding != report.Holding || uplinkOf(&old).Up != uplinkOf(report).Up || old.Backbone.Root != report.Backbone.Root
}

// compare raises what a router's report changes, other than links.
func (o *Observer) compare(r *model.Router, old *wire.Report, now time.Time) {
	report := &r.Report
	if old.BridgeCost != report.BridgeCost || old.NeverBridge != report.NeverBridge {
		o.journal.Raise(journal.RelaySettingsChanged, "the relay settings of "+r.Name()+" changed")
	}
	if uplinkOf(old).Capacity != uplinkOf(report).Capacity && r.Gateway.Up {
		o.journal.Raise(journal.UplinkCapacityChanged, "the uplink capacity of "+r.Name()+" changed")
	}
	if old.Abilities != report.Abilities || !slices.Equal(old.Prefixes, report.Prefixes) {
		o.journal.Raise(journal.PrefixesOrAbilitiesChanged, "")
	}
	if was, is := uplinkOf(old).Connections, r.Connections(); is != nil && *is == 0 && (was == nil || *was > 0) {
		o.journal.Record(now, api.EventGateway, []*model.Router{r}, "no connection passes the drained gateway %s any more", r.Name())
	}
}

// Disconnect notes that a router's connection has closed. That alone does not take it offline.
func (o *Observer) Disconnect(r *model.Router, now time.Time) {
	if r.Report.Portal && o.provenAlive(r, now) {
		o.routers.Of(r).trustedUntil = now.Add(answerTime)
	}
	r.Connected, r.Disconnected = false, now
}

// Advance draws the conclusions of the reports so far, and moves the mesh's time on to now.
func (o *Observer) Advance(now time.Time) {
	o.smoothCosts(now)
	o.settleCapacities(now)
	o.findOnline(now)
	o.followGateways(now)
	o.findStranded(now)
	o.followStrain(now)
	o.findUnreported(now)
	o.findTwins(now)
	o.followDemand(now)
	o.mesh.Now = now
}
