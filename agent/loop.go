package agent

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/mesh"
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
		case arrival := <-a.socket.arrivals:
			a.receive(arrival)
		case arrival := <-a.clients.frames:
			a.receiveFrame(arrival)
		case interfaces := <-a.surveys:
			a.setHost(interfaces)
		case views := <-a.radios.views:
			a.setRadios(views)
		case hop := <-a.radios.departures:
			a.depart(hop)
		case answer := <-a.statusRequests:
			answer <- a.describe()
		case a.uplink = <-a.uplinkVerdicts:
			a.node.SetUplink(a.uplink.Up)
		case result := <-a.installer.results:
			a.installErr, a.clients.shortcomings = result.err, result.shortcomings
			if !errors.Is(result.err, driver.ErrStale) {
				a.node.SetInstalled(result.revision)
			}
		case plan := <-a.client.Plans:
			a.log.Debug("plan", "number", plan.ID.Number, "backbone", plan.Backbone.Parent, "forest", plan.Forest.Parent)
			a.tried = plan.ID
			a.node.SetPlan(a.now(), plan)
		case state := <-a.client.States:
			a.portal.record(a.now(), state)
			a.reporter.logChannel(a.log, state)
		}
		// Take what has queued up before judging anybody's silence.
		for range len(a.socket.arrivals) {
			a.receive(<-a.socket.arrivals)
		}
		timer.Reset(a.step() - a.now())
	}
}

func (a *agent) receive(in arrival) {
	a.traffic.ours(in.from.Interface)
	if in.packet != nil {
		a.node.Receive(a.now(), in.from, in.multicast, in.packet)
	} else {
		a.reporter.noteStranger(a.now(), in)
	}
}

// step returns when it is next needed.
func (a *agent) step() mesh.Instant {
	now := a.now()
	sampleAt := a.sampleTraffic(now)
	datagrams, wake := a.node.Step(now)
	reguarded, guardAt := a.stepGuard(now)
	if reguarded || a.node.Revision() != a.installing {
		a.install()
	}
	for _, datagram := range datagrams {
		if a.send(datagram) {
			a.traffic.ours(datagram.Hop.Interface)
		}
	}

	status := a.node.Status()
	if status.FollowsPlan && a.installErr == nil {
		a.applied = a.tried
	}
	if status.Relay != 0 {
		a.client.SetRelay(netip.AddrPortFrom(wire.NodeAddress(a.network, status.Relay), wire.NeighbourPort))
	}
	if a.Controller != "" && a.portal.update(now, status.Role == wire.RoleRoot) {
		a.node.SetClass(a.portal.class)
		wake = now
	}
	return min(wake, guardAt, sampleAt, a.publish(now, status))
}

// send reports whether the kernel took the datagram.
func (a *agent) send(d mesh.Datagram) bool {
	switch {
	case d.Echo == nil:
		return a.socket.send(d, a.host.source(d.Hop.Interface))
	case d.Echo.Family == mesh.IPv4:
		return a.sendEcho4(d)
	}
	return a.socket.sendEcho(d)
}

func (a *agent) install() {
	desired := a.node.Desired()
	if a.installing = desired.Revision; desired.Revision > 0 {
		a.installer.submit(order{desired, a.clients.verdict, a.host})
	}
}
