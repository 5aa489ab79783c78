//go:build linux

package routemode

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

func TestPathsLinksAndEventsTellACableFromARadio(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-x", "g"), Cables: [][2]topology.NodeID{{"g", "x"}}})
	x, cable := m.Node("x"), m.Cable(0)
	for _, n := range m.Nodes {
		n.Flags = append(n.Flags, "--interface-cost", testbed.RadioName+"=2")
	}
	m.Start()
	client, err := m.Controller.Client()
	m.Must(err)
	// awaitUse returns the link once the kernel, the path and the plan agree on it.
	awaitUse := func(name string) (link api.LinkID) {
		t.Helper()
		m.AwaitStatus(func(status *api.Status) error {
			path, err := client.Path(m.Context(), "x", "")
			if err != nil || len(path.Hops) != 1 {
				return fmt.Errorf("the path is %+v, with the error %w", path, err)
			}
			n, _ := status.Node("x")
			link = path.Hops[0].ID
			planned := cmp.Or(n.Forest.PlannedLink, link) // a plan need not name the cheapest
			if kernel := forestInterface(m, x); kernel != name || path.Hops[0].From.Interface != name || planned != link || !n.InSync {
				return fmt.Errorf("the kernel uses %s, the path %+v, and the plan %s; want %s", kernel, path.Hops[0], n.Forest.PlannedLink, name)
			}
			return nil
		})
		return link
	}
	awaitStates := func(want string) {
		t.Helper()
		m.Await(func() error {
			links, err := client.Links(m.Context(), "")
			var got []string
			for _, l := range links {
				got = append(got, fmt.Sprint(l.From.Interface, "-", l.To.Interface, " ", l.State))
			}
			if slices.Sort(got); strings.Join(got, ", ") != want {
				return fmt.Errorf("the links are %q, with the error %w; want %q", got, err, want)
			}
			return nil
		})
	}
	awaitStates("cable0-cable0 up, mesh0-mesh0 up")
	wired := awaitUse(cable.Name())

	m.Must(cable.SetPlugged(false))
	awaitUse(testbed.RadioName)
	awaitStates("cable0-cable0 down, mesh0-mesh0 up")
	events, err := client.Events(m.Context(), 100)
	if m.Must(err); !slices.ContainsFunc(events, func(e api.Event) bool { return e.Link == wired && strings.HasSuffix(e.Text, "x (cable0) is down") }) {
		t.Errorf("no event tells of the cable %s: %v", wired, events)
	}
	m.Must(cable.SetPlugged(true))
	awaitUse(cable.Name())
}

// forestInterface names the interface of a router's default route in the forest.
func forestInterface(m *labtest.Mesh, n *testbed.Node) string {
	for _, r := range agentRoutes(m, n) {
		if link, err := n.Netlink.LinkByIndex(r.LinkIndex); r.Table == forestTable && r.Via != nil && err == nil {
			return link.Attrs().Name
		}
	}
	return ""
}

func TestASwitchIsPlannedAsAWire(t *testing.T) {
	for links, want := range map[string]string{"g-a-b-g": topology.TypeWired, "g-a-b": ""} {
		t.Run(links, func(t *testing.T) {
			m := build(t, links, "g")
			start(t, m)
			m.Await(func() error {
				g, err := liveTopology(m)
				if err == nil && slices.ContainsFunc(g.Links, func(l topology.Link) bool { return l.Type != want }) {
					err = fmt.Errorf("the links are %+v, want the type %q", g.Links, want)
				}
				return err
			})
		})
	}
}

func liveTopology(m *labtest.Mesh) (*topology.Graph, error) {
	client, err := m.Controller.Client()
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(m.Context(), http.MethodGet, "http://"+api.DefaultAddress+"/api/v1/topology", nil)
	if err != nil {
		return nil, err
	}
	response, err := (&http.Transport{DialContext: client.Dial, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	g, _, err := topology.Read(response.Body, topology.ReadOptions{})
	return g, err
}
