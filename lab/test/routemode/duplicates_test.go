//go:build linux

package routemode

import (
	"fmt"
	"net/netip"
	"os"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// The twins are far enough apart that no router hears both.
const twins = "hub-left-castor hub-right-pollux"

func awaitOnline(t *testing.T, m *labtest.Mesh, want int) {
	t.Helper()
	m.AwaitStatus(func(status *api.Status) error {
		if status.Online() != want {
			return fmt.Errorf("%d nodes are online, want %d", status.Online(), want)
		}
		return nil
	})
}

func launch(m *labtest.Mesh) {
	m.Must(m.Controller.Start())
	m.Must(m.StartAgents())
}

func TestSameNameIsReportedAndNotMerged(t *testing.T) {
	m := build(t, twins, "hub")
	m.Node("pollux").Name = "castor"
	launch(m)
	awaitProblem(t, m, "castor", "name")
	awaitOnline(t, m, len(m.Nodes))
	m.AwaitReachable()
}

func TestSameMACIsReportedAndNotMerged(t *testing.T) {
	m := build(t, twins, "hub")
	m.Must(m.Node("pollux").SetMAC(m.Node("castor").MAC()))
	launch(m)
	awaitProblem(t, m, "castor", "pollux", m.Node("castor").MAC().String())
	awaitOnline(t, m, len(m.Nodes))
	m.AwaitReachable()
}

func TestSamePrefixIsReportedAndNotMerged(t *testing.T) {
	m := build(t, twins, "hub")
	lan := netip.MustParsePrefix("10.64.100.0/24")
	for _, n := range []*testbed.Node{m.Node("castor"), m.Node("pollux")} {
		m.Must(n.AddAddress("lo", netip.PrefixFrom(lan.Addr().Next(), lan.Bits())))
		n.Prefixes = append(n.Prefixes, lan)
	}
	launch(m)
	awaitProblem(t, m, "castor", "pollux", lan.String())
	awaitOnline(t, m, len(m.Nodes))
	m.AwaitReachable()
}

func TestSameKeyIsReportedAndNotMerged(t *testing.T) {
	m := build(t, twins, "hub")
	castor, pollux := m.Node("castor"), m.Node("pollux")
	m.Must(pollux.PowerOff())
	m.Start()
	// As when one router's flash is copied to another.
	m.Must(os.CopyFS(pollux.StateDir, os.DirFS(castor.StateDir)))
	m.Must(pollux.PowerOn())
	m.Must(pollux.StartAgent())

	status := awaitProblem(t, m, "castor", "pollux", "key")
	if _, stayed := status.Node("castor"); !stayed {
		t.Error("the clone replaced the original")
	}
	for _, node := range status.Nodes {
		if len(node.Prefixes) > 1 {
			t.Errorf("%s has the prefixes of two routers: %v", node.Name, node.Prefixes)
		}
	}
	m.AwaitTrips(testbed.Pairs([]*testbed.Node{m.Node("hub"), m.Node("left"), m.Node("right")})...)
}
