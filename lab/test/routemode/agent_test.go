//go:build linux

package routemode

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// kernelState lists a router's routes, rules, addresses and interfaces.
func kernelState(m *labtest.Mesh, n *testbed.Node) (state []string) {
	for _, r := range routes(m, n) {
		if r.Type == unix.RTN_ANYCAST {
			continue // the kernel's own, while forwarding is on
		}
		state = append(state, fmt.Sprintf("route %v type %d protocol %d metric %d", r, r.Type, r.Protocol, r.Priority))
	}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		rules, err := n.Netlink.RuleList(family)
		m.Must(err)
		for _, r := range rules {
			state = append(state, fmt.Sprintf("rule %d %v iif %q oif %q", family, r, r.IifName, r.OifName))
		}
	}
	addresses, err := n.Netlink.AddrList(nil, netlink.FAMILY_ALL)
	m.Must(err)
	for _, a := range addresses {
		state = append(state, fmt.Sprint("address ", a))
	}
	links, err := n.Netlink.LinkList()
	m.Must(err)
	for _, link := range links {
		state = append(state, fmt.Sprint("interface ", link.Attrs().Name, " mtu ", link.Attrs().MTU))
	}
	slices.Sort(state)
	return state
}

// addOthersState gives a router routes and rules that are not the agent's, one even in the agent's table.
func addOthersState(m *labtest.Mesh, n *testbed.Node) {
	_, network, _ := net.ParseCIDR("192.0.2.0/24")
	for _, table := range []int{unix.RT_TABLE_MAIN, 100, backboneTable, forestTable} {
		m.Must(n.Netlink.RouteAdd(&netlink.Route{Dst: network, Table: table, Type: unix.RTN_BLACKHOLE, Protocol: unix.RTPROT_STATIC}))
	}
	rule := netlink.NewRule()
	rule.Dst, rule.Table, rule.Priority = network, 100, 100
	m.Must(n.Netlink.RuleAdd(rule))
	m.Must(n.AddAddress("lo", netip.MustParsePrefix("fd00:1::1/128")))
}

// untouchedState waits until the kernel has given the interfaces their own addresses and routes.
func untouchedState(m *labtest.Mesh, n *testbed.Node) []string {
	m.Await(func() error {
		links, err := n.Netlink.LinkList()
		m.Must(err)
		addresses, err := n.Netlink.AddrList(nil, netlink.FAMILY_V6)
		local := slices.DeleteFunc(routes(m, n), func(r netlink.Route) bool { return r.Type != unix.RTN_LOCAL })
		linkLocal := 0
		for _, a := range addresses {
			if !slices.ContainsFunc(local, func(r netlink.Route) bool { return r.Dst.IP.Equal(a.IP) }) {
				return fmt.Errorf("%s has no local route", a.IP)
			}
			if a.IP.IsLinkLocalUnicast() {
				linkLocal++
			}
		}
		if linkLocal < len(links)-1 {
			return errors.New("an interface has no link-local address")
		}
		return err
	})
	return kernelState(m, n)
}

func TestCleanStopRemovesOnlyTheAgentsOwn(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-a-x", "g"), IPv6: true})
	before := map[*testbed.Node][]string{}
	for _, n := range m.Nodes {
		addOthersState(m, n)
		before[n] = untouchedState(m, n)
	}
	m.Start()
	// The relay's agent is a second one, which must also remove what the first left.
	m.Node("a").Agent.Kill()
	m.Must(m.Node("a").StartAgent())
	m.AwaitSettled()
	for _, n := range m.Nodes {
		if len(agentRoutes(m, n)) == 0 {
			t.Fatalf("%s has no routes to remove", n)
		}
	}
	for _, n := range m.Nodes {
		m.Must(n.Agent.Stop(m.Context()))
		if diff := cmp.Diff(before[n], kernelState(m, n)); diff != "" {
			t.Errorf("%s before the agent (-) and after it (+):\n%s", n, diff)
		}
	}
}

func TestAgentRestartsOverItsLeftovers(t *testing.T) {
	m := build(t, "g-a-x-y", "g")
	start(t, m)
	a, y := m.Node("a"), m.Node("y")
	first, _ := m.AwaitSettled().Node("a")
	installed := finalState(m, a)

	a.Agent.Kill()
	if diff := cmp.Diff(installed, kernelState(m, a)); diff != "" {
		t.Errorf("the kill changed the kernel:\n%s", diff)
	}
	// What the dead agent knew goes out of date.
	m.Must(y.PowerOff())
	m.Must(a.StartAgent())
	m.Await(func() error {
		if hasRouteTo(m, a, y) {
			return errors.New("a keeps a leftover route to y")
		}
		return nil
	})
	m.AwaitReachable()

	m.Must(y.PowerOn())
	status := m.AwaitSettled()
	m.AwaitReachable()
	if second, _ := status.Node("a"); second.ID != first.ID || len(status.Nodes) != len(m.Nodes) {
		t.Errorf("a was %s and is now %s, among %d nodes", first.ID, second.ID, len(status.Nodes))
	}
	awaitState(t, m, a, installed)
}

// finalState waits for a router's shortcuts, which come last.
func finalState(m *labtest.Mesh, n *testbed.Node) []string {
	const shortcutTable = 7470
	m.Await(func() error {
		for _, other := range m.Nodes {
			if other != n && other.Agent.Running() && !slices.ContainsFunc(agentRoutes(m, n), func(r netlink.Route) bool {
				return r.Table == shortcutTable && r.Dst != nil && r.Dst.IP.Equal(other.Addr.AsSlice())
			}) {
				return fmt.Errorf("%s has no shortcut to %s", n, other)
			}
		}
		return nil
	})
	return kernelState(m, n)
}

func awaitState(t *testing.T, m *labtest.Mesh, n *testbed.Node, want []string) {
	t.Helper()
	m.Await(func() error {
		if diff := cmp.Diff(want, kernelState(m, n)); diff != "" {
			return fmt.Errorf("%s before (-) and now (+):\n%s", n, diff)
		}
		return nil
	})
}

func TestFlushedRoutesAndRulesComeBack(t *testing.T) {
	m := build(t, "g-a-x", "g")
	start(t, m)
	a := m.Node("a")
	installed := finalState(m, a)
	for _, route := range agentRoutes(m, a) {
		m.Must(a.Netlink.RouteDel(&route))
	}
	awaitState(t, m, a, installed)

	rules, err := a.Netlink.RuleList(netlink.FAMILY_V4)
	m.Must(err)
	for _, rule := range rules {
		if rule.Table == backboneTable || rule.Table == forestTable {
			m.Must(a.Netlink.RuleDel(&rule))
		}
	}
	awaitState(t, m, a, installed)
	m.AwaitReachable()
}

func TestInterfaceComesLateAndIsRecreated(t *testing.T) {
	m := build(t, "g-a-x", "g")
	a := m.Node("a")
	m.Must(a.RemoveRadio())
	m.Start()
	m.Await(func() error {
		if a.Agent.Log() == "" {
			return errors.New("the agent of a has not started")
		}
		return nil
	})
	m.Must(a.AddRadio())
	m.AwaitSettled()
	m.AwaitReachable()

	flow := m.Flow(m.Node("x"), m.Internet.Addr)
	m.Across(flow, func() error { return errors.Join(a.RemoveRadio(), a.AddRadio()) })
	m.Across(flow, func() error {
		return errors.Join(a.SetLink(testbed.RadioName, false), a.SetLink(testbed.RadioName, true))
	})
	m.Across(flow, func() error { return errors.Join(a.SetCarrier(false), a.SetCarrier(true)) })
	m.AwaitSettled()
	m.AwaitReachable()
}
