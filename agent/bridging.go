package agent

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/mesh"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const defaultBridge = "br-copse"

// clientSide is the agent's part on the clients' ports. It is zero unless the agent bridges.
type clientSide struct {
	guard   *guard.Guard
	socket  *frameSocket
	frames  <-chan frameArrival
	greeter *greeter
	// verdict is the last that was handed to the installer.
	verdict guard.Verdict
	// shortcomings are what the installer last found.
	shortcomings []error
}

func (id identity) bridges() bool { return id.token.Mode == wire.ModeBridge && !id.Observe }

func (a *agent) startBridging(ctx context.Context, hostChanged func()) error {
	socket, err := openFrameSocket()
	if err != nil {
		return err
	}
	context.AfterFunc(ctx, socket.close)
	go socket.listen(ctx, wire.NewSealer(a.token.MeshKey))
	a.clients = clientSide{guard: guard.New(a.self, a.crashed), socket: socket, frames: socket.arrivals, greeter: &greeter{socket: socket}}
	return driver.WatchBridge(ctx, hostChanged, a.clients.greeter.learned)
}

// followBridge hands on the bridge's ports, and returns any problems.
func (a *agent) followBridge() (problems []string) {
	if !a.bridges() {
		return nil
	}
	var (
		guarded []guard.Port
		greeted greeterPorts
	)
	bridge := a.host.named(a.Bridge).Index
	for _, i := range a.host.all {
		switch {
		case bridge == 0 || i.Master != bridge:
		case i.Tunnel:
			greeted.tunnels = append(greeted.tunnels, i.Index)
		case slices.Contains(a.Interfaces, i.Name):
			problems = append(problems, fmt.Sprintf("mesh interface %s is a port of bridge %s; take it out", i.Name, a.Bridge))
			fallthrough
		default:
			guarded = append(guarded, guard.Port{Index: uint32(i.Index), Name: i.Name, Running: i.Running})
			greeted.clients = append(greeted.clients, i.Index)
		}
	}
	a.clients.guard.SetPorts(a.now(), guarded)
	a.clients.greeter.ports.Store(&greeted)
	return problems
}

func (a *agent) receiveFrame(in frameArrival) {
	if in.index == a.host.named(a.Bridge).Index {
		in.index = 0
	}
	a.clients.guard.Receive(a.now(), uint32(in.index), in.frame)
}

// stepGuard reports whether the verdict changed, and returns when it is next needed.
func (a *agent) stepGuard(now mesh.Instant) (changed bool, _ mesh.Instant) {
	c := &a.clients
	if c.guard == nil {
		return false, math.MaxInt64
	}
	c.guard.SetLinked(now, a.node.Linked())
	frames, wake := c.guard.Step(now)
	for _, out := range frames {
		index := int(out.Port)
		if index == 0 {
			index = a.host.named(a.Bridge).Index
		}
		c.socket.send(index, a.socket.sealer.SealFrame(out.Frame))
	}
	was := c.verdict
	c.verdict = c.guard.Verdict()
	return !was.Equal(c.verdict), wake
}

func (a *agent) bridgeProblems() (problems []string) {
	for _, block := range a.clients.verdict.Blocks {
		other := "router " + block.Router.String()
		if block.Router == a.self.ID {
			other = "another port of this router"
		}
		if block.Router != 0 {
			problems = append(problems, fmt.Sprintf("port %s is blocked to break a loop: it shares a switch with %s", block.Port, other))
		}
	}
	for _, shortcoming := range a.clients.shortcomings {
		problems = append(problems, shortcoming.Error())
	}
	return problems
}

// bridgeState translates what the protocol and the guard want into what the kernel holds.
func (id identity) bridgeState(o order) driver.Bridge {
	desired, verdict := o.desired, o.verdict
	state := driver.Bridge{
		Name: id.Bridge, MAC: wire.LocalMAC(id.self.ID, math.MaxUint32), Carriers: id.Interfaces,
		Swallowed: wire.ProbeGroup, Flushes: desired.Flushes + verdict.Flushes, Resets: verdict.Resets,
	}
	for _, port := range desired.Ports {
		local := o.host.source(port.Hop.Interface)
		if !local.IsValid() {
			continue // the interface has just gone, and the link will follow
		}
		// Both ends of a link bear its number, so `bridge link` shows the tree.
		name := "copse-dn-%06x"
		if port.Upward {
			name = "copse-up-%06x"
		}
		state.Tunnels = append(state.Tunnels, driver.Tunnel{
			Name: fmt.Sprintf(name, port.Network), Network: port.Network,
			Local: local, Remote: port.Hop.Address, Interface: int(port.Hop.Interface),
		})
	}
	for _, block := range verdict.Blocks {
		state.Blocked = append(state.Blocked, block.Port)
	}
	return state
}
