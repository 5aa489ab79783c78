//go:build ship

package rollout

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// releases lists the commits that .ci/released names, oldest first.
func releases(t *testing.T) []string {
	commits, err := os.ReadFile("../../../.ci/released")
	if err != nil {
		t.Fatal(err)
	}
	return strings.Fields(string(commits))
}

// buildRelease returns the folder of a release's programs.
func buildRelease(t *testing.T, commit string) string {
	sandboxtest.Require(t)
	git, programs := testenv.Program(t, "git", "git"), filepath.Join(sandbox.Scratch, commit, "bin")
	if _, err := os.Stat(programs); err == nil {
		return programs
	}
	if exec.Command(git, "cat-file", "-e", commit).Run() != nil {
		t.Skip("this checkout lacks the released commit")
	}
	build := exec.Command("sh", "-ec", `"$0" -C ../../.. archive --prefix="$1/" "$1" | tar -x --no-same-owner -C "$2"; cd "$2/$1"; go build -buildvcs=false -o bin/ ./cmd/...`,
		git, commit, sandbox.Scratch)
	if printed, err := build.CombinedOutput(); err != nil {
		t.Fatalf("build the release %s: %v\n%s", commit, err, printed)
	}
	return programs
}

// interruption is the longest that traffic stops across a change.
func interruption(m *labtest.Mesh, flows []*testbed.Flow, change func()) (longest time.Duration) {
	began := time.Now()
	change()
	for _, flow := range flows {
		m.Must(flow.AwaitSteady(m.Context(), 500*time.Millisecond))
		longest = max(longest, flow.Since(began).Outage)
	}
	return longest
}

func TestAMeshIsUpgradedARouterAtATime(t *testing.T) {
	for _, commit := range releases(t) {
		t.Run(commit[:7], func(t *testing.T) { upgradeFrom(t, buildRelease(t, commit)) })
	}
}

func upgradeFrom(t *testing.T, old string) {
	for _, mode := range []wire.Mode{wire.ModeRoute, wire.ModeBridge} {
		for _, controllerAt := range []int{0, 5} {
			t.Run(fmt.Sprint(mode, ", the controller after ", controllerAt), func(t *testing.T) {
				m := labtest.New(t, testbed.Config{
					Graph: labtest.Graph("g-a-b-h-c-g a-c", "g", "h"), Mode: mode, IPv6: true,
					Copse: testenv.Released(t, "copse-linux-amd64"), Agent: testenv.Released(t, "copse-agent-linux-amd64"),
				})
				m.Controller.Program = filepath.Join(old, "copse")
				for _, n := range m.Nodes {
					n.Program = filepath.Join(old, "copse-agent")
				}
				m.Start()
				upgradeController := func() {
					m.Must(m.Controller.Process.Stop(m.Context()))
					m.Controller.Program = ""
					m.Must(m.Controller.Start())
				}
				for step, i := range []int{1, 3, 0, 4, 2} {
					if step == controllerAt {
						upgradeController()
					}
					n := m.Nodes[i]
					m.Must(n.Agent.Stop(m.Context()))
					n.Program = ""
					m.Must(n.StartAgent())
					m.AwaitSettled()
					m.AwaitTrips(testbed.Pairs(m.Nodes)...)
					// Old and new must also repair together.
					link := n.LinkTo(n.Neighbours()[0])
					m.Must(link.Cut())
					m.AwaitReachable()
					m.Must(link.Heal())
				}
				if m.Controller.Program != "" {
					upgradeController()
				}
				m.AwaitStatus(func(status *api.Status) error {
					if len(status.Nodes) != len(m.Nodes) || len(status.Problems) > 0 || !status.Settled {
						return fmt.Errorf("%d routers, with the problems %v", len(status.Nodes), status.Problems)
					}
					return nil
				})
			})
		}
	}
}

func TestAReleasedRelayBetweenTwoGatewaysIsShownOne(t *testing.T) {
	old := buildRelease(t, releases(t)[0])
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-a-h", "g", "h"), Mode: wire.ModeBridge, SharedAddress: true})
	relay := m.Node("a")
	relay.Program = filepath.Join(old, "copse-agent")
	m.Must(m.StartAgents())
	forget := func() error {
		shared, err := m.Node("g").Netlink.LinkByName(driver.SharedName)
		if err != nil {
			return err
		}
		entries, err := relay.Netlink.NeighList(0, syscall.AF_BRIDGE)
		for _, entry := range entries {
			if slices.Equal(entry.HardwareAddr, shared.Attrs().HardwareAddr) {
				entry.Flags = netlink.NTF_MASTER
				return relay.Netlink.NeighDel(&entry)
			}
		}
		return errors.Join(err, errors.New("the relay floods for the gateways' MAC"))
	}
	for range 5 { // a gateway's first frames teach it too
		m.Await(forget)
	}
	m.AwaitTrips(testbed.Trip{From: relay.Edge(), To: m.Internet.Addr})
}

// The order is the guide's: start every agent, from the gateway outwards, and then stop babeld from the edge inwards.
func TestAMeshMovesFromBabeldARouterAtATime(t *testing.T) {
	m, _ := newMesh(t, "g-a-b-c a-d-c")
	m.StartBabeld()
	m.AwaitReachable()
	m.AwaitExits()
	var flows []*testbed.Flow
	for _, n := range m.Nodes[1:] {
		flows = append(flows, m.Flow(n, m.Internet.Addr), m.Flow(n, m.Nodes[0].Addr), m.Flow(m.Node("d"), n.Addr))
	}
	check := func(what string, change func()) {
		outage := interruption(m, flows, change)
		if t.Logf("%s: %v", what, outage); outage > 2*time.Second {
			t.Errorf("%s stopped traffic for %v", what, outage)
		}
	}
	order, babeld := []topology.NodeID{"g", "a", "b", "d", "c"}, map[topology.NodeID]*testbed.Process{}
	m.Must(m.Controller.Start())
	for _, id := range order {
		n := m.Node(id)
		babeld[id], n.Agent = n.Agent, nil
		check("starting the agent on "+n.Name, func() {
			m.Must(n.StartAgent())
			m.AwaitStatus(func(status *api.Status) error {
				if known, _ := status.Node(n.Name); !known.Online {
					return fmt.Errorf("%s has not reported", n)
				}
				return nil
			})
		})
	}
	m.AwaitSettled()
	for _, id := range slices.Backward(order) {
		check("stopping babeld on "+string(id), func() { m.Must(babeld[id].Stop(m.Context())) })
	}
}
