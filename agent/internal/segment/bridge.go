package segment

import (
	"slices"

	"github.com/copse-mesh/copse/agent/internal/clients"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// attendGap lets two renewals be late before the bridge goes back to flooding.
const attendGap = driver.AttendanceTerm / 3

// bridge is the clients' bridge, as the lookout's goroutine acts on it. It implements [clients.Bridge].
type bridge struct {
	*driver.Stations
	frames *sockets.Frames
	relay  sockets.Relay
	scene  clients.Scene
	traits driver.BridgeTraits
	// servesUntil is when the bridge will stop holding requests.
	servesUntil clock.Instant
}

func openBridge(frames *sockets.Frames) (*bridge, error) {
	relay, err := frames.OpenRelay()
	if err != nil {
		return nil, err
	}
	stations, err := driver.OpenStations()
	if err != nil {
		relay.Close()
		return nil, err
	}
	return &bridge{Stations: stations, frames: frames, relay: relay}, nil
}

func (b *bridge) close() {
	b.Close()
	b.relay.Close()
}

func (b *bridge) Send(frame []byte) { b.relay.Send(b.scene.Bridge, frame) }

func (b *bridge) SendToPorts(frame []byte) {
	for _, port := range b.scene.Ports {
		b.frames.Send(port.Index, frame)
	}
}

// follow completes a scene from the bridge's settings. Neither the bridge nor a switch has heard the listeners behind a port that has just opened.
func (b *bridge) follow(scene clients.Scene) clients.Scene {
	b.traits = b.Follow(scene.Bridge)
	scene.FiltersVLANs = b.traits.FiltersVLANs
	for _, port := range scene.Ports {
		if slices.ContainsFunc(b.scene.Ports, func(p clients.Port) bool { return p.Index == port.Index }) && scene.Resets == b.scene.Resets {
			continue
		}
		b.Welcome(port.Index)
		frames := clients.RouterNotices(scene.MAC)
		if b.traits.Queried {
			frames = append(frames, clients.ListenerQueries(scene.MAC, clients.MAC{})...)
		}
		for _, frame := range frames {
			b.frames.Send(port.Index, frame)
		}
	}
	b.scene = scene
	return scene
}

// greet asks a newcomer for its groups, as one that has roamed need not name them again.
func (b *bridge) greet(port int, host clients.MAC) {
	if b.traits.Snoops && b.Follow(b.scene.Bridge).Queried {
		for _, frame := range clients.ListenerQueries(b.scene.MAC, host) {
			b.frames.Send(port, frame)
		}
	}
}

// attend is for a router with tunnels. A bridge that filters VLANs may not show the router a frame that it holds.
func (b *bridge) attend(now clock.Instant) {
	a := driver.Attendance{Slot: b.scene.Slot, Serves: !b.scene.FiltersVLANs, KeepsLocal: b.scene.KeepsLocal}
	if b.scene.Linked {
		if b.Send(a.Frame(wire.ProbeGroup, b.scene.MAC)); a.Serves {
			b.servesUntil = now + driver.AttendanceTerm
		}
	}
}

// offerExit teaches released agents' bridges a way to the shared MAC, if this router has one. Hardly a frame comes from
// that MAC, so they would flood for it, and each gateway would begin the same connection. The frame goes no further, as it is also for that MAC.
func (b *bridge) offerExit(tunnels []int) {
	mac := b.scene.SharedMAC
	if len(tunnels) == 0 || len(b.scene.Shared) == 0 || b.Port(mac) != b.scene.Bridge {
		return
	}
	frame := layer2Update(mac, 0)
	copy(frame, mac[:])
	for _, tunnel := range tunnels {
		b.frames.Send(tunnel, frame)
	}
}
