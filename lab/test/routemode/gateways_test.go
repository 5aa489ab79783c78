//go:build linux

package routemode

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// serveTCP hands each connection to the test host to serve, and returns the address to dial.
func serveTCP(t testing.TB, m *labtest.Mesh, serve func(net.Conn)) string {
	listener, err := m.Internet.ListenTCP(netip.AddrPortFrom(m.Internet.Addr, 0))
	m.Must(err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			context.AfterFunc(t.Context(), func() { conn.Close() })
			go serve(conn)
		}
	}()
	return listener.Addr().String()
}

func TestConnectionSurvivesNoisyEqualGateways(t *testing.T) {
	m := build(t, "g-a-x-b-h", "g", "h")
	m.Controller.Flags = []string{"--hold-down", "1s"}
	start(t, m)
	x := m.Node("x")
	address := serveTCP(t, m, func(conn net.Conn) { _, _ = io.Copy(conn, conn) })
	conn, err := x.DialContext(m.Context(), "tcp", address)
	m.Must(err)
	defer conn.Close()
	m.Must(conn.SetDeadline(time.Now().Add(labtest.Patience)))
	flow, began := m.Flow(x, m.Internet.Addr), time.Now()

	// Each second, chance decides which way is the better.
	rng := rand.New(rand.NewPCG(1, 0))
	message := make([]byte, 1000)
	for range 15 {
		for _, link := range m.Links() {
			m.Must(link.Set(testbed.Radio(1 + rng.Float64())))
		}
		m.Must(flow.AwaitSteady(m.Context(), time.Second))
		_, err := conn.Write(message)
		m.Must(err)
		_, err = io.ReadFull(conn, message)
		m.Must(err)
	}
	if seen := flow.Since(began).SeenAs; len(seen) != 1 {
		t.Errorf("x changed gateway: the test host saw it as %v", seen)
	}
}

func TestRepairKeepsTheGateway(t *testing.T) {
	// Once its link to g is cut, x is as near to h as to g, or nearer.
	m := build(t, "g-x g-a-x x-b-h", "g", "h")
	start(t, m)
	x := m.Node("x")
	awaitParent(t, m, x, m.Node("g"))
	flow, began := m.Flow(x, m.Internet.Addr), time.Now()
	m.Across(flow, m.Link("g", "x").Cut)
	m.AwaitSettled()
	m.Must(flow.AwaitSteady(m.Context(), 500*time.Millisecond))
	if seen := flow.Since(began).SeenAs; len(seen) != 1 || m.GatewayAt(seen[0]) != m.Node("g") {
		t.Errorf("x left g: the test host saw it as %v", seen)
	}
}

// shared puts six routers in reach of both gateways.
const shared = "g-a-h g-b-h g-c-h g-d-h g-e-h g-f-h"

// awaitLoads waits until the plan is applied, and packets show that each of g and h carries as many routers as wanted.
func awaitLoads(t *testing.T, m *labtest.Mesh, accept func(g, h int) bool) (exits map[*testbed.Node]*testbed.Node) {
	t.Helper()
	m.Await(func() error {
		m.AwaitSettled()
		exits = m.AwaitExits()
		if loads := testbed.Loads(exits); !accept(loads[m.Node("g")], loads[m.Node("h")]) {
			return fmt.Errorf("the loads are %v", loads)
		}
		return nil
	})
	return exits
}

func TestReturningGatewayTakesItsShareAfterHoldDown(t *testing.T) {
	const holdDown = 4 * time.Second
	m := build(t, shared, "g", "h")
	m.Controller.Flags = []string{"--hold-down", holdDown.String()}
	start(t, m)
	h := m.Node("h")
	even := func(g, h int) bool { return g == h }
	awaitLoads(t, m, even)

	m.Must(h.Uplink.Down())
	m.AwaitStatus(gatewayIs("h", api.GatewayDown))
	awaitLoads(t, m, func(_, h int) bool { return h == 0 })
	flows := map[*testbed.Node]*testbed.Flow{}
	for _, n := range m.Nodes {
		if n != h {
			flows[n] = m.StartFlow(testbed.Trip{From: &n.Host, To: m.Internet.Addr}, 50*time.Millisecond, 0)
		}
	}

	back := time.Now()
	m.Must(h.Uplink.Up())
	awaitLoads(t, m, func(_, h int) bool { return h > 1 })
	if waited := time.Since(back); waited < holdDown {
		t.Errorf("a router moved after %v, within the hold-down of %v", waited, holdDown)
	}
	awaitLoads(t, m, even)
	for n, flow := range flows {
		m.Must(flow.AwaitSteady(m.Context(), time.Second))
		if seen := flow.Since(back).SeenAs; len(seen) > 1 {
			t.Errorf("%s's flow did not stay with its gateway: the test host saw it as %v", n, seen)
		}
	}
}

func gatewayIs(name, state string) func(*api.Status) error {
	return func(status *api.Status) error {
		for _, gateway := range status.Gateways {
			if gateway.Name == name && gateway.State == state {
				return nil
			}
		}
		return fmt.Errorf("gateway %s is not %s: %+v", name, state, status.Gateways)
	}
}

func TestLoadFollowsCapacity(t *testing.T) {
	m := build(t, shared+" g-i-h g-j-h g-k-h", "g", "h")
	m.Controller.Flags = []string{"--hold-down", "1s"}
	m.Node("g").Uplink.Capacity, m.Node("h").Uplink.Capacity = 1, 10
	m.Start()
	awaitLoads(t, m, func(g, h int) bool { return g == 1 && h == 10 })
}

func TestBlackHoledUplinkIsLeft(t *testing.T) {
	m := build(t, "g-a-b-h", "g", "h")
	start(t, m)
	g, h := m.Node("g"), m.Node("h")
	own, neighbours := m.Flow(g, m.Internet.Addr), m.Flow(m.Node("a"), m.Internet.Addr)
	m.Across(own, func() error { return g.Uplink.SetBlackHole(true) })
	m.Must(neighbours.AwaitSteady(m.Context(), 500*time.Millisecond))
	if loads := testbed.Loads(m.AwaitExits()); loads[h] != len(m.Nodes) {
		t.Errorf("the loads are %v; want all on h", loads)
	}
	m.AwaitStatus(gatewayIs("g", api.GatewayDown))

	// The check must go on by the uplink, though the mesh now reaches the same host.
	m.Must(g.Uplink.SetBlackHole(false))
	m.Must(h.Uplink.Down())
	m.AwaitReachable()
}
