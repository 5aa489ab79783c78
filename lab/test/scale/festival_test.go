//go:build ship

package scale

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sync/errgroup"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// serveAsGateway runs the file that the guide recommends, changed as its comments say.
func serveAsGateway(t *testing.T, m *labtest.Mesh, n *testbed.Node, number int) {
	recipe, err := os.ReadFile("../../../configs/dnsmasq-gateway.conf")
	m.Must(err)
	m.Must(n.AddAddress(testbed.BridgeName, netip.MustParsePrefix(fmt.Sprintf("10.64.255.%d/16", 2+number))))
	file := filepath.Join(m.Dir, n.Name+".conf")
	pool := fmt.Sprintf("=10.64.%d.1,10.64.%d.254", 32+32*number, 63+32*number)
	m.Must(os.WriteFile(file, []byte(strings.Replace(string(recipe), "=10.64.32.1,10.64.63.254", pool, 1)), 0o600))
	// In debugging mode it changes no user, which a user namespace would refuse.
	_, err = n.Start("dnsmasq", testenv.Program(t, "dnsmasq", "dnsmasq-base"), "--no-daemon", "--conf-file="+file, "--dhcp-leasefile="+file+".leases",
		"--quiet-dhcp", "--no-resolv", "--no-hosts", "--host-record=stage.example,192.0.2.7")
	m.Must(err)
}

// arrive has so many phones at each router take leases, all routers at once.
func arrive(m *labtest.Mesh, routers []*testbed.Node, first, each int) (phones []*phone) {
	var leasing errgroup.Group
	ctx := m.Context()
	for i, n := range routers {
		for k := range each {
			phones = append(phones, newPhone(n.Client, first+i*each+k))
		}
		here := slices.Clone(phones[i*each:])
		leasing.Go(func() error {
			for _, p := range here {
				if err := p.lease(ctx); err != nil {
					return fmt.Errorf("at %s: %w", n, err)
				}
			}
			return nil
		})
	}
	m.Must(leasing.Wait())
	return phones
}

func awaitNames(m *labtest.Mesh, busybox string, n *testbed.Node) {
	m.Await(func() error {
		if printed, _ := n.Client.Output(m.Context(), busybox, "nslookup", "-type=a", "stage.example", testbed.Router.Addr().String()); !strings.Contains(printed, "192.0.2.7") {
			return fmt.Errorf("at %s the shared address resolves no name:\n%s", n, printed)
		}
		return nil
	})
}

func TestAFestivalOutlastsAGateway(t *testing.T) {
	busybox := testenv.Program(t, "busybox", "busybox")
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph(grid(4, 5), "r0", "r19"), Mode: wire.ModeBridge, SharedAddress: true, IPv6: true})
	for _, n := range m.Nodes {
		n.Flags = append(n.Flags, "--guard-clients", "--local-multicast")
	}
	kept, lost := m.Node("r0"), m.Node("r19")
	serveAsGateway(t, m, kept, 0)
	serveAsGateway(t, m, lost, 1)
	m.Start()
	if loads := testbed.Loads(m.AwaitExits()); loads[kept] < 9 || loads[lost] < 9 {
		t.Errorf("the gateways have %v", loads)
	}

	began := time.Now()
	phones := arrive(m, m.Nodes, 0, 25)
	t.Logf("%d phones had leases after %v", len(phones), time.Since(began).Round(100*time.Millisecond))
	awaitNames(m, busybox, m.Node("r18"))
	m.Await(func() error {
		shared, err := kept.Netlink.LinkByName(driver.SharedName)
		m.Must(err)
		addresses, _ := kept.Netlink.AddrList(shared, netlink.FAMILY_V6)
		routes, _ := m.Node("r18").Client.Netlink.RouteList(nil, netlink.FAMILY_V6)
		routes = slices.DeleteFunc(routes, func(r netlink.Route) bool { return !r.Gw.IsLinkLocalUnicast() })
		if len(routes) != 1 || !slices.ContainsFunc(addresses, func(a netlink.Addr) bool { return a.IP.Equal(routes[0].Gw) }) {
			return fmt.Errorf("advertisements have given a client the routes %v", routes)
		}
		return nil
	})
	m.AwaitStatus(func(status *api.Status) error {
		if len(status.Problems) > 0 {
			return fmt.Errorf("the festival has problems: %v", status.Problems)
		}
		return nil
	})

	m.Must(lost.PowerOff())
	m.AwaitReachable()
	awaitNames(m, busybox, m.Node("r18"))
	phones = append(phones, arrive(m, m.Nodes[:10], len(phones), 5)...)
	orphan := phones[slices.IndexFunc(phones, func(p *phone) bool { return p.server.As4()[3] == 3 && p.at != lost.Client })]
	held := orphan.address
	m.Must(orphan.rebindAndLease(m.Context()))

	taken := map[netip.Addr]bool{held: true}
	for _, p := range phones {
		if taken[p.address] || p.router != testbed.Router.Addr() || !testbed.Router.Contains(p.address) {
			t.Errorf("%s has %s, which another has too or is no way to the router %s", p.mac, p.address, p.router)
		}
		taken[p.address] = true
	}
}
