package driver

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

var (
	prefix  = netip.MustParsePrefix
	address = netip.MustParseAddr
	ours    = prefix("fd00:7469::/64")
)

// inKernel runs a test in a namespace of its own, with one interface and somebody else's address, route and rule.
func inKernel(t *testing.T, test func(d *Driver, link netlink.Link)) {
	must(t, sandboxtest.Namespace(t).Do(func() error {
		link := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "mesh0"}, PeerName: "peer0", PeerTxQLen: -1}
		must(t, netlink.LinkAdd(link))
		for _, name := range []string{"mesh0", "peer0"} {
			must(t, Sysctl{Path: "net/ipv6/conf/" + name + "/addr_gen_mode", Value: "1"}.write()) // no addresses that come late
			must(t, netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: name}}))
		}
		rule := netlink.NewRule()
		rule.Priority, rule.Table = 100, 100
		must(t, netlink.RuleAdd(rule))
		must(t, netlink.AddrAdd(link, &netlink.Addr{IPNet: networkOf(prefix("192.0.2.2/24"))}))
		must(t, netlink.RouteAdd(&netlink.Route{Gw: address("192.0.2.1").AsSlice()}))
		must(t, netlink.RouteAdd(&netlink.Route{Table: 100, Dst: networkOf(prefix("10.9.0.0/16")), LinkIndex: link.Index}))

		d, err := Open(ours.Contains)
		must(t, err)
		defer d.Close()
		test(d, link)
		return nil
	}))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// everything describes the kernel without the driver's help.
func everything(t *testing.T) (lines []string) {
	routes, err := netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{}, netlink.RT_FILTER_TABLE)
	must(t, err)
	for _, r := range routes {
		if r.Protocol != 2 { // the kernel's own follow the addresses, in their own time
			lines = append(lines, fmt.Sprint("route ", r.Table, r.Dst, r.Gw, r.Via, r.Src, r.Type))
		}
	}
	rules, err := netlink.RuleList(netlink.FAMILY_ALL)
	must(t, err)
	for _, r := range rules {
		lines = append(lines, fmt.Sprint("rule ", r.Family, r.Priority, r.Table, r.Src, r.IifName, r.OifName, r.SuppressPrefixlen))
	}
	addresses, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	must(t, err)
	for _, a := range addresses {
		lines = append(lines, fmt.Sprint("address ", a.LinkIndex, a.IPNet))
	}
	forwarding, err := os.ReadFile("/proc/sys/net/ipv6/conf/all/forwarding")
	must(t, err)
	slices.Sort(lines)
	return append(lines, "forwarding "+string(forwarding))
}

func randomState(random *rand.Rand, index int) State {
	state := State{Sysctls: []Sysctl{{Path: "net/ipv6/conf/all/forwarding", Value: "1"}}}
	own := ours.Addr()
	for range 1 + random.IntN(2) {
		own = own.Next()
	}
	state.Addresses = []Address{{Interface: 1, Prefix: netip.PrefixFrom(own, 128)}}
	for _, destination := range []string{"0.0.0.0/0", "::/0", "10.64.0.0/16", "10.64.0.1/32", "2001:db8::/48"} {
		for _, table := range []Table{100, 7470} {
			route := Route{Table: table, Destination: prefix(destination)}
			if choice := random.IntN(4); choice > 1 {
				route.Via, route.Interface = address(fmt.Sprint("fe80::", choice)), index
				if route.Destination.Addr().Is6() {
					route.Source = own
				}
			} else if choice == 0 {
				continue
			}
			state.Routes = append(state.Routes, route)
		}
	}
	for _, rule := range []Rule{
		{Priority: 10, Table: MainTable, NoDefault: true}, {Priority: 11, Table: MainTable, Out: "absent0"},
		{Priority: 12, Table: 7470, In: "lo", IPv6: true}, {Priority: 12, Table: 7470, From: ours, IPv6: true}, {Priority: 13, Table: 7470},
	} {
		if random.IntN(2) == 0 {
			state.Rules = append(state.Rules, rule)
		}
	}
	return state
}

func TestAnyStateFollowsAnyOther(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		before := everything(t)
		for seed := range uint64(30) {
			random := rand.New(rand.NewPCG(seed, 0))
			state := randomState(random, link.Attrs().Index)
			must(t, d.Apply(state))
			direct := everything(t)
			if want := len(before) + len(state.Routes) + len(state.Rules) + len(state.Addresses); len(direct) != want {
				t.Fatalf("seed %d: the kernel has %d entries; want %d\n%s", seed, len(direct), want, strings.Join(direct, "\n"))
			}
			must(t, d.Apply(randomState(random, link.Attrs().Index)))
			must(t, d.Apply(state))
			if diff := cmp.Diff(direct, everything(t)); diff != "" {
				t.Fatalf("seed %d: the state before matters:\n%s", seed, diff)
			}
			must(t, d.Clear())
			if diff := cmp.Diff(before, everything(t)); diff != "" {
				t.Fatalf("seed %d: clearing does not restore the kernel:\n%s", seed, diff)
			}
		}
	})
}

func TestTheKernelRoutesIPv4ByAnIPv6Neighbour(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		must(t, d.Apply(State{
			Routes: []Route{{Table: 7470, Destination: prefix("10.64.0.0/16"), Via: address("fe80::7"), Interface: link.Attrs().Index, Source: address("192.0.2.2")}},
			Rules:  []Rule{{Priority: 10, In: "lo", Table: 7470}},
		}))
		found, err := netlink.RouteGet(address("10.64.3.3").AsSlice())
		must(t, err)
		if got := found[0]; got.Via == nil || addrOf(got.Via.(*netlink.Via).Addr) != address("fe80::7") || addrOf(got.Src) != address("192.0.2.2") {
			t.Errorf("got %+v", got)
		}
	})
}

func TestARouteThatCannotBeReplacedIsRemoved(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		route := Route{Table: 7470, Destination: prefix("::/0"), Via: address("fe80::7"), Interface: link.Attrs().Index}
		must(t, d.ApplyRoutes([]Route{route}))
		if left, err := d.Leftovers(); !left || err != nil {
			t.Errorf("leftovers: %v, %v", left, err)
		}
		route.Interface = 999
		if err := d.ApplyRoutes([]Route{route}); err == nil || errors.Is(err, ErrStale) || !strings.Contains(err.Error(), "::/0") {
			t.Errorf("got %v", err)
		}
		if left, err := d.Leftovers(); left || err != nil {
			t.Errorf("leftovers: %v, %v", left, err)
		}
	})
}

func TestADormantLinkAwaitsItsAddress(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		set := func(attribute int, value uint8) {
			request, header := nl.NewNetlinkRequest(unix.RTM_SETLINK, unix.NLM_F_ACK), nl.NewIfInfomsg(unix.AF_UNSPEC)
			header.Index = int32(link.Attrs().Index)
			request.AddData(header)
			request.AddData(nl.NewRtAttr(attribute, []byte{value}))
			_, err := request.Execute(unix.NETLINK_ROUTE, 0)
			must(t, err)
		}
		await := func(state netlink.LinkOperState, tentative bool) {
			for end := time.Now().Add(10 * time.Second); ; time.Sleep(10 * time.Millisecond) {
				set(unix.IFLA_OPERSTATE, uint8(state)) // refused until the kernel has noticed the carrier
				all, err := d.Interfaces()
				must(t, err)
				if i := all[slices.IndexFunc(all, func(i Interface) bool { return i.Name == "mesh0" })]; i.Running && i.Tentative == tentative {
					return
				} else if time.Now().After(end) {
					t.Fatalf("a link that is %s gives %+v", state, i)
				}
			}
		}
		const bySupplicant = 1
		set(unix.IFLA_LINKMODE, bySupplicant)
		await(netlink.OperDormant, true)
		await(netlink.OperUp, false)
	})
}

func TestInterfacesAndTheirChanges(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		changed := make(chan struct{}, 1000)
		must(t, Watch(ctx, func() { changed <- struct{}{} }, func() {}))
		await := func(running bool) Interface {
			for {
				all, err := d.Interfaces()
				must(t, err)
				if i := all[slices.IndexFunc(all, func(i Interface) bool { return i.Name == "mesh0" })]; i.Running == running {
					return i
				}
				select {
				case <-changed:
				case <-ctx.Done():
					t.Fatal("no event came")
				}
			}
		}
		if i := await(true); !slices.Equal(i.Routers, []netip.Addr{address("192.0.2.1")}) || !slices.Equal(i.Addresses, []netip.Prefix{prefix("192.0.2.2/24")}) {
			t.Errorf("got %+v", i)
		}
		must(t, netlink.LinkSetDown(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Name: "peer0"}}))
		select {
		case <-changed:
		case <-ctx.Done():
			t.Fatal("losing the carrier made no event")
		}
		await(false)
	})
}

func TestAnIPv4MappedRouteIsNoDefault(t *testing.T) {
	inKernel(t, func(d *Driver, _ netlink.Link) {
		mapped := prefix("::ffff:0:0/96") // Red Hat's network scripts make it unreachable
		header := &nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET6, Dst_len: 96, Table: unix.RT_TABLE_MAIN, Type: unix.RTN_UNREACHABLE}}
		_, err := d.links.do(newRequest(unix.RTM_NEWROUTE, unix.NLM_F_CREATE, header, []*nl.RtAttr{octets(unix.RTA_DST, mapped.Addr().AsSlice()...)}))
		must(t, err)
		routes, err := d.hostRoutes()
		must(t, err)
		if got := routes[loopbackIndex]; len(got) != 1 || got[0].Destination != mapped || got[0].Default() {
			t.Errorf("got %+v", got)
		}
	})
}

func TestAFloodOfRefusalsIsNotBlamedOnTheNextRequest(t *testing.T) {
	inKernel(t, func(d *Driver, _ netlink.Link) {
		must(t, unix.SetsockoptInt(int(d.nft.socket), unix.SOL_SOCKET, unix.SO_RCVBUF, 8192))
		refused := slices.Repeat([]*nl.NetlinkRequest{trackingTable.drop("absent")}, 100)
		if err := d.nft.keep(trackingTable, refused); !errors.Is(err, unix.ENOENT) {
			t.Errorf("got %v", err)
		}
		must(t, d.nft.keep(transitTable, []*nl.NetlinkRequest{transitTable.chain("empty")}))
	})
}

func TestAnEarlierRunsAliasGoesWhenItsRouteIsReplaced(t *testing.T) {
	inKernel(t, func(d *Driver, link netlink.Link) {
		route := Route{Table: 7470, Destination: prefix("10.64.0.0/16"), Via: address("fe80::7"), Interface: link.Attrs().Index}
		earlier, err := Open(ours.Contains)
		must(t, err)
		defer earlier.Close()
		earlier.offloading = true
		must(t, earlier.setNeighbour(neighbour{route.Interface, route.Via}, unix.AF_INET6, []byte{2, 0, 0, 0, 0, 7}))
		for i, run := range []*Driver{earlier, d} {
			must(t, run.ApplyRoutes([]Route{route}))
			aliases, err := netlink.NeighList(route.Interface, netlink.FAMILY_V4)
			if must(t, err); len(aliases) != 1-i {
				t.Errorf("run %d leaves the aliases %v", i, aliases)
			}
		}
	})
}

func networkOf(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
