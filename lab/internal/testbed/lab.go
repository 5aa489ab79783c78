//go:build linux

// Package testbed builds a mesh of network namespaces on the real kernel: routers
// on a shared radio medium, gateways with NAT, and a test host behind them. It
// runs the real agent and controller there, breaks things and sends packets.
//
// It works only inside a [sandbox]. A Lab and its parts are for one goroutine
// at a time; a [Flow] and a [Process] are safe for any.
package testbed

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// MaxNodes bounds a lab, in which every node is a process.
const MaxNodes = 500

// Config describes a lab.
type Config struct {
	// Graph gives the routers and their radio links. Costs set loss if its metric is ETX.
	Graph *topology.Graph
	// Cables join pairs of routers by an interface of their own, besides any radio link.
	Cables [][2]topology.NodeID
	// SharedChannel puts the radios on one channel of 802.11. Otherwise a link is as fast as a wire.
	SharedChannel bool
	// IPv6 gives every router and the test host an IPv6 address as well.
	IPv6 bool
	// Mode defaults to route mode. In bridge mode each router has a client, and there are gateways only with SharedAddress.
	Mode wire.Mode
	// SharedAddress gives the clients [Router] and [Router6] as their way out.
	SharedAddress bool

	// Copse is the path of the copse command.
	Copse string
	// Agent is the path of copse-agent. Without it, Copse serves as the agent too.
	Agent string
	// Controller is the router that hosts the controller; the default is the first.
	Controller topology.NodeID
}

// Lab is a mesh. It starts with no daemon running.
type Lab struct {
	// Nodes are in the graph's order.
	Nodes      []*Node
	Controller *Controller
	// Internet is the test host. It has no route to the mesh, so it can only answer through NAT.
	Internet *Host
	// Channel is nil unless the radios share one.
	Channel *Channel
	// Dir holds every node's files and logs, in memory.
	Dir string

	config Config
	byID   map[topology.NodeID]*Node
	medium *medium
	cables []*Cable
	// extras are the clients and switches.
	extras []*Host
	// lastIndex is the last interface index given out.
	lastIndex int
}

// New builds the mesh.
func New(config Config) (_ *Lab, err error) {
	if err := Check(config.Graph); err != nil {
		return nil, err
	}
	config.Mode = cmp.Or(config.Mode, wire.ModeRoute)
	l := &Lab{config: config, byID: map[topology.NodeID]*Node{}}
	defer func() {
		if err != nil {
			l.Close()
		}
	}()
	if l.medium, err = newMedium(); err != nil {
		return nil, fmt.Errorf("build the radio medium: %w", err)
	}
	if config.SharedChannel {
		if l.Channel, err = newChannel(l.medium, len(config.Graph.Nodes)); err != nil {
			return nil, err
		}
		l.medium.channel = l.Channel
	}
	if l.Dir, err = os.MkdirTemp(sandbox.Scratch, "lab"); err != nil {
		return nil, err
	}
	l.Internet = &Host{Addr: internetAddr, dir: l.Dir}
	if config.IPv6 {
		l.Internet.Addr6 = internetAddr6
	}
	if err := l.Internet.boot(); err != nil {
		return nil, fmt.Errorf("build the test host: %w", err)
	}
	if err := l.layOut(); err != nil {
		return nil, err
	}
	for _, n := range l.Nodes {
		if err := n.boot(); err != nil {
			return nil, err
		}
	}
	if l.Channel != nil {
		l.Channel.addFaintPaths(l.Nodes)
		l.Channel.publishFigures(l.Nodes)
	}
	return l, nil
}

// Check reports why a lab cannot hold the graph.
func Check(g *topology.Graph) error {
	if len(g.Nodes) == 0 || len(g.Nodes) > MaxNodes {
		return fmt.Errorf("the mesh has %d routers; a lab runs a process for each, and holds 1 to %d", len(g.Nodes), MaxNodes)
	}
	return g.Validate()
}

// layOut turns the configuration into nodes and links, without touching the kernel.
func (l *Lab) layOut() error {
	g := l.config.Graph
	for i, spec := range g.Nodes {
		l.Nodes = append(l.Nodes, newNode(l, i, spec))
		l.byID[spec.ID] = l.Nodes[i]
	}
	for _, link := range g.Links {
		quality := Radio(1)
		if g.Metric == topology.MetricETX {
			quality = Radio(link.Cost)
		}
		connect(l.Node(link.Source), l.Node(link.Target), quality)
	}
	for i, ends := range l.config.Cables {
		a, b := l.Node(ends[0]), l.Node(ends[1])
		if a == nil || b == nil || a == b {
			return fmt.Errorf("cable from %q to %q does not join two routers", ends[0], ends[1])
		}
		l.cables = append(l.cables, &Cable{number: i, ends: [2]*Node{a, b}})
	}
	host := l.Node(cmp.Or(l.config.Controller, g.Nodes[0].ID))
	if host == nil {
		return fmt.Errorf("there is no router %q to host the controller", l.config.Controller)
	}
	l.Controller = newController(l, host)
	return nil
}

// Node returns the router of that id, or nil.
func (l *Lab) Node(id topology.NodeID) *Node { return l.byID[id] }

// Gateways returns the routers that were built with an uplink.
func (l *Lab) Gateways() []*Node {
	return slices.DeleteFunc(slices.Clone(l.Nodes), func(n *Node) bool { return n.Uplink == nil })
}

// StartAgents starts an agent on every router that is on and has none running.
func (l *Lab) StartAgents() error {
	for _, n := range l.Nodes {
		if n.On() && !n.Agent.Running() {
			if err := n.StartAgent(); err != nil {
				return err
			}
		}
	}
	return nil
}

// Crashed returns an error, with the end of its log, for each daemon that ended unasked.
func (l *Lab) Crashed() error {
	crashes := []error{l.Controller.Process.crashed("the controller")}
	for _, n := range l.Nodes {
		crashes = append(crashes, n.Agent.crashed("the agent of "+n.String()))
	}
	return errors.Join(crashes...)
}

// Close ends every process and lets go of every namespace and file.
func (l *Lab) Close() {
	for _, n := range l.Nodes {
		n.halt()
	}
	for _, h := range l.extras {
		h.halt()
	}
	if l.Internet != nil {
		l.Internet.halt()
	}
	if l.medium != nil {
		l.medium.close()
	}
	os.RemoveAll(l.Dir)
}
