//go:build linux

package bridgemode

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

// segment is a lab in bridge mode.
type segment struct {
	*labtest.Mesh
	t testing.TB
	// extra counts the clients that belong to no router.
	extra byte
}

func newSegment(t testing.TB, config testbed.Config) *segment {
	config.Mode = wire.ModeBridge
	return &segment{Mesh: labtest.New(t, config), t: t}
}

func parallelSegment(t *testing.T, links string) *segment {
	t.Parallel()
	return newSegment(t, testbed.Config{Graph: labtest.Graph(links)})
}

// startAlone starts the agents with no controller.
func (s *segment) startAlone() {
	s.t.Helper()
	s.Must(s.StartAgents())
	s.AwaitReachable()
}

func (s *segment) router(id topology.NodeID) *testbed.Host { return &s.Node(id).Host }

func (s *segment) newClient(at *testbed.Host) *testbed.Client {
	s.t.Helper()
	s.extra++
	client, err := s.NewClient(netip.AddrFrom4([4]byte{10, 64, 200, s.extra}), netip.Addr{})
	s.Must(err)
	s.Must(client.Plug(at))
	return client
}

func (s *segment) newSwitch() *testbed.Host {
	s.t.Helper()
	h, err := s.NewSwitch()
	s.Must(err)
	return h
}

func (s *segment) patch(near, far *testbed.Host) *testbed.Patch {
	s.t.Helper()
	patch, err := s.Patch(near, far)
	s.Must(err)
	return patch
}

// census counts the routers' clients, and any others.
func (s *segment) census(others ...*testbed.Client) *testbed.Census {
	s.t.Helper()
	census, err := testbed.StartCensus(append(testbed.Clients(s.Nodes), others...), 5*time.Millisecond)
	s.Must(err)
	s.t.Cleanup(census.Close)
	return census
}

// awaitExact waits until new broadcasts reach each client of their group once.
func (s *segment) awaitExact(census *testbed.Census, groups ...[]*testbed.Client) {
	s.t.Helper()
	from := census.Sent()
	s.Await(func() error { return census.Exact(from, groups...) })
}

// awaitProblems waits until the controller lists that many problems which hold the text.
func (s *segment) awaitProblems(count int, text string) {
	s.t.Helper()
	s.AwaitStatus(func(status *api.Status) error {
		var found []string
		for _, n := range status.Nodes {
			for _, problem := range n.Problems {
				if strings.Contains(problem, text) {
					found = append(found, problem)
				}
			}
		}
		if len(found) != count {
			return fmt.Errorf("want %d problems that say %q, got %q", count, text, found)
		}
		return nil
	})
}

// awaitLog waits until the router's log has the text, after the last time that it has the landmark.
func (s *segment) awaitLog(n *testbed.Node, text, landmark string) {
	s.t.Helper()
	s.Await(func() error {
		log := n.Agent.Log()
		if at := strings.LastIndex(log, landmark); at < 0 || !strings.Contains(log[at:], text) {
			return fmt.Errorf("%s has not logged %q", n, text)
		}
		return nil
	})
}

// configure edits the controller's settings.
func (s *segment) configure(old, replacement string) {
	s.t.Helper()
	s.Must(s.Controller.Init())
	text, err := os.ReadFile(s.Controller.ConfigFile())
	s.Must(err)
	s.Must(os.WriteFile(s.Controller.ConfigFile(), []byte(strings.Replace(string(text), "\n"+old, "\n"+replacement, 1)), 0o600))
}

// pinNeighbours keeps two clients from using ARP, whose broadcasts would mend the bridges' tables.
func (s *segment) pinNeighbours(a, b *testbed.Client) {
	s.t.Helper()
	for from, to := range map[*testbed.Client]*testbed.Client{a: b, b: a} {
		s.Must(from.Netlink.NeighSet(&netlink.Neigh{
			LinkIndex: s.link(&from.Host, testbed.ClientPort).Index, State: netlink.NUD_PERMANENT,
			IP: to.Addr.AsSlice(), HardwareAddr: s.link(&to.Host, testbed.ClientPort).HardwareAddr,
		}))
	}
}

func (s *segment) link(h *testbed.Host, name string) *netlink.LinkAttrs {
	s.t.Helper()
	link, err := h.Netlink.LinkByName(name)
	s.Must(err)
	return link.Attrs()
}
