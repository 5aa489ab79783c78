//go:build linux

package routemode

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestRotationShutsOutAThiefAndStrandsNobody(t *testing.T) {
	m := build(t, "g-a-x g-stolen a-off-beyond", "g")
	c, x, stolen, off, beyond := m.Controller, m.Node("x"), m.Node("stolen"), m.Node("off"), m.Node("beyond")
	m.Must(c.Init())
	first, err := os.ReadFile(c.TokenFile())
	m.Must(err)
	for _, n := range m.Nodes {
		n.TokenFile = filepath.Join(m.Dir, "first-token")
		m.Must(os.WriteFile(n.TokenFile, first, 0o600))
	}
	start(t, m)
	m.Order(api.Revoke, stolen)
	m.Must(errors.Join(off.PowerOff(), beyond.PowerOff()))

	rotate := func(flags ...string) error {
		printed, err := c.Node.Output(m.Context(), labtest.Copse.Path(t), append([]string{"token", "rotate", "--config", c.ConfigFile()}, flags...)...)
		if err == nil && !strings.Contains(printed, "still to return and get it: beyond, off") {
			return fmt.Errorf("it printed:\n%s", printed)
		}
		return err
	}
	m.AwaitStatus(func(status *api.Status) error {
		if status.Online() != 3 {
			return fmt.Errorf("%d routers are online", status.Online())
		}
		return nil
	})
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
