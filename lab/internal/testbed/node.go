//go:build linux

package testbed

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// Node is a router. Its exported settings take effect when its agent next starts.
type Node struct {
	Host
	ID topology.NodeID
	// Uplink is nil unless the node is a gateway.
	Uplink *Uplink
	// Client is nil unless the lab is in bridge mode. It has the addresses that the router otherwise has.
	Client *Client
	// Agent is the agent last started.
	Agent *Process

	// Name is the agent's name, which is the ID unless that is no valid name.
	Name     string
	Prefixes []netip.Prefix
	// TokenFile is empty for the lab's own token.
	TokenFile string
	// StateDir outlasts a loss of power, as flash does.
	StateDir string
	// Flags are added to the agent's command line.
	Flags []string
	// Program, if set, is the copse-agent to run in place of the lab's.
	Program string

	lab   *Lab
	index int
	mac   net.HardwareAddr
	links []*Link
	// port is the index of the radio's other end in the medium; zero while there is no radio.
	port      int
	overhears bool
}

func newNode(l *Lab, index int, spec topology.Node) *Node {
	dir := filepath.Join(l.Dir, strconv.Itoa(index))
	n := &Node{
		Host: Host{Addr: nodeAddr(index), dir: dir},
		ID:   spec.ID, Name: string(spec.ID), StateDir: filepath.Join(dir, "state"),
		lab: l, index: index, mac: nodeMAC(index, 0),
	}
	if wire.CheckName(n.Name) != nil || strings.ContainsRune(n.Name, 0) {
		n.Name = n.Addr.String()
	}
	if l.config.IPv6 {
		n.Addr6 = nodeAddr6(index)
	}
	if l.Bridged() {
		n.Addr, n.Addr6, n.Flags = netip.Addr{}, netip.Addr{}, []string{"--bridge=" + BridgeName}
	}
	for _, addr := range n.Addrs() {
		n.Prefixes = append(n.Prefixes, hostPrefix(addr))
	}
	if spec.Gateway && l.hasGateways() {
		n.Uplink = &Uplink{node: n, Capacity: spec.UplinkCapacity}
	}
	if spec.NeverBridge {
		n.Flags = append(n.Flags, "--never-bridge")
	}
	if spec.BridgeCost != nil && *spec.BridgeCost > 0 {
		n.Flags = append(n.Flags, fmt.Sprint("--bridge-cost=", min(*spec.BridgeCost, wire.MaxQuantity)))
	}
	return n
}

// String returns the node's id, safe to print.
func (n *Node) String() string {
	if n == nil {
		return "none"
	}
	return printable.Short(n.ID, 32)
}

func (n *Node) boot() error {
	steps := []func() error{n.Host.boot, n.AddRadio}
	if n.Uplink != nil {
		steps = append(steps, n.Uplink.build)
	}
	if n.lab.Bridged() {
		steps = append(steps, n.buildSegment)
	}
	for _, cable := range n.cables() {
		steps = append(steps, cable.build)
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return fmt.Errorf("build router %s: %w", n, err)
		}
	}
	return nil
}

// PowerOff pulls the plug. The radio falls silent, which no neighbour is told;
// processes die; and all that was in the node's kernel is lost.
func (n *Node) PowerOff() error {
	if !n.On() {
		return fmt.Errorf("%s is already off", n)
	}
	faults := []error{n.Client.Unplug()}
	if n.port != 0 {
		faults = append(faults, n.RemoveRadio())
	}
	for _, cable := range n.cables() {
		faults = append(faults, cable.remove())
	}
	if n.Uplink != nil {
		faults = append(faults, n.deleteLink(UplinkName))
	}
	n.halt()
	return errors.Join(faults...)
}

// PowerOn boots the node afresh, with the daemons that it has run before.
func (n *Node) PowerOn() error {
	if n.On() {
		return fmt.Errorf("%s is already on", n)
	}
	if err := n.boot(); err != nil {
		return err
	}
	if c := n.lab.Controller; c.Node == n && c.Process != nil {
		if err := c.Start(); err != nil {
			return err
		}
	}
	if n.Agent == nil {
		return nil
	}
	return n.StartAgent()
}

// Interfaces returns the names of the node's mesh interfaces.
func (n *Node) Interfaces() []string {
	names := []string{RadioName}
	for _, cable := range n.cables() {
		names = append(names, cable.Name())
	}
	return names
}

// StartAgent starts the real agent.
func (n *Node) StartAgent() error {
	if n.Agent.Running() {
		return fmt.Errorf("the agent of %s is already running", n)
	}
	if err := n.lab.Controller.Init(); err != nil {
		return err
	}
	program, args := cmp.Or(n.Program, n.lab.config.Agent), n.agentFlags()
	if program == "" {
		program, args = n.lab.config.Copse, append([]string{"agent"}, args...)
	}
	agent, err := n.Start("agent", program, args...)
	if err != nil {
		return fmt.Errorf("router %s: %w", n, err)
	}
	n.Agent = agent
	return nil
}

func (n *Node) agentFlags() []string {
	token := n.TokenFile
	if token == "" {
		token = n.lab.Controller.TokenFile()
	}
	flags := []string{"--token-file=" + token, "--state-dir=" + n.StateDir, "--name=" + n.Name}
	for _, name := range n.Interfaces() {
		flags = append(flags, "--interface="+name)
	}
	for _, prefix := range n.Prefixes {
		flags = append(flags, "--prefix="+prefix.String())
	}
	for _, router := range n.lab.routers() {
		if n.Program == "" { // a released agent would refuse the flag
			flags = append(flags, "--gateway-address="+router.String())
		}
	}
	if n.Uplink != nil {
		flags = append(flags, "--uplink="+UplinkName, "--uplink-check="+internetAddr.String())
		if n.Uplink.Capacity > 0 {
			flags = append(flags, fmt.Sprint("--uplink-capacity=", min(n.Uplink.Capacity, wire.MaxQuantity)))
		}
	}
	if n.lab.Channel != nil && n.Program == "" { // a released agent would refuse the flag
		flags = append(flags, "--link-figures="+n.figuresFile())
	}
	if n == n.lab.Controller.Node {
		flags = append(flags, "--controller="+agentPortAddress)
	}
	return append(flags, n.Flags...)
}
