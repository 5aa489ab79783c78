//go:build linux

package bridgemode

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

var meshFile = flag.String("mesh", "", "a `FILE` to use in place of the generated meshes")

func largeMesh(t testing.TB, nodes int) *topology.Graph {
	if *meshFile == "" {
		return meshgen.Geometric{Nodes: nodes, Degree: 6.5, Seed: 1}.Connected()
	}
	file, err := os.Open(*meshFile)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	g, _, err := topology.Read(file, topology.ReadOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// grid has three rows of three. Its first router hosts the controller.
const grid = "a-b-c d-e-f g-h-i a-d-g b-e-h c-f-i"

func busiestRelay(s *segment) *testbed.Node {
	relays := slices.DeleteFunc(slices.Clone(s.Nodes), func(n *testbed.Node) bool { return n.BackboneParent() == nil })
	return slices.MaxFunc(relays, func(a, b *testbed.Node) int { return len(a.Tunnels()) - len(b.Tunnels()) })
}

// settler waits until each broadcast reaches every client once. A group is cut off from the other clients.
type settler func(groups ...[]*testbed.Client)

// throughFaults broadcasts all the while, and lets the segment settle after each fault.
func throughFaults(s *segment, faults func(settle settler)) {
	census := s.census()
	settle := func(groups ...[]*testbed.Client) {
		s.t.Helper()
		from := census.Sent()
		s.Await(func() error {
			s.Must(census.Looped(0))
			return census.Exact(from, groups...)
		})
	}
	faults(settle)
	settle()
}

func TestNoLoopThroughPlanChanges(t *testing.T) {
	s := parallelSegment(t, grid)
	throughFaults(s, func(settle settler) {
		s.startAlone()
		s.Start()
		for range 3 {
			settle()
			relay := busiestRelay(s)
			s.Order(api.Drain, relay)
			s.Await(func() error {
				if ports := len(relay.Tunnels()); ports != 1 {
					return fmt.Errorf("%s is drained, but has %d ports", relay, ports)
				}
				return nil
			})
			settle()
			s.AwaitReachable()
			s.Order(api.Undrain, relay)
			s.AwaitSettled()
		}
	})
}

func TestNoLoopThroughFaults(t *testing.T) {
	faults := map[string]func(s *segment, settle settler){
		"link cuts": func(s *segment, settle settler) {
			for range 3 {
				relay := busiestRelay(s)
				link := relay.LinkTo(relay.BackboneParent())
				s.Must(link.Cut())
				settle()
				s.Must(link.Heal())
				settle()
			}
		},
		"carrier flaps": func(s *segment, settle settler) {
			relay := busiestRelay(s)
			for range 5 {
				s.Must(errors.Join(relay.SetCarrier(false), relay.SetCarrier(true)))
			}
			settle()
			s.Must(relay.SetCarrier(false))
			settle([]*testbed.Client{relay.Client})
			s.Must(relay.SetCarrier(true))
		},
		"kill -9 and a quick restart": func(s *segment, settle settler) {
			for _, n := range []*testbed.Node{busiestRelay(s), s.Controller.Node} {
				n.Agent.Kill()
				s.Must(n.StartAgent())
			}
			s.awaitLog(s.Controller.Node, "msg=backbone", "leftovers=true")
		},
		"kill -9 and a late restart": func(s *segment, settle settler) {
			relay := busiestRelay(s)
			relay.Agent.Kill()
			settle([]*testbed.Client{relay.Client}) // its ports are still there, and lead nowhere
			s.Must(relay.StartAgent())
		},
		"partition and merge": func(s *segment, settle settler) {
			border := []*testbed.Link{s.Link("a", "d"), s.Link("b", "e"), s.Link("c", "f")}
			for _, link := range border {
				s.Must(link.Cut())
			}
			settle(testbed.Clients(s.Part(s.Node("a"))))
			for _, link := range border {
				s.Must(link.Heal())
			}
		},
	}
	for name, inflict := range faults {
		for _, planned := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/controller=%v", name, planned), func(t *testing.T) {
				s := parallelSegment(t, grid)
				throughFaults(s, func(settle settler) {
					if s.startAlone(); planned {
						s.Start()
					}
					settle()
					inflict(s, settle)
				})
				s.AwaitReachable()
			})
		}
	}
}

// A client that only answers leaves stale entries that only a flush corrects.
func TestRepairFlushesForwardingEntries(t *testing.T) {
	s := parallelSegment(t, "r-a-b-x r-c-d-x x-y")
	s.Start()
	x, root := s.Node("x"), s.Node("r")
	s.pinNeighbours(root.Client, s.Node("y").Client)
	flow := s.Flow(root, s.Node("y").Client.Addr)
	s.Across(flow, x.LinkTo(x.BackboneParent()).Cut)
}

func TestKernelsHaveThePlansBridges(t *testing.T) {
	t.Parallel()
	s := newSegment(t, testbed.Config{Graph: largeMesh(t, 24)})
	s.Start()
	s.AwaitStatus(func(status *api.Status) error {
		if active := s.ActiveRelays(); !status.Settled || active != status.Plan.Bridges {
			return fmt.Errorf("the kernels have %d active bridges, and plan %d has %d (settled: %v)", active, status.Plan.Number, status.Plan.Bridges, status.Settled)
		}
		for _, n := range s.Part(s.Controller.Node) {
			known, _ := status.Node(n.Name)
			if ports := len(n.Tunnels()); known.Role == "leaf" && ports != 1 || known.Role == "bridge" && ports < 2 {
				return fmt.Errorf("%s is a %s with %d ports", n, known.Role, ports)
			}
		}
		t.Logf("%d of %d routers are online; %d are active bridges", status.Online(), len(s.Nodes), status.Plan.Bridges)
		return nil
	})
}

// The hub alone could bridge the mesh, and is spared in each of the ways.
func TestSparedRouterIsALeaf(t *testing.T) {
	ways := map[string]struct{ flag, setting string }{
		"never by flag":    {flag: "--never-bridge"},
		"cost by flag":     {flag: "--bridge-cost=50"},
		"never by setting": {setting: "never_bridge: true"},
		"cost by setting":  {setting: "bridge_cost: 50"},
	}
	for name, way := range ways {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSegment(t, testbed.Config{Graph: labtest.Graph("a-b-c-d a-hub-b c-hub-d")})
			hub := s.Node("hub")
			if way.flag != "" {
				hub.Flags = append(hub.Flags, way.flag)
			} else {
				s.configure("nodes:\n", "nodes:\n  - name: hub\n    "+way.setting+"\n")
			}
			s.Start()
			s.Await(func() error {
				if ports, active := len(hub.Tunnels()), s.ActiveRelays(); ports != 1 || active != 2 {
					return fmt.Errorf("the hub has %d ports, and %d routers are bridges; want 1 and 2", ports, active)
				}
				return nil
			})
		})
	}
}

// Only p needs a. The newcomer's other neighbour, b, is as near the root and better connected.
func TestWithoutAPlanARouterJoinsABridge(t *testing.T) {
	s := parallelSegment(t, "r-a-p r-b r-c-b r-d-b a-newcomer-b")
	newcomer := s.Node("newcomer")
	awaitOnlyTwoBridges := func(routers int) {
		s.Await(func() error {
			if a, r := len(s.Node("a").Tunnels()), len(s.Node("r").Tunnels()); a+r != routers {
				return fmt.Errorf("a has %d ports and r has %d, so some of the %d routers use another bridge", a, r, routers)
			}
			return nil
		})
	}
	for _, n := range s.Nodes {
		if n != newcomer {
			s.Must(n.StartAgent())
		}
	}
	awaitOnlyTwoBridges(6)
	s.Must(newcomer.StartAgent())
	awaitOnlyTwoBridges(7)
}
