//go:build linux

// Package labtest runs labs in tests and benchmarks:
//
//	func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }
//
//	func TestRepair(t *testing.T) {
//		m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-a g-b a-b", "g")})
//		m.Start()
//		m.Must(m.Link("g", "a").Cut())
//		m.AwaitReachable()
//	}
package labtest

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// Patience bounds each wait. It is far beyond what a busy machine needs: speed is for benchmarks.
const Patience = 90 * time.Second

// Main is [sandboxtest.Main]. Labs mostly wait, so it runs more of them at once than there are cores.
func Main(m *testing.M) int {
	_ = flag.Set("test.parallel", "8") // the command line is parsed later, and wins
	return sandboxtest.Main(m)
}

// Graph makes a mesh of perfect links from text such as "a-b b-c d". Nodes are in order of first mention.
func Graph(links string, gateways ...topology.NodeID) *topology.Graph {
	g := &topology.Graph{Metric: topology.MetricETX}
	for chain := range strings.FieldsSeq(links) {
		var previous topology.NodeID
		for name := range strings.SplitSeq(chain, "-") {
			id := topology.NodeID(name)
			if !slices.ContainsFunc(g.Nodes, func(n topology.Node) bool { return n.ID == id }) {
				g.Nodes = append(g.Nodes, topology.Node{ID: id, Gateway: slices.Contains(gateways, id)})
			}
			if previous != "" {
				g.Links = append(g.Links, topology.Link{Source: previous, Target: id, Cost: 1})
			}
			previous = id
		}
	}
	return g
}

// Mesh is a lab that belongs to a test. Its own methods end the test if they fail.
type Mesh struct {
	*testbed.Lab
	t testing.TB
}

// New builds a lab with no daemon running. It ends with the test, which fails
// if a daemon crashed. A test that fails gets the end of every log.
func New(t testing.TB, config testbed.Config) *Mesh {
	t.Helper()
	if testing.Short() {
		t.Skip("a lab takes seconds")
	}
	sandboxtest.Require(t)
	if config.Copse == "" {
		config.Copse = Copse.Path(t)
	}
	l, err := testbed.New(config)
	if err != nil {
		t.Fatal(err)
	}
	m := &Mesh{l, t}
	t.Cleanup(func() {
		defer l.Close()
		if err := l.Crashed(); err != nil {
			t.Error(err)
		}
		if t.Failed() {
			m.describe()
		}
	})
	return m
}

func (m *Mesh) describe() {
	const mostNodes, lines = 12, 25
	for _, n := range m.Nodes[:min(len(m.Nodes), mostNodes)] {
		m.t.Logf("%s at %s: backbone parent %s, forest parent %s\n%s", n, n.Edge().Addr, n.BackboneParent(), n.ForestParent(), n.Agent.Tail(lines))
	}
	m.t.Logf("controller:\n%s", m.Controller.Process.Tail(2*lines))
	if status, err := m.Controller.Status(context.Background()); err == nil && len(m.Nodes) <= mostNodes {
		text, _ := json.Marshal(status) // it has just been decoded
		m.t.Logf("status: %s", text)
	}
}

// Must ends the test unless err is nil.
func (m *Mesh) Must(err error) {
	m.t.Helper()
	if err != nil {
		m.t.Fatal(err)
	}
}

// Context ends after [Patience].
func (m *Mesh) Context() context.Context {
	ctx, cancel := context.WithTimeout(m.t.Context(), Patience)
	m.t.Cleanup(cancel)
	return ctx
}

// Link returns the radio link between two routers.
func (m *Mesh) Link(a, b topology.NodeID) *testbed.Link {
	m.t.Helper()
	link := m.Node(a).LinkTo(m.Node(b))
	if link == nil {
		m.t.Fatalf("no link joins %s and %s", a, b)
	}
	return link
}

// Start starts the controller and all agents, and waits until the plan is applied and carries packets.
func (m *Mesh) Start() *api.Status {
	m.t.Helper()
	m.Must(m.Controller.Start())
	m.Must(m.StartAgents())
	status := m.AwaitSettled()
	m.AwaitReachable()
	return status
}

// Await waits until check returns nil.
func (m *Mesh) Await(check func() error) {
	m.t.Helper()
	m.Must(testbed.Await(m.Context(), func() error {
		m.t.Helper()
		if m.Crashed() != nil {
			m.t.FailNow()
		}
		return check()
	}))
}

// AwaitStatus waits until check accepts the controller's status.
func (m *Mesh) AwaitStatus(check func(*api.Status) error) (status *api.Status) {
	m.t.Helper()
	m.Await(func() (err error) {
		if status, err = m.Controller.Status(m.t.Context()); err != nil {
			return err
		}
		return check(status)
	})
	return status
}

// AwaitSettled waits until the plan is in the kernel of every agent with a usable path to the controller.
func (m *Mesh) AwaitSettled() (status *api.Status) {
	m.t.Helper()
	m.Await(func() (err error) {
		status, err = m.Settled(m.t.Context(), withAgents(m.Part(m.Controller.Node)))
		return err
	})
	return status
}

// AwaitReachable waits until all routers with an agent and a usable path reach the test host and each other.
func (m *Mesh) AwaitReachable() {
	m.t.Helper()
	var trips []testbed.Trip
	for _, n := range withAgents(m.Served(testbed.Outlook{})) {
		for _, addr := range m.TestHost().Addrs() {
			trips = append(trips, testbed.Trip{From: n.Edge(), To: addr})
		}
	}
	for _, part := range m.Parts() {
		if m.Bridged() {
			trips = append(trips, testbed.Star(withAgents(part))...) // every pair would overflow the kernel's table of neighbours
		} else {
			trips = append(trips, testbed.Pairs(withAgents(part))...)
		}
	}
	m.AwaitTrips(trips...)
}

// AwaitTrips waits until each of the trips has been made.
func (m *Mesh) AwaitTrips(trips ...testbed.Trip) {
	m.t.Helper()
	waiting := slices.Clone(trips)
	m.Await(func() error {
		answers, err := testbed.Try(m.t.Context(), 0, waiting...)
		if waiting = slices.DeleteFunc(waiting, func(t testbed.Trip) bool { return answers[t].IsValid() }); len(waiting) > 0 {
			return fmt.Errorf("%d round trips fail, such as from %s to %s", len(waiting), waiting[0].From.Addr, waiting[0].To)
		}
		return err
	})
}

// AwaitExits returns the gateway by which each router with a usable path reaches the test host.
func (m *Mesh) AwaitExits() map[*testbed.Node]*testbed.Node {
	m.t.Helper()
	served := m.Served(testbed.Outlook{})
	exits, err := m.Exits(m.t.Context(), Patience, served)
	m.Must(err)
	if len(exits) < len(served) {
		m.t.Fatalf("only %d of %d routers reach the test host", len(exits), len(served))
	}
	return exits
}

// Flow starts 200 probes a second, and returns once agents have had time to notice them.
func (m *Mesh) Flow(from *testbed.Node, to netip.Addr) *testbed.Flow {
	m.t.Helper()
	flow := m.StartFlow(testbed.Trip{From: from.Edge(), To: to}, 5*time.Millisecond, 0)
	m.Must(flow.AwaitSteady(m.Context(), time.Second))
	return flow
}

// StartFlow is [testbed.StartFlow] for a flow that ends with the test.
func (m *Mesh) StartFlow(trip testbed.Trip, interval time.Duration, size int) *testbed.Flow {
	m.t.Helper()
	flow, err := testbed.StartFlow(trip, interval, size)
	m.Must(err)
	m.t.Cleanup(flow.Close)
	return flow
}

// Across returns how a flow fared from just before the event until it is steady again.
func (m *Mesh) Across(flow *testbed.Flow, event func() error) testbed.Tally {
	m.t.Helper()
	began := time.Now()
	m.Must(event())
	m.Must(flow.AwaitSteady(m.Context(), 500*time.Millisecond))
	return flow.Since(began)
}

// Order has the controller carry out an operator's order on a router.
func (m *Mesh) Order(action api.Action, n *testbed.Node) {
	m.t.Helper()
	client, err := m.Controller.Client()
	m.Must(err)
	_, err = client.Do(m.Context(), action, api.Order{Node: n.Name})
	m.Must(err)
}

func withAgents(nodes []*testbed.Node) []*testbed.Node {
	return slices.DeleteFunc(nodes, func(n *testbed.Node) bool { return !n.Agent.Running() })
}
