//go:build linux

package routemode

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology/meshgen"
)

var soak = flag.Duration("soak", 0, "run TestNoPacketsCircleWhileLinksFade for this long, on 30 routers")

// expired counts the IPv4 packets that a router has dropped for a bad header, which here means that their hops ran out.
func expired(m *labtest.Mesh, n *testbed.Node) int {
	table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/snmp", n.Agent.PID()))
	m.Must(err)
	lines := strings.Split(string(table), "\n")
	count, err := strconv.Atoi(strings.Fields(lines[1])[slices.Index(strings.Fields(lines[0]), "InHdrErrors")])
	m.Must(err)
	return count
}

func TestNoPacketsCircleWhileLinksFade(t *testing.T) {
	t.Parallel()
	graph, span, fadeGap := meshgen.Grid(3, 0, 8), 10*time.Second, 5*time.Second
	if *soak > 0 {
		graph, span, fadeGap = village(), *soak, 20*time.Second
	}
	m := labtest.New(t, testbed.Config{Graph: graph, SharedChannel: true})
	start(t, m)
	const interval = 40 * time.Millisecond
	var flows []*testbed.Flow
	for i, n := range m.Nodes {
		for _, to := range []*testbed.Host{m.Internet, &m.Nodes[(i+4)%len(m.Nodes)].Host} {
			flows = append(flows, m.StartFlow(testbed.Trip{From: &n.Host, To: to.Addr}, interval, 0))
		}
	}
	began := time.Now()
	m.Channel.SetFades(fadeGap, 500*time.Millisecond)
	time.Sleep(span) // the length of the experiment
	m.Channel.SetFades(0, 0)
	var answered, lost, circled int
	for _, flow := range flows {
		m.Must(flow.AwaitSteady(m.Context(), 0))
		tally := flow.Since(began)
		answered, lost = answered+tally.Answered, lost+tally.Lost
	}
	for _, n := range m.Nodes {
		circled += expired(m, n)
	}
	t.Logf("%d round trips were answered and %d lost; %d packets expired", answered, lost, circled)
	// That is one flow's packets for the longest that a loop may last, in each minute.
	if allowed := int(time.Second/interval) * int(1+span/time.Minute); circled > allowed || lost == 0 {
		t.Errorf("%d packets expired, where %d may; %d were lost", circled, allowed, lost)
	}
}
