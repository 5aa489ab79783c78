package agent

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/control"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// loop feeds events to the state machine until the context has ended and the neighbours know.
func (a *agent) loop(ctx context.Context) {
	stop := ctx.Done()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for !a.node.Stopped() {
		select {
		case <-stop:
			stop = nil
			a.node.Stop(a.now())
		case <-timer.C:
		case arrival := <-a.socket.Arrivals:
			a.receive(arrival)
		case arrival := <-a.clients.Frames:
			a.clients.Receive(a.now(), arrival)
		case interfaces := <-a.surveys:
			a.setHost(interfaces)
		case a.findings = <-a.checkups:
		case reading := <-a.radios.Readings:
			a.setRadios(reading)
		case hop := <-a.radios.Departures:
			a.depart(hop)
		case answer := <-a.statusRequests:
			answer <- a.describe()
		case verdict := <-a.uplinkVerdicts:
			a.setUplink(verdict)
		case census := <-a.steerer.counted:
			a.steerer.take(census)
		case took := <-a.uplinkTrips:
			a.gauge.SetRoundTrip(a.now(), took)
		case result := <-a.installer.results:
			a.noteInstalled(result)
			if !errors.Is(result.err, driver.ErrStale) {
				a.node.SetInstalled(result.revision, result.took)
			}
		case plan := <-a.client.Plans:
			a.log.Debug("plan", "number", plan.ID.Number, "backbone", plan.Backbone.Parent, "forest", plan.Forest.Parent)
			a.tried = plan.ID
			plan.Revoked = a.keys.shun(plan.Revoked)
			a.node.SetPlan(a.now(), plan)
		case grant := <-a.client.Grants:
			a.takeGrant(grant)
		case stored := <-a.keys.stored:
			a.reportGrant(stored)
		case keyRequest := <-a.client.Answered:
			a.keys.courier.Return(keyRequest)
		case state := <-a.client.States:
			a.portal.Record(a.now(), state)
			a.reporter.logChannel(a.log, state)
		}
		// Take what has queued up before judging anybody's silence.
		for range len(a.socket.Arrivals) {
			a.receive(<-a.socket.Arrivals)
		}
		timer.Reset(a.step() - a.now())
	}
}

func (a *agent) noteInstalled(result installResult) {
	a.installErr, a.clients.Shortcomings = result.err, result.shortcomings
	a.steerer.trackResult = result.tracked
}

func (a *agent) receive(in sockets.Arrival) {
	a.overhear(in)
	if in.Packet != nil {
		a.node.Receive(a.now(), in.From, in.Multicast, in.Packet)
		if in.Alone {
			a.node.SetGreetedAlone(in.From)
		}
		if in.Packet.From == a.self && in.Packet.Answer != nil {
			a.steerer.keeper.Answered(a.now(), *in.Packet.Answer)
		}
	} else {
		a.reporter.noteStranger(a.now(), in)
	}
}

// step returns when it is next needed.
func (a *agent) step() clock.Instant {
	now := a.now()
	sampleAt := a.traffic.Sample(now, a.kernel, a.host.Mesh, a.node)
	datagrams, wake := a.node.Step(now)
	reguarded, guardAt := a.clients.Step(now, a.node)
	steered, steerAt := a.steer(now)
	if reguarded || steered || a.node.Revision() != a.installing {
		a.install()
	}
	for _, datagram := range datagrams {
		a.send(datagram)
	}

	status := a.node.Status()
	a.traffic.Links = status.Links
	if status.FollowsPlan && a.installErr == nil {
		a.applied = a.tried
	}
	if status.Proxy != 0 {
		a.client.SetRelay(netip.AddrPortFrom(wire.NodeAddress(a.network, status.Proxy), wire.NeighbourPort))
	}
	if a.Controller != "" && a.portal.Update(now, control.Standing{Root: status.Role == wire.RoleRoot, Alone: status.Alone, Served: status.Proxy != 0 && status.Proxy != a.self.ID}) {
		a.node.SetClass(a.portal.Class)
		wake = now
	}
	wake = min(wake, a.gauge.Read(now, a.kernel, &a.router, a.host, status.Links))
	wake = min(wake, a.runKeyRequests(now, datagrams, status))
	return min(wake, guardAt, steerAt, sampleAt, a.publish(now, status))
}

func (a *agent) send(d protocol.Datagram) {
	switch {
	case d.Echo == nil:
		a.socket.Send(d, a.host.Source(d.Hop.Interface))
	case d.Echo.Family == neighbour.IPv4:
		a.socket.SendEcho4(d, a.router.OwnAddress(a.host, false), a.kernel.NeighbourMAC(int(d.Hop.Interface), d.Hop.Address))
	default:
		a.socket.SendEcho(d)
	}
}

func (a *agent) install() {
	desired := a.node.Desired()
	if a.installing = desired.Revision; desired.Revision > 0 {
		a.installer.submit(order{verdict: a.clients.Verdict, Facts: policy.Facts{
			Host: a.host, Desired: desired, Failing4: a.uplink.Failing4, Failing6: a.uplink.Failing6, Steering: a.steerer.steering,
		}})
	}
}
