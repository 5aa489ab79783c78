//go:build linux

package failover

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// remote is a mesh whose only portal reaches a controller on the Internet, through its uplink.
type remote struct {
	*labtest.Mesh
	t       testing.TB
	portal  *testbed.Node
	uplink  netlink.Link
	changes byte
}

// providersRange holds the addresses that the portal, or a NAT before it, is given.
var providersRange = &net.IPNet{IP: net.IPv4(203, 0, 113, 0), Mask: net.CIDRMask(24, 32)}

func newRemote(t testing.TB) *remote {
	r := &remote{Mesh: labtest.New(t, testbed.Config{Graph: labtest.Graph("p-a-x p-b-x", "p")}), t: t}
	r.Must(r.Controller.Init())
	_, err := r.Internet.Start("controller", labtest.Copse.Path(t), "controller", "--config", r.Controller.ConfigFile())
	r.Must(err)
	r.portal = r.Node("p")
	r.portal.Flags = append(r.portal.Flags, fmt.Sprintf("--controller=%s:7470", r.Internet.Addr))
	r.uplink, err = r.portal.Netlink.LinkByName(testbed.UplinkName)
	r.Must(err)
	line, err := r.Internet.Netlink.RouteGet(r.address().IP)
	r.Must(err)
	r.Must(r.Internet.Netlink.RouteAdd(&netlink.Route{Dst: providersRange, LinkIndex: line[0].LinkIndex}))
	r.Must(r.StartAgents())
	r.awaitFollowing()
	return r
}

func (r *remote) address() *netlink.Addr {
	addresses, err := r.portal.Netlink.AddrList(r.uplink, netlink.FAMILY_V4)
	r.Must(err)
	return &addresses[0]
}

func (r *remote) nextAddress() netip.Addr {
	r.changes++
	return netip.AddrFrom4([4]byte{203, 0, 113, r.changes})
}

func (r *remote) api() api.Client {
	secret, err := api.ReadSecret(r.Controller.SecretFile())
	r.Must(err)
	return api.Client{Secret: secret, Dial: r.Internet.DialContext}
}

func (r *remote) awaitFollowing() {
	r.Await(func() error {
		status, err := r.api().Status(r.Context())
		if err != nil {
			return err
		}
		if _, faults := r.Following(status, r.Nodes); len(faults) > 0 || !status.Settled {
			return fmt.Errorf("settled: %v; %v", status.Settled, faults)
		}
		return nil
	})
}

// renumber gives the uplink another address, as a new lease does.
func (r *remote) renumber() netip.Addr {
	old, next := r.address(), r.nextAddress()
	provider, err := r.portal.Netlink.RouteGet(r.Internet.Addr.AsSlice())
	r.Must(err)
	r.Must(errors.Join(r.portal.Netlink.AddrDel(r.uplink, old), r.portal.AddAddress(testbed.UplinkName, netip.PrefixFrom(next, 32))))
	r.Must(r.portal.Netlink.RouteReplace(&netlink.Route{Gw: provider[0].Gw, LinkIndex: provider[0].LinkIndex, Flags: int(netlink.FLAG_ONLINK)}))
	return next
}

// rebind changes the address that a NAT gives the portal, of which that sees nothing.
func (r *remote) rebind() netip.Addr {
	next := r.nextAddress()
	printed, err := r.Internet.Output(r.Context(), testenv.Program(r.t, "nft", "nftables"), fmt.Sprintf(`add table ip carrier; flush table ip carrier;
		add chain ip carrier in { type nat hook input priority 100; }; add rule ip carrier in tcp dport 7470 snat to %s`, next))
	if err != nil {
		r.t.Fatalf("nft: %v: %s", err, printed)
	}
	r.Must(r.Internet.Do(func() error { return netlink.ConntrackTableFlush(netlink.ConntrackTable) }))
	return next
}

// timeReturn measures from a change until the controller's host has a connection from the new address for each router.
func (r *remote) timeReturn(change func(*remote) netip.Addr) time.Duration {
	began, from := time.Now(), change(r)
	r.Await(func() error {
		var sockets []*netlink.Socket
		r.Must(r.Internet.Do(func() (err error) { sockets, err = netlink.SocketDiagTCP(netlink.FAMILY_V6); return err }))
		open := 0
		for _, s := range sockets {
			if s.State == netlink.TCP_ESTABLISHED && s.ID.SourcePort == 7470 && s.ID.Destination.Equal(from.AsSlice()) {
				open++
			}
		}
		if open != len(r.Nodes) {
			return fmt.Errorf("%d connections come from %s", open, from)
		}
		return nil
	})
	took := time.Since(began)
	r.awaitFollowing()
	return took
}

var addressChanges = map[string]func(*remote) netip.Addr{"own": (*remote).renumber, "NAT": (*remote).rebind}

func TestRoutersSoonReturnAfterThePortalsAddressChanges(t *testing.T) {
	t.Parallel()
	for name, change := range addressChanges {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if took := newRemote(t).timeReturn(change); took > 15*time.Second {
				t.Errorf("that took %v", took)
			}
		})
	}
}

func BenchmarkAddressChange(b *testing.B) {
	for name, change := range addressChanges {
		b.Run(name, func(b *testing.B) {
			r, worst := newRemote(b), time.Duration(0)
			for b.Loop() {
				worst = max(worst, r.timeReturn(change))
			}
			b.ReportMetric(worst.Seconds(), "s-worst")
		})
	}
}
