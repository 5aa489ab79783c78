package agent

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/segment"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// loop feeds events to the core, and carries out what it asks, until the context has ended and the neighbours know.
func (a *agent) loop(ctx context.Context) {
	stop := ctx.Done()
	timer := time.NewTimer(0)
	defer timer.Stop()
	var frames <-chan segment.Arrival
	var hosts <-chan segment.Findings
	if a.segments != nil {
		frames, hosts = a.segments.Arrivals, a.segments.Findings
	}
	for c := a.core; !c.Stopped(); {
		select {
		case <-stop:
			stop = nil
			c.Stop(a.now())
		case <-timer.C:

		case in := <-a.socket.Arrivals:
			c.Receive(a.now(), core.Arrival(in))
		case in := <-frames:
			c.ReceiveFrame(a.now(), in.Segment, in.Index, in.Frame)
		case found := <-hosts:
			c.SetHosts(found.Segment, found.Findings)

		case survey := <-a.surveyor.surveys:
			c.SetSurvey(a.now(), survey)
		case result := <-a.reconciler.Installed:
			c.SetInstalled(result)
		case result := <-a.reconciler.Filtered:
			c.SetFiltered(result)
		case result := <-a.reconciler.Shaped:
			c.SetShaped(result)
		case census := <-a.counted:
			c.SetCensus(census)
		case problems := <-a.findings:
			c.SetProblems(core.FromCheckup, problems)
		case reading := <-a.radios.Readings:
			c.SetRadios(a.now(), reading)
		case hop := <-a.radios.Departures:
			a.log.Debug("station departed", "address", hop.Address.String())
			c.SetDeparted(a.now(), hop)
		case verdict := <-a.uplinkVerdicts:
			c.SetUplink(verdict)
		case took := <-a.uplinkTrips:
			c.SetUplinkRoundTrip(a.now(), took)

		case state := <-a.channel.States:
			a.log.noteChannel(state)
			c.SetChannel(a.now(), core.Channel(state))
		case plan := <-a.channel.Plans:
			a.log.Debug("plan", "number", fmt.Sprint(plan.ID.Number), "backbone", idOrNone(plan.Backbone.Parent), "forest", idOrNone(plan.Forest.Parent))
			c.SetPlan(a.now(), plan)
		case sharing := <-a.channel.Sharing:
			c.SetSharing(sharing)
		case ceilings := <-a.channel.Ceilings:
			c.SetCeilings(a.now(), ceilings)
		case query := <-a.channel.ClientQueries:
			a.segments.List(query, a.channel.ClientLists.Set)
		case order := <-a.channel.SpeedOrders:
			hop := c.HopToTest(*order)
			a.socket.Speed.Begin(*order, hop, a.host.Source(hop.Interface), a.channel.SpeedResults.Set)
		case grant := <-a.channel.Grants:
			c.SetGrant(a.now(), grant)
		case assignment := <-a.channel.Assignments:
			a.assigned.assignments.Set(assignment)
		case guests := <-a.channel.Guests:
			a.assigned.guests.Set(guests)
		case assigned := <-a.assigned.stored:
			c.SetAssigned(a.now(), assigned)
		case problems := <-a.hook.Problems:
			c.SetProblems(core.FromHook, problems)
		case trial := <-a.channel.Trials:
			c.SetTrial(a.now(), *trial)
		case proven := <-a.settings.stored:
			c.SetProven(*proven)
		case answered := <-a.channel.Answered:
			c.SetKeyReply(answered)
		case grant := <-a.grants.stored:
			a.channel.Manifest.Store(&grant.Manifest)
			c.SetStored(grant)

		case answer := <-a.statusRequests:
			answer <- c.Describe(a.now(), a.channel.names())
		}
		// Take what has queued up before judging anybody's silence.
		for range len(a.socket.Arrivals) {
			c.Receive(a.now(), core.Arrival(<-a.socket.Arrivals))
		}
		timer.Reset(a.step(ctx) - a.now())
	}
}

// step returns when it is next needed.
func (a *agent) step(ctx context.Context) clock.Instant {
	now := a.now()
	senders, inUse := a.core.Senders()
	reading, readAt := a.sampler.Read(now, senders, inUse)
	a.core.SetTraffic(now, reading)

	out := a.core.Step(now)
	if out.Host != nil {
		a.follow(ctx, out.Host)
	}
	if root := a.core.IsRoot(); root != a.root {
		a.root = root
		a.inService.Set(root)
	}
	if out.Grant != nil {
		a.log.noteKeys(out.Grant.Keys)
		a.keys.Set(out.Grant.Keys)
		a.grants.unstored.Set(*out.Grant)
	}
	a.serveSegments(&out)
	if out.Order != nil {
		a.reconciler.Submit(*out.Order)
	}
	if out.Shaping != nil {
		a.reconciler.Shape(*out.Shaping)
	}
	if out.Proven != nil {
		a.settings.unstored.Set(out.Proven)
	}
	if out.FairShares != nil {
		a.sharesFile.changes.Set(*out.FairShares)
	}
	a.send(&out)
	if out.Census != nil {
		a.uncounted.Set(out.Census)
	}
	if out.Proxy != 0 {
		a.channel.SetProxy(netip.AddrPortFrom(wire.NodeAddress(a.host.Network, out.Proxy), wire.NeighbourPort))
	}
	if out.Report != nil {
		a.log.noteReport(out.Report)
		a.channel.report(out.Report)
	}
	if out.Usages != nil {
		a.channel.Usages.Set(*out.Usages)
	}
	return min(out.Wake, readAt)
}

// follow hands a new view to every part of the edge.
func (a *agent) follow(ctx context.Context, v *host.View) {
	if !slices.Equal(v.Controllers, a.host.Controllers) {
		var problems []string
		if err := a.channel.open(ctx, v.Settings, a.core.Stored().Manifest); err != nil {
			problems = []string{err.Error()}
		}
		a.core.SetProblems(core.FromProxy, problems)
	}
	a.hook.Inputs.Set(core.HookInput(v.Settings))
	a.host = v
	a.log.level.set(v.LogLevel)
	a.channel.SetSources(v.Sources())
	a.core.SetProblems(core.FromSockets, a.socket.Follow(v.Mesh))
	a.sampler.Follow(v)
	a.radios.Host.Set(v)
	a.uplinkHost.Set(v)
	a.examHost.Set(v)
}

// serveSegments comes before the order, which may make the bridge forget the hosts that a handover names.
func (a *agent) serveSegments(out *core.Output) {
	if out.Carried != nil {
		a.core.SetProblems(core.FromSegments, a.segments.Follow(out.Carried))
	}
	for _, asked := range out.Segments {
		s := a.segments.Named(asked.Name)
		if s == nil {
			continue
		}
		for _, handover := range asked.Handovers {
			s.HandOver(handover)
		}
		if asked.Scene != nil {
			s.SetScene(*asked.Scene)
		}
		for _, frame := range asked.Frames {
			s.Send(frame)
		}
	}
}

func (a *agent) send(out *core.Output) {
	for _, d := range out.Datagrams {
		switch {
		case d.Echo == nil:
			a.socket.Send(d, a.host.Source(d.Hop.Interface))
		case d.Echo.Family == neighbour.IPv4:
			a.socket.SendEcho4(d, a.host.OwnAddress(false), a.reconciler.Kernel().NeighbourMAC(int(d.Hop.Interface), d.Hop.Address))
		default:
			a.socket.SendEcho(d)
		}
	}
	for _, probe := range out.GatewayProbes {
		a.socket.SendEchoThrough(a.host.Named(driver.OverlayName).Index, driver.OverlayMAC(wire.NodeAddress(a.host.Network, probe.Gateway)), probe.Along, probe.Answer)
	}
	for _, letter := range out.KeyLetters {
		a.socket.SendKeyRequest(letter.To, letter.KeyRequest, a.host.Source(letter.To.Interface))
	}
	for _, request := range out.KeyRequests {
		a.channel.Carry(request)
	}
}
