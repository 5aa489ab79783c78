//go:build ship

package scale

import (
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// serveDHCP is a hook for a router with one LAN. In debugging mode dnsmasq changes no user, which a user namespace would refuse.
const serveDHCP = `#!/bin/sh
network=$(sed -n 's|.*"ipv4":\["\([0-9.]*\)\.1/24".*|\1|p')
[ -n "$network" ] || exit 0
[ -e "$FILES/pid" ] && kill "$(cat "$FILES/pid")"
"$DNSMASQ" --no-daemon --conf-file=/dev/null --port=0 --no-ping --interface=lan0 \
	--dhcp-range="$network.2,$network.2,255.255.255.0,1h" --dhcp-leasefile="$FILES/leases" &
echo $! >"$FILES/pid"
`

// showLease is udhcpc's script.
const showLease = `#!/bin/sh
[ "$1" != bound ] || echo "bound to $ip by $router/$mask"
`

func TestThirtyIdenticalRoutersServeDHCPClients(t *testing.T) {
	const rows, columns, limit = 5, 6, 30 * time.Second
	dnsmasq, busybox := testenv.Program(t, "dnsmasq", "dnsmasq-base"), testenv.Program(t, "busybox", "busybox")
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph(grid(rows, columns), "r0")})
	hook, script := filepath.Join(m.Dir, "hook"), filepath.Join(m.Dir, "show-lease")
	m.Must(os.WriteFile(hook, []byte(serveDHCP), 0o700))
	m.Must(os.WriteFile(script, []byte(showLease), 0o700))
	var clients []*testbed.Client
	for _, n := range m.Nodes {
		n.Name, n.Prefixes, n.Flags, n.Env = "OpenWrt", nil, []string{"--lan=lan0", "--hook=" + hook}, []string{"DNSMASQ=" + dnsmasq, "FILES=" + n.StateDir}
		client, err := n.PlugLAN("lan0")
		m.Must(err)
		clients = append(clients, client)
	}

	began := time.Now()
	m.Must(m.Controller.Start())
	m.Must(m.StartAgents())
	var leasing errgroup.Group
	ctx, printed := m.Context(), make([]string, len(clients))
	for i, client := range clients {
		leasing.Go(func() (err error) {
			printed[i], err = client.Output(ctx, busybox, "udhcpc", "-f", "-q", "-T", "1", "-t", "0", "-s", script, "-i", testbed.ClientPort)
			return err
		})
	}
	m.Must(leasing.Wait())
	var trips []testbed.Trip
	for i, client := range clients {
		lease := regexp.MustCompile(`bound to (\S+) by (\S+)`).FindStringSubmatch(printed[i])
		if lease == nil {
			t.Fatalf("udhcpc printed:\n%s", printed[i])
		}
		if m.Must(client.Settle(netip.MustParsePrefix(lease[2]))); client.Addr.String() != lease[1] {
			t.Fatalf("the lease is of %s, and not of %s", lease[1], client.Addr)
		}
		trips = append(trips, testbed.Trip{From: &client.Host, To: m.Internet.Addr}, testbed.Trip{From: &client.Host, To: clients[i/2].Addr})
	}
	m.AwaitTrips(trips...)
	took := time.Since(began)
	if t.Logf("all clients had leases and the Internet after %v", took.Round(100*time.Millisecond)); took > limit {
		t.Errorf("that is over %v", limit)
	}

	status, err := m.Controller.Status(ctx)
	m.Must(err)
	names, addresses := map[string]bool{}, map[netip.Addr]bool{}
	for i, n := range status.Nodes {
		names[n.Name], addresses[clients[i].Addr] = true, true
	}
	if len(names) != len(clients) || len(addresses) != len(clients) {
		t.Errorf("%d routers have %d names, and their clients %d addresses", len(clients), len(names), len(addresses))
	}
}
