//go:build linux

package routemode

import (
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// post has the notes that hosts have received, so that a packet counts even if no reply could return.
type post struct {
	*labtest.Mesh
	t *testing.T

	mu    sync.Mutex
	notes map[string]bool
}

// letter goes to a port at which a host of the lab listens.
type letter struct {
	from   *testbed.Host
	source netip.Addr
	to     netip.AddrPort
}

const portService, portDNS, portDHCP = 2222, 53, 67

func (p *post) listen(h *testbed.Host, ports ...uint16) {
	for _, port := range ports {
		conn, err := h.ListenUDP(netip.AddrPortFrom(netip.IPv6Unspecified(), port))
		p.Must(err)
		p.t.Cleanup(func() { conn.Close() })
		go func() {
			for buffer := make([]byte, 200); ; {
				size, err := conn.Read(buffer)
				if err != nil {
					return
				}
				p.mu.Lock()
				p.notes[string(buffer[:size])] = true
				p.mu.Unlock()
			}
		}()
	}
}

func letters(from *testbed.Host, port uint16, to ...netip.Addr) (all []letter) {
	for _, address := range to {
		source := from.Addr
		if address.Is6() {
			source = from.Addr6
		}
		all = append(all, letter{from, source, netip.AddrPortFrom(address, port)})
	}
	return all
}

// expect sends the forbidden letters before each try of the others, until those have all arrived twice.
func (p *post) expect(when string, allowed, forbidden []letter) {
	p.t.Helper()
	send := func(round int, all []letter) (arrived []string) {
		for _, l := range all {
			note := fmt.Sprintf("%s, round %d: %s to %s", when, round, l.source, l.to)
			conn, err := l.from.ListenUDP(netip.AddrPortFrom(l.source, 0))
			p.Must(err)
			_, _ = conn.WriteToUDPAddrPort([]byte(note), l.to) // the sender's own kernel may refuse it
			conn.Close()
			p.mu.Lock()
			if p.notes[note] {
				arrived = append(arrived, note)
			}
			p.mu.Unlock()
		}
		return arrived
	}
	for round := range 3 {
		p.Await(func() error {
			if send(0, forbidden); len(send(round, allowed)) < len(allowed) {
				return fmt.Errorf("%s, only these arrive: %q", when, send(round, allowed))
			}
			return nil
		})
	}
	if arrived := send(0, forbidden); len(arrived) > 0 {
		p.t.Errorf("these got through:\n%s", strings.Join(arrived, "\n"))
	}
}

func addrs(texts ...string) (all []netip.Addr) {
	for _, text := range texts {
		all = append(all, netip.MustParseAddr(text))
	}
	return all
}

func awaitTable(m *labtest.Mesh, nft string, n *testbed.Node, words string) {
	m.Await(func() error {
		if listed, err := n.Output(m.Context(), nft, "list", "table", "inet", "copse-guests"); err != nil || !strings.Contains(listed, words) {
			return fmt.Errorf("the fence of %s lacks %q: %s", n, words, listed)
		}
		return nil
	})
}

func TestGuestsReachTheInternetAndNothingElse(t *testing.T) {
	t.Parallel()
	nft := testenv.Program(t, "nft", "nftables")
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("g-a-x", "g"), IPv6: true})
	g, a, x, p := m.Node("g"), m.Node("a"), m.Node("x"), &post{Mesh: m, t: t, notes: map[string]bool{}}
	a.Flags, x.Flags = []string{"--guest-lan=guest0"}, []string{"--lan=lan0", "--guest-lan=guest0"}
	guest, staff, other := plug(m, x, "guest0"), plug(m, x, "lan0"), plug(m, a, "guest0")
	// The provider has private addresses too, and the relay public ones.
	behind, public := addrs("192.168.1.1", "fd99::1", "198.19.0.1", "2001:2:0:1::1", "198.19.0.2", "2001:2:0:1::2"), addrs("203.0.113.1", "2001:db8::1")
	for i := range 2 {
		m.Must(errors.Join(m.Internet.Serve(behind[i]), a.Serve(public[i])))
	}
	status := m.Start()
	own := settle(m, x, "guest0", guest)
	routers := []netip.Addr{own[0].Addr(), own[1].Addr()}
	gateways := slices.Clone(routers)
	for _, address := range slices.Concat(settle(m, x, "lan0", staff), settle(m, a, "guest0", other)) {
		routers = append(routers, address.Addr())
	}
	for _, n := range m.Nodes {
		described, _ := status.Node(n.Name)
		routers = append(append(routers, described.Address), n.Addrs()...)
		p.listen(&n.Host, portService, portDNS, portDHCP)
	}
	for _, h := range []*testbed.Host{m.Internet, &guest.Host, &staff.Host, &other.Host} {
		p.listen(h, portService, portDNS)
	}
	internet, local := m.Internet.Addrs(), slices.Concat(gateways, x.Addrs())
	inside := slices.Concat(routers, behind, public, staff.Addrs())
	m.AwaitTrips(trips(&guest.Host, internet...)...)
	p.expect("for staff", letters(&staff.Host, portService, inside...), nil)

	services := slices.Concat(letters(&guest.Host, portDNS, gateways...), letters(&guest.Host, portDHCP, gateways[0]))
	allowed := slices.Concat(letters(&guest.Host, portService, internet...), services)
	forbidden := slices.Concat(
		letters(&guest.Host, portService, append(other.Addrs(), inside...)...), letters(&guest.Host, portDNS, inside[2:]...),
		letters(&staff.Host, portService, guest.Addrs()...), letters(&x.Host, portService, guest.Addrs()...), letters(&g.Host, portDNS, guest.Addrs()...))
	for _, forged := range slices.Concat(staff.Addrs(), other.Addrs()) {
		m.Must(guest.AddAddress("lo", netip.PrefixFrom(forged.Next(), forged.BitLen())))
		for _, to := range slices.Concat(internet, inside) {
			if to.Is4() == forged.Is4() {
				forbidden = append(forbidden, letter{&guest.Host, forged.Next(), netip.AddrPortFrom(to, portDNS)})
			}
		}
	}
	for _, n := range []*testbed.Node{g, a} {
		awaitTable(m, nft, n, own[1].Masked().Addr().String())
	}
	p.expect("at first", allowed, forbidden)

	// Each router finds all that it needs on its flash.
	m.Controller.Process.Kill()
	m.Must(g.Agent.Stop(m.Context()))
	run(t, m, &x.Host, "nft flush ruleset")
	m.Must(g.StartAgent())
	awaitTable(m, nft, x, "guest0")
	p.expect("after a restart and a flush, with no controller", allowed, forbidden)

	x.Agent.Kill()
	run(t, m, &x.Host, "nft flush ruleset")
	p.expect("with neither agent nor table", services, letters(&guest.Host, portService, slices.Concat(staff.Addrs(), other.Addrs(), g.Addrs(), behind[:2])...))

	m.Must(x.StartAgent())
	awaitTable(m, nft, x, "guest0")
	m.Must(x.Agent.Stop(m.Context()))
	p.expect("after a stop", services, letters(&guest.Host, portService, append(local, staff.Addrs()...)...))
}

func TestGuestsGetNothingWhileTheKernelRefusesTheirFence(t *testing.T) {
	nft := testenv.Program(t, "nft", "nftables")
	m := build(t, "g", "g")
	g, p := m.Node("g"), &post{Mesh: m, t: t, notes: map[string]bool{}}
	g.Flags = []string{"--lan=lan0", "--guest-lan=guest0"}
	guest, staff := plug(m, g, "guest0"), plug(m, g, "lan0")
	// Nobody else can change a table that has an owner.
	owner := exec.Command(nft, "--interactive")
	orders, err := owner.StdinPipe()
	m.Must(err)
	process, err := g.StartCommand(owner)
	m.Must(err)
	fmt.Fprintln(orders, "add table inet copse-guests { flags owner; }")
	awaitTable(m, nft, g, "owner")

	m.Start()
	settle(m, g, "lan0", staff)
	described, _ := awaitProblem(t, m, "guests are shut out").Node("g")
	if has, err := g.LANAddresses("guest0"); err == nil {
		t.Fatalf("the guests' interface has %v", has)
	}
	// The guest guesses its network, and its router's MAC address.
	network := described.LANs[1].Networks[0]
	router := netip.PrefixFrom(network.Addr().Next(), network.Bits())
	link, err := g.Netlink.LinkByName("guest0")
	m.Must(errors.Join(err, guest.Settle(router)))
	run(t, m, &guest.Host, fmt.Sprintf("ip neigh replace %s lladdr %s dev %s", router.Addr(), link.Attrs().HardwareAddr, testbed.ClientPort))
	for _, h := range []*testbed.Host{m.Internet, &g.Host, &staff.Host} {
		p.listen(h, portService)
	}
	p.expect("while shut out", letters(&staff.Host, portService, m.Internet.Addr, g.Addr), letters(&guest.Host, portService, m.Internet.Addr, g.Addr, staff.Addr))

	process.Kill()
	m.AwaitTrips(trips(&guest.Host, m.Internet.Addr)...)
}
