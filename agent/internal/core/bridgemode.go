package core

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

// bridgeMode joins the clients' bridges with tunnels along the backbone, and guards their ports against loops.
type bridgeMode struct {
	node    *protocol.Node
	host    *host.View
	guard   *guard.Guard
	verdict guard.Verdict
}

func newBridgeMode(node *protocol.Node, self wire.Peer, crashed bool) *bridgeMode {
	return &bridgeMode{node: node, guard: guard.New(self, crashed)}
}

func (b *bridgeMode) follow(now clock.Instant, v *host.View) {
	var ports []guard.Port
	clients, _ := v.BridgePorts()
	for _, i := range clients {
		ports = append(ports, guard.Port{Index: uint32(i.Index), Name: i.Name, Running: i.Running})
	}
	b.host = v
	b.guard.SetPorts(now, ports)
}

func (b *bridgeMode) receive(now clock.Instant, index int, frame wire.Frame) {
	if index == b.host.Named(b.host.Bridge).Index {
		index = 0
	}
	b.guard.Receive(now, uint32(index), frame)
}

func (b *bridgeMode) step(now clock.Instant, out *Output) (changed bool) {
	b.guard.SetLinked(now, b.node.Linked())
	frames, wake := b.guard.Step(now)
	out.Frames = frames
	out.wakeBy(wake)
	was := b.verdict
	b.verdict = b.guard.Verdict()
	return !was.Equal(b.verdict)
}

func (b *bridgeMode) fill(f *policy.Facts) { f.Verdict = b.verdict }

func (b *bridgeMode) problems() (problems []string) {
	clients, _ := b.host.BridgePorts()
	for _, i := range clients {
		if slices.Contains(b.host.Interfaces, i.Name) {
			problems = append(problems, fmt.Sprintf("mesh interface %s is a port of bridge %s; take it out", i.Name, b.host.Bridge))
		}
	}
	for _, block := range b.verdict.Blocks {
		other := "router " + block.Router.String()
		if block.Router == b.host.ID {
			other = "another port of this router"
		}
		if block.Router != 0 {
			problems = append(problems, fmt.Sprintf("port %s is blocked to break a loop: it shares a switch with %s", block.Port, other))
		}
	}
	return problems
}
