//go:build linux

package routemode

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

// What the agent's marks and port are documented to be.
const (
	backboneTable = 7470
	forestTable   = 7471
	routeProtocol = 74
	agentPort     = 7469
)

// build makes a lab for a test that runs beside others. The first router hosts the controller.
func build(t *testing.T, links string, gateways ...topology.NodeID) *labtest.Mesh {
	t.Helper()
	t.Parallel()
	return labtest.New(t, testbed.Config{Graph: labtest.Graph(links, gateways...)})
}

// diamond gives x two equal ways to the gateway g.
const diamond = "g-a-x g-b-x"

func routes(m *labtest.Mesh, n *testbed.Node) (all []netlink.Route) {
	m.Await(func() (err error) { // a dump that a change interrupts is an error
		all, err = n.Netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Table: unix.RT_TABLE_UNSPEC}, netlink.RT_FILTER_TABLE)
		return err
	})
	return all
}

func agentRoutes(m *labtest.Mesh, n *testbed.Node) []netlink.Route {
	return slices.DeleteFunc(routes(m, n), func(r netlink.Route) bool { return r.Protocol != routeProtocol })
}

// hasRouteTo reports whether n forwards packets for the other router by a route of their own.
func hasRouteTo(m *labtest.Mesh, n, other *testbed.Node) bool {
	return slices.ContainsFunc(agentRoutes(m, n), func(r netlink.Route) bool {
		return r.Type == unix.RTN_UNICAST && r.Dst != nil && r.Dst.IP.Equal(other.Addr.AsSlice())
	})
}

// problems returns all that the controller tells the operator, about the mesh and about each node.
func problems(status *api.Status) (texts []string) {
	for _, p := range status.Problems {
		texts = append(texts, p.Text)
	}
	for _, n := range status.Nodes {
		for _, text := range n.Problems {
			texts = append(texts, n.Name+": "+text)
		}
	}
	return texts
}

// awaitProblem waits for a problem that mentions all the words.
func awaitProblem(t *testing.T, m *labtest.Mesh, words ...string) *api.Status {
	t.Helper()
	return m.AwaitStatus(func(status *api.Status) error {
		for _, text := range problems(status) {
			if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) }) {
				return nil
			}
		}
		return fmt.Errorf("no problem mentions %q; there are %q", words, problems(status))
	})
}

// linkBetween returns what the router of the first name reports of its link to the second.
func linkBetween(status *api.Status, from, to string) (api.Link, bool) {
	node, _ := status.Node(from)
	names := status.Names()
	for _, link := range node.Links {
		if names[link.Neighbour] == to {
			return link, true
		}
	}
	return api.Link{}, false
}

// awaitAllLinks waits until the controller can plan with every link of the mesh.
func awaitAllLinks(t *testing.T, m *labtest.Mesh) {
	t.Helper()
	m.AwaitStatus(func(status *api.Status) error {
		for _, link := range m.Links() {
			if known, _ := linkBetween(status, link.A.Name, link.B.Name); !known.Usable {
				return fmt.Errorf("the controller cannot use the link %s", link)
			}
		}
		return nil
	})
	m.AwaitSettled()
}

// start runs the mesh until nothing is left for it to discover or change.
func start(t *testing.T, m *labtest.Mesh) {
	t.Helper()
	m.Start()
	awaitAllLinks(t, m)
}

func expectNoLoss(t *testing.T, during string, tally testbed.Tally) {
	t.Helper()
	if tally.Lost > 0 || tally.Answered == 0 {
		t.Errorf("%s, %d of %d probes were lost", during, tally.Lost, tally.Lost+tally.Answered)
	}
}
