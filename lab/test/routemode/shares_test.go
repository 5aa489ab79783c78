//go:build linux

package routemode

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func sum(rates []float64) (total float64) {
	for _, rate := range rates {
		total += rate
	}
	return total
}

// queues lists the devices and qdiscs that fair shares have given a router.
func queues(m *labtest.Mesh, n *testbed.Node) (found []string) {
	links, err := n.Netlink.LinkList()
	m.Must(err)
	for _, link := range links {
		qdiscs, _ := n.Netlink.QdiscList(link) // the link may just have gone
		if link.Type() == "ifb" && strings.HasPrefix(link.Attrs().Name, "copse") || slices.ContainsFunc(qdiscs, func(q netlink.Qdisc) bool { return q.Type() == "clsact" }) {
			found = append(found, link.Attrs().Name)
		}
	}
	return found
}

func awaitShare(m *labtest.Mesh, name, limit, words string) {
	m.AwaitStatus(func(status *api.Status) error {
		if n, _ := status.Node(name); n.Share == nil || n.Share.Limit != limit || !strings.Contains(n.Share.Text, words) {
			return fmt.Errorf("the share of %s is %+v", name, n.Share)
		}
		return nil
	})
}

func TestALineIsSharedByWeightAndOutlivesTheController(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("a-g-b", "g"), IPv6: true})
	a, g, b := m.Node("a"), m.Node("g"), m.Node("b")
	g.Flags = []string{"--uplink-capacity", "10"}
	m.Must(m.Controller.Init())
	settings, err := os.ReadFile(m.Controller.ConfigFile())
	m.Must(err)
	m.Must(os.WriteFile(m.Controller.ConfigFile(), append(settings, "  - {name: a, demand: 3}\n"...), 0o600))
	start(t, m)
	awaitShare(m, "a", api.LimitLine, "the line of g")
	m.AwaitRatio(m.Internet.Addr, false, a, b, 3, 10)
	m.AwaitRatio(m.Internet.Addr6, true, a, b, 3, 10)
	if got := queues(m, b); got != nil {
		t.Errorf("a router with nothing to hold has queues on %v", got)
	}

	m.Must(m.Controller.Process.Stop(m.Context()))
	m.Must(g.Agent.Stop(m.Context()))
	if got := queues(m, g); got != nil {
		t.Errorf("a stop leaves queues on %v", got)
	}
	m.Must(g.StartAgent())
	m.AwaitExits()
	m.AwaitRatio(m.Internet.Addr, true, a, b, 1, 10)
	m.AwaitRatio(m.Internet.Addr6, false, a, b, 1, 10)
}

func TestAnOwnersQdiscIsLeftAloneAndSharesCanBeTurnedOff(t *testing.T) {
	m := build(t, "g-a", "g")
	g := m.Node("g")
	g.Flags = []string{"--uplink-capacity", "10"}
	m.Must(g.Uplink.Shape(10))
	start(t, m)
	awaitShare(m, "a", api.LimitLine, "9.2 Mbit/s down and no limit up, set by the line of g; g leaves its line to the owner's qdisc, tbf")

	m.Must(m.Controller.Process.Stop(m.Context()))
	m.Controller.Flags = []string{"--fair-shares=false"}
	m.Must(m.Controller.Start())
	m.Await(func() error {
		if got := queues(m, g); got != nil {
			return fmt.Errorf("there are still queues on %v", got)
		}
		return nil
	})
	uplink, err := g.Netlink.LinkByName(testbed.UplinkName)
	m.Must(err)
	if qdiscs, err := g.Netlink.QdiscList(uplink); err != nil || len(qdiscs) != 1 || qdiscs[0].Type() != "tbf" {
		t.Errorf("the uplink has %v: %v", qdiscs, err)
	}
}

func TestUploadsAreHeldAtTheirRoutersWhileTheAirIsFull(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("a-g-b-c g-d", "g"), SharedChannel: true})
	start(t, m)
	awaitShare(m, "c", "", "no limit")
	all := labtest.Exchanges(m, m.Internet.Addr, true, users(m.Lab)...)
	defer func() { all.Stop() }()
	awaitShare(m, "a", api.LimitAir, "set by the air around")
	m.Await(func() error {
		if got := queues(m, m.Node("a")); !slices.Contains(got, "copse-up") {
			return fmt.Errorf("a has queues on %v", got)
		}
		return nil
	})
	others := all[1:]
	others.Stop()
	all = all[:1]
	m.Await(func() error {
		if got := queues(m, m.Node("a")); got != nil {
			return fmt.Errorf("a lone user still has queues on %v", got)
		}
		return nil
	})
}
