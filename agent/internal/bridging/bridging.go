// Package bridging is bridge mode: the clients' ports, and the tunnels along the backbone.
package bridging

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/bridging/guard"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Clients is the agent's part on the clients' ports. It belongs to the agent's loop.
type Clients struct {
	router  policy.Router
	guard   *guard.Guard
	socket  *sockets.Frames
	sealer  *wire.Sealer
	greeter *greeter
	// bridge is the index of the clients' bridge, or zero.
	bridge int

	// Frames brings what [Clients.Receive] takes.
	Frames <-chan sockets.FrameArrival
	// Verdict is the guard's latest.
	Verdict guard.Verdict
	// Shortcomings are what the installer last found.
	Shortcomings []error
}

// Start listens on the clients' ports until the context ends. Until then, the methods do nothing.
func (c *Clients) Start(ctx context.Context, router policy.Router, self wire.Peer, keys *wire.Keyring, crashed bool, hostChanged func()) error {
	socket, err := sockets.OpenFrames()
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, socket.Close)
	go socket.Listen(ctx, keys.Sealer())
	*c = Clients{
		router: router, guard: guard.New(self, crashed), socket: socket, sealer: keys.Sealer(),
		greeter: &greeter{socket: socket}, Frames: socket.Arrivals,
	}
	return driver.WatchBridge(ctx, hostChanged, c.greeter.learned)
}

// Follow hands on the bridge's ports, and returns any problems.
func (c *Clients) Follow(now clock.Instant, host policy.Host) (problems []string) {
	if c.guard == nil {
		return nil
	}
	var (
		guarded []guard.Port
		greeted greeterPorts
	)
	c.bridge = host.Named(c.router.Bridge).Index
	for _, i := range host.All {
		switch {
		case c.bridge == 0 || i.Master != c.bridge:
		case i.Tunnel:
			greeted.tunnels = append(greeted.tunnels, i.Index)
		case slices.Contains(c.router.Interfaces, i.Name):
			problems = append(problems, fmt.Sprintf("mesh interface %s is a port of bridge %s; take it out", i.Name, c.router.Bridge))
			fallthrough
		default:
			guarded = append(guarded, guard.Port{Index: uint32(i.Index), Name: i.Name, Running: i.Running})
			greeted.clients = append(greeted.clients, i.Index)
		}
	}
	c.guard.SetPorts(now, guarded)
	c.greeter.ports.Store(&greeted)
	return problems
}

func (c *Clients) Receive(now clock.Instant, in sockets.FrameArrival) {
	if in.Index == c.bridge {
		in.Index = 0
	}
	c.guard.Receive(now, uint32(in.Index), in.Frame)
}

// Step reports whether the verdict changed, and returns when it is next needed.
func (c *Clients) Step(now clock.Instant, node *protocol.Node) (changed bool, _ clock.Instant) {
	if c.guard == nil {
		return false, math.MaxInt64
	}
	c.guard.SetLinked(now, node.Linked())
	frames, wake := c.guard.Step(now)
	for _, out := range frames {
		index := int(out.Port)
		if index == 0 {
			index = c.bridge
		}
		c.socket.Send(index, c.sealer.SealFrame(out.Frame))
	}
	was := c.Verdict
	c.Verdict = c.guard.Verdict()
	return !was.Equal(c.Verdict), wake
}

func (c *Clients) Problems() (problems []string) {
	for _, block := range c.Verdict.Blocks {
		other := "router " + block.Router.String()
		if block.Router == c.router.ID {
			other = "another port of this router"
		}
		if block.Router != 0 {
			problems = append(problems, fmt.Sprintf("port %s is blocked to break a loop: it shares a switch with %s", block.Port, other))
		}
	}
	for _, shortcoming := range c.Shortcomings {
		problems = append(problems, shortcoming.Error())
	}
	return problems
}

// KernelState translates what the protocol and the guard want into what the kernel holds.
func KernelState(router policy.Router, desired routes.Desired, verdict guard.Verdict, host policy.Host) driver.Bridge {
	state := driver.Bridge{
		Name: router.Bridge, Borrowed: !router.MakesBridge, MAC: wire.LocalMAC(router.ID, math.MaxUint32), Carriers: router.Interfaces,
		Swallowed: wire.ProbeGroup, Flushes: desired.Flushes + verdict.Flushes, Resets: verdict.Resets,
	}
	for _, port := range desired.Ports {
		local := host.Source(port.Hop.Interface)
		if !local.IsValid() {
			continue // the interface has just gone, and the link will follow
		}
		// Both ends of a link bear its number, so `bridge link` shows the tree.
		name := "copse-dn-%06x"
		if port.Upward {
			name = "copse-up-%06x"
		}
		if name = fmt.Sprintf(name, port.Network); port.Narrow {
			state.Narrow = append(state.Narrow, name)
		}
		state.Tunnels = append(state.Tunnels, driver.Tunnel{
			Name: name, Network: port.Network,
			Local: local, Remote: port.Hop.Address, Interface: int(port.Hop.Interface),
		})
	}
	for _, block := range verdict.Blocks {
		state.Blocked = append(state.Blocked, block.Port)
	}
	return state
}
