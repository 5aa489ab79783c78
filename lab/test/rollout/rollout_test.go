//go:build ship

// Package rollout tests the steps by which an operator brings Copse to a live mesh, and keeps it up to date.
package rollout

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

func newMesh(t *testing.T, links string) (m *labtest.Mesh, agent string) {
	t.Parallel()
	agent = testenv.Released(t, "copse-agent-linux-amd64")
	return labtest.New(t, testbed.Config{Graph: labtest.Graph(links, "g"), Copse: testenv.Released(t, "copse-linux-amd64"), Agent: agent}), agent
}

// snapshot is all of a router's network state but what babeld changes.
func snapshot(t *testing.T, m *labtest.Mesh, n *testbed.Node) string {
	printed, err := n.Output(m.Context(), "sh", "-ec", `
		for family in -4 -6; do "$0" $family rule; "$0" $family route show table all | grep -v 'proto babel'; done
		"$0" -o link; "$0" -o address
		cd /proc/sys/net; grep -rs . ipv4/ip_forward ipv[46]/conf ipv6/neigh || true`, testenv.Program(t, "ip", "iproute2"))
	m.Must(err)
	return printed
}

func TestObserveBesideBabeld(t *testing.T) {
	m, agent := newMesh(t, "g-a-c-d g-b-c")
	m.StartBabeld()
	m.AwaitReachable()
	m.Must(m.Controller.Start())

	before, observers := map[*testbed.Node]string{}, map[*testbed.Node]*testbed.Process{}
	for _, n := range m.Nodes {
		before[n] = snapshot(t, m, n)
		// The way to the controller is babeld's.
		flags := []string{
			"--observe", "--controller", m.Controller.Node.Addr.String() + ":7470", "--token-file", m.Controller.TokenFile(),
			"--state-dir", n.StateDir, "--name", n.Name, "--interface", testbed.RadioName, "--prefix", n.Prefixes[0].String(),
		}
		if n.Uplink != nil {
			flags = append(flags, "--uplink", testbed.UplinkName)
		}
		var err error
		observers[n], err = n.Start("observer", agent, flags...)
		m.Must(err)
	}
	m.AwaitStatus(func(status *api.Status) error {
		for _, n := range m.Nodes {
			node, _ := status.Node(n.Name)
			planned := (node.PlannedRole == "root" || node.Backbone.Planned != "") && (n.Uplink != nil || node.Forest.Planned != "")
			if !node.Observing || len(node.Links) != len(n.Neighbours()) || !planned || node.Backbone.Actual != "" {
				return fmt.Errorf("%s is known as %+v\n%s", n, node, observers[n].Tail(5))
			}
		}
		return nil
	})
	for _, command := range [][]string{{testenv.Released(t, "copse-linux-amd64"), "status"}, {agent, "status"}} {
		printed, err := m.Controller.Node.Output(m.Context(), command[0], command[1:]...)
		m.Must(err)
		t.Log("\n" + printed)
	}
	unchanged := func(when string) {
		for n, was := range before {
			if diff := cmp.Diff(was, snapshot(t, m, n)); diff != "" {
				t.Errorf("%s, %s has changed:\n%s", when, n, diff)
			}
		}
	}
	unchanged("while it observes")
	m.AwaitTrips(testbed.Pairs(m.Nodes)...)
	for _, observer := range observers {
		m.Must(observer.Stop(m.Context()))
	}
	unchanged("after it observed")
}

// An upgrade or a reload is a stop and a start. In a chain, traffic has no way round.
func TestARestartInterruptsTrafficBriefly(t *testing.T) {
	m, _ := newMesh(t, "g-a-b-c")
	m.Start()
	flows := []*testbed.Flow{m.Flow(m.Node("c"), m.Internet.Addr), m.Flow(m.Node("g"), m.Node("c").Addr)}
	restart := func(n *testbed.Node) (longest time.Duration) {
		longest = interruption(m, flows, func() {
			m.Must(n.Agent.Stop(m.Context()))
			m.Must(n.StartAgent())
		})
		t.Logf("restarting %s stopped traffic for %v", n, longest.Round(time.Millisecond))
		m.AwaitSettled()
		return longest
	}
	for _, n := range m.Nodes {
		// A busy machine can stall any one try. The guests of hwsim, whose clocks it cannot disturb, get only one.
		for try := 1; restart(n) >= 2*time.Second; try++ {
			if try == 3 {
				t.Fatal("that is too long")
			}
		}
	}
}

func TestStatusNeedsNoController(t *testing.T) {
	m, agent := newMesh(t, "g-a-b")
	if printed, err := m.Node("a").Output(m.Context(), agent, "status"); err == nil || !strings.Contains(printed, "no agent is running") {
		t.Errorf("with no agent: %v: %s", err, printed)
	}
	m.Node("a").Name = "a\x1b[2J"
	m.Must(m.StartAgents())
	m.Await(func() error {
		printed, err := m.Node("a").Output(m.Context(), agent, "status")
		for _, want := range []string{`a\x1b[2J, id`, "not connected", ", gateway ", " parent\n", " child\n"} {
			if !strings.Contains(printed, want) {
				return fmt.Errorf("no %q in:\n%s", want, printed)
			}
		}
		return err
	})
}
