//go:build linux

package routemode

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestRotationShutsOutAThiefAndStrandsNobody(t *testing.T) {
	m := build(t, "g-a-x g-stolen a-off-beyond", "g")
	c, x, stolen, off, beyond := m.Controller, m.Node("x"), m.Node("stolen"), m.Node("off"), m.Node("beyond")
	withFirstToken(m)
	start(t, m)
	m.Order(api.Revoke, stolen)
	m.Must(errors.Join(off.PowerOff(), beyond.PowerOff()))

	rotate := func(flags ...string) error {
		printed, err := rotateKey(t, m, flags...)
		if err == nil && !strings.Contains(printed, "still to return and get it: beyond, off") {
			return fmt.Errorf("it printed:\n%s", printed)
		}
		return err
	}
	awaitOnline(t, m, 3)
	expectNoLoss(t, "during two rotations", m.Across(m.Flow(x, m.Internet.Addr), func() error {
		return errors.Join(rotate("--add-range", "172.20.0.0/16"), rotate())
	}))

	// Only x restarts, so the others must have taken up the range as they ran.
	added := netip.MustParseAddr("172.20.0.1")
	x.Agent.Kill()
	x.Prefixes = append(x.Prefixes, netip.PrefixFrom(added, 32))
	m.Must(errors.Join(x.AddAddress("lo", netip.PrefixFrom(added, 32)), x.Serve(added), x.StartAgent()))
	m.Must(errors.Join(stolen.PowerOff(), os.RemoveAll(stolen.StateDir), stolen.PowerOn(), off.PowerOn(), beyond.PowerOn()))
	m.AwaitTrips(testbed.Trip{From: &beyond.Host, To: m.Internet.Addr}, testbed.Trip{From: &c.Node.Host, To: added})

	awaitProblem(t, m, "beside g", "retired token")
	if hasRouteTo(m, c.Node, stolen) {
		t.Error("the thief, with the old token and a new key, has joined")
	}
}

// withFirstToken gives the routers a token file that no rotation rewrites.
func withFirstToken(m *labtest.Mesh) {
	m.Must(m.Controller.Init())
	first, err := os.ReadFile(m.Controller.TokenFile())
	m.Must(err)
	for _, n := range m.Nodes {
		n.TokenFile = filepath.Join(m.Dir, "first-token")
		m.Must(os.WriteFile(n.TokenFile, first, 0o600))
	}
}

func rotateKey(t *testing.T, m *labtest.Mesh, flags ...string) (printed string, _ error) {
	c := m.Controller
	return c.Node.Output(m.Context(), labtest.Copse.Path(t), append([]string{"token", "rotate", "--config", c.ConfigFile()}, flags...)...)
}

// awaitKeys waits until a router has stored the key of the first rotation, and keeps that many former ones.
func awaitKeys(m *labtest.Mesh, n *testbed.Node, former int) {
	token, err := wire.ReadToken(n.TokenFile)
	m.Must(err)
	m.Await(func() error {
		grant, err := wire.ReadGrant(filepath.Join(n.StateDir, "mesh-key"), token.Controller)
		if keys := grant.Keys; err == nil && (keys.Edition.Number != 1 || len(keys.Former) != former) {
			err = fmt.Errorf("%s has key %d, and %d former", n, keys.Edition.Number, len(keys.Former))
		}
		return err
	})
}

func TestAPartThatHalfCaughtUpWithARotationKeepsItsGateway(t *testing.T) {
	m := build(t, "g-h-a-x", "g", "h")
	h, a, x, border := m.Node("h"), m.Node("a"), m.Node("x"), m.Link("g", "h")
	withFirstToken(m)
	start(t, m)
	m.Must(border.Cut())
	awaitOnline(t, m, 1)
	_, err := rotateKey(t, m)
	m.Must(err)

	// While the link is back, a hears neither its control channel nor a reply to a key request, which begins as a CBOR map does.
	run(t, m, &a.Host, fmt.Sprintf("nft add table inet deaf; add chain inet deaf in { type filter hook input priority 0; }; "+
		"add rule inet deaf in tcp sport %d drop; add rule inet deaf in udp dport %[1]d @th,64,3 5 drop", agentPort))
	expectNoLoss(t, "as the part catches up", m.Across(m.Flow(x, m.Internet.Addr), func() error {
		m.Must(border.Heal())
		awaitKeys(m, h, 1)
		return border.Cut()
	}))
	h.Agent.Kill()
	m.Must(h.StartAgent())
	m.AwaitTrips(testbed.Trip{From: &x.Host, To: h.Addr}, testbed.Trip{From: &x.Host, To: m.Internet.Addr})

	run(t, m, &a.Host, "nft delete table inet deaf")
	m.Must(border.Heal())
	for _, n := range m.Nodes {
		awaitKeys(m, n, 0)
	}
}

func TestTheMeshRejoinsARestoredHost(t *testing.T) {
	m := build(t, "g-a-x a-stolen", "g")
	c, g, x, stolen := m.Controller, m.Node("g"), m.Node("x"), m.Node("stolen")
	withFirstToken(m)
	start(t, m)
	folders, copies := []string{c.Dir, g.StateDir}, t.TempDir()
	c.Process.Kill()
	for i, folder := range folders {
		m.Must(os.CopyFS(filepath.Join(copies, fmt.Sprint(i)), os.DirFS(folder)))
	}
	m.Must(c.Start())
	m.AwaitSettled()
	m.Order(api.Revoke, stolen)
	_, err := rotateKey(t, m, "--add-range", "172.20.0.0/16")
	m.Must(err)

	// Meanwhile x takes a prefix in the new range, and its flash goes bad.
	added := netip.MustParseAddr("172.20.0.1")
	x.Prefixes = append(x.Prefixes, netip.PrefixFrom(added, 32))
	for _, process := range []*testbed.Process{c.Process, g.Agent, x.Agent} {
		process.Kill()
	}
	for i, folder := range folders {
		m.Must(errors.Join(os.RemoveAll(folder), os.CopyFS(folder, os.DirFS(filepath.Join(copies, fmt.Sprint(i))))))
	}
	for _, name := range []string{"key", "mesh-key"} {
		m.Must(os.Truncate(filepath.Join(x.StateDir, name), 20))
	}
	m.Must(errors.Join(x.AddAddress("lo", netip.PrefixFrom(added, 32)), x.Serve(added), x.StartAgent(), c.Start(), g.StartAgent()))
	m.AwaitTrips(testbed.Trip{From: &x.Host, To: m.Internet.Addr}, testbed.Trip{From: &g.Host, To: added})
	if status := awaitProblem(t, m, "older than the mesh"); hasRouteTo(m, g, stolen) || !slices.ContainsFunc(status.Nodes, func(n api.Node) bool { return n.Revoked }) {
		t.Error("the stolen router is back")
	}
}
