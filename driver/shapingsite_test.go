package driver

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
)

// site is a router between far, which has every address of 198.18.0.0/15, 2001:db8::/32 and the near
// 172.16.0.0/16, and homes, which has every address of 10.0.0.0/8 and fd00::/16.
type site struct {
	t                  testing.TB
	far, router, homes *sandbox.Namespace
	driver             *Driver
	// inner is the router's interface to the homes.
	inner int
}

var (
	server4, server6, nearby = address("198.18.0.9"), address("2001:db8::9"), address("172.16.0.9")
	near                     = []netip.Prefix{prefix("10.0.0.0/8"), prefix("fd00::/16"), prefix("172.16.0.0/16")}
)

func newSite(t testing.TB) *site { return newSiteWith(t, (*site).veth) }

// newSiteWith lets join make the interface to the homes.
func newSiteWith(t testing.TB, join joiner) *site {
	s := &site{t: t, far: sandboxtest.Namespace(t), router: sandboxtest.Namespace(t), homes: sandboxtest.Namespace(t)}
	s.must(s.router.Sysctl("net/ipv4/ip_forward", "1"))
	s.must(s.router.Sysctl("net/ipv6/conf/all/forwarding", "1"))
	s.cable((*site).veth, "outer", s.far, 1, "198.18.0.0/15", "172.16.0.0/16", "2001:db8::/32")
	s.inner = s.cable(join, "inner", s.homes, 2, "10.0.0.0/8", "fd00::/16")
	s.driver = s.open()
	for _, ends := range [][2]netip.Addr{{server4, home(0)}, {server6, home6(0)}} {
		s.awaitPassage(ends[0], ends[1])
		s.awaitPassage(ends[1], ends[0])
	}
	return s
}

func (s *site) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *site) open() (d *Driver) {
	s.must(s.router.Do(func() (err error) {
		d, err = Open(ours.Contains)
		return err
	}))
	s.t.Cleanup(d.Close)
	return d
}

// awaitPassage returns once a small packet gets through.
func (s *site) awaitPassage(from, to netip.Addr) {
	s.t.Helper()
	p := s.path(from, to)
	for range 500 {
		if p.send(1, 4); p.receive(20*time.Millisecond) >= 0 {
			return
		}
	}
	s.t.Fatalf("nothing passes from %s to %s", from, to)
}

// A joiner gives the router an interface of that name, which leads to the host's eth0.
type joiner func(s *site, name string, host *sandbox.Namespace)

func (s *site) veth(name string, host *sandbox.Namespace) {
	s.must(s.router.Netlink.LinkAdd(&netlink.Veth{
		LinkAttrs: netlink.LinkAttrs{Name: name, TxQLen: -1}, PeerName: "eth0", PeerNamespace: netlink.NsFd(host.Handle()), PeerTxQLen: -1,
	}))
}

func (s *site) bridge(name string, host *sandbox.Namespace) {
	s.veth("port", host)
	s.run("ip link add name %s type bridge mcast_snooping 0", name)
	s.run("ip link set port up master %s", name)
}

// tunnel has no Ethernet header, and delays packets each way.
func tunnel(delay time.Duration) joiner {
	return func(s *site, name string, host *sandbox.Namespace) {
		open := func(ns *sandbox.Namespace, name string) *os.File {
			tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: name}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, Queues: 1, NonPersist: true}
			if err := ns.Do(func() error { return netlink.LinkAdd(tun) }); err != nil {
				testenv.Missing(s.t, "there is no TUN device: %v", err)
			}
			s.t.Cleanup(func() { _ = tun.Fds[0].Close() })
			s.must(ns.Netlink.LinkSetTxQLen(tun, 10000))
			return tun.Fds[0]
		}
		a, b := open(s.router, name), open(host, "eth0")
		go relay(a, b, delay)
		go relay(b, a, delay)
	}
}

func relay(from, to *os.File, delay time.Duration) {
	type packet struct {
		due  time.Time
		body []byte
	}
	line := make(chan packet, 10000)
	defer close(line)
	go func() {
		for p := range line {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.body)
		}
	}()
	for {
		body := make([]byte, 1500)
		size, err := from.Read(body)
		if err != nil {
			return
		}
		line <- packet{time.Now().Add(delay), body[:size]}
	}
}

// cable joins the router to a host that has every address of the prefixes.
func (s *site) cable(join joiner, name string, host *sandbox.Namespace, subnet int, prefixes ...string) (index int) {
	end := func(number int) []netip.Prefix {
		return []netip.Prefix{prefix(fmt.Sprintf("192.168.%d.%d/24", subnet, number)), prefix(fmt.Sprintf("fc00:%d::%d/64", subnet, number))}
	}
	mac := func(number int) net.HardwareAddr { return net.HardwareAddr{2, 0, 0, 0, byte(subnet), byte(number)} }
	raise := func(name string, number int, routes ...string) int {
		l, err := netlink.LinkByName(name)
		s.must(err)
		s.must(Sysctl{Path: "net/ipv6/conf/" + name + "/accept_dad", Value: "0"}.write())
		isEthernet := l.Attrs().EncapType == "ether"
		if isEthernet {
			s.must(netlink.LinkSetHardwareAddr(l, mac(number)))
		}
		s.must(netlink.LinkSetUp(l))
		for family, own := range end(number) {
			s.must(netlink.AddrAdd(l, &netlink.Addr{IPNet: networkOf(own), Flags: unix.IFA_F_NODAD}))
			peer := end(3 - number)[family].Addr()
			if isEthernet { // to ask would take a second
				s.must(netlink.NeighAdd(&netlink.Neigh{LinkIndex: l.Attrs().Index, IP: peer.AsSlice(), State: netlink.NUD_PERMANENT, HardwareAddr: mac(3 - number)}))
			}
			for _, route := range routes {
				if prefix(route).Addr().Is4() == peer.Is4() {
					s.must(netlink.RouteAdd(&netlink.Route{Dst: networkOf(prefix(route)), Gw: peer.AsSlice()}))
				}
			}
		}
		return l.Attrs().Index
	}
	join(s, name, host)
	s.must(host.Do(func() error {
		raise("eth0", 2, "0.0.0.0/0", "::/0")
		for _, p := range prefixes {
			s.must(netlink.RouteAdd(&netlink.Route{Dst: networkOf(prefix(p)), LinkIndex: loopbackIndex, Type: unix.RTN_LOCAL, Table: unix.RT_TABLE_LOCAL, Scope: netlink.SCOPE_HOST}))
		}
		return host.Sysctl("net/ipv6/ip_nonlocal_bind", "1")
	}))
	s.must(s.router.Do(func() error {
		index = raise(name, 1, prefixes...)
		return nil
	}))
	return index
}

// run runs ip or tc on the router.
func (s *site) run(format string, args ...any) string {
	s.t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	program := testenv.Program(s.t, words[0], "iproute2")
	var printed []byte
	if err := s.router.Do(func() (err error) {
		printed, err = exec.Command(program, words[1:]...).CombinedOutput()
		return err
	}); err != nil {
		s.t.Fatalf("%s: %v\n%s", words, err, printed)
	}
	return string(printed)
}

func home(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, byte(n >> 8), byte(n), 9}) }

func home6(n int) netip.Addr { return address(fmt.Sprintf("fd00:0:0:%x::9", n)) }

func shareOf(n int, weight float64, ceiling Rate) Share {
	return Share{[]netip.Prefix{netip.PrefixFrom(home(n), 24).Masked(), netip.PrefixFrom(home6(n), 64).Masked()}, weight, ceiling}
}

// gateway shapes both ways alike.
func (s *site) gateway(total Rate, shares ...Share) Shaping {
	return Shaping{near, Flow{Leaving: []int{s.inner}, Total: total, Shares: shares}, Flow{Arriving: []int{s.inner}, Total: total, Shares: shares}}
}

func (s *site) try(shaping Shaping, audit bool) error {
	return s.router.Do(func() error { return s.driver.ApplyShaping(shaping, audit) })
}

func (s *site) apply(shaping Shaping) {
	s.t.Helper()
	s.must(s.try(shaping, false))
}

func (s *site) hostOf(a netip.Addr) *sandbox.Namespace {
	switch {
	case near[0].Contains(a) || near[1].Contains(a):
		return s.homes
	case a == address("192.168.2.1"):
		return s.router
	}
	return s.far
}

// path carries numbered datagrams.
type path struct {
	s        *site
	from, to *net.UDPConn
	sent     uint32
}

func (s *site) path(from, to netip.Addr) *path {
	listen := func(a netip.Addr) (conn *net.UDPConn) {
		s.must(s.hostOf(a).Do(func() (err error) {
			conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(a, 0)))
			return err
		}))
		s.t.Cleanup(func() { _ = conn.Close() })
		s.must(conn.SetReadBuffer(4 << 20))
		return conn
	}
	return &path{s: s, from: listen(from), to: listen(to)}
}

func (p *path) setOption(level, name, value int) {
	raw, err := p.from.SyscallConn()
	p.s.must(err)
	p.s.must(raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, name, value) }))
	p.s.must(err)
}

func (p *path) send(count, size int) {
	packet := make([]byte, size)
	for range count {
		binary.BigEndian.PutUint32(packet, p.sent)
		p.sent++
		_, _ = p.from.WriteTo(packet, p.to.LocalAddr()) // the receiver tells
	}
}

// receive returns the number of the next datagram, or -1 if none comes in that time.
func (p *path) receive(patience time.Duration) int {
	var number [4]byte
	_ = p.to.SetReadDeadline(time.Now().Add(patience))
	if _, err := p.to.Read(number[:]); err != nil {
		return -1
	}
	return int(binary.BigEndian.Uint32(number[:]))
}

// crawl is a ceiling at which a large packet takes 8 s, so that a test can tell what is held without timing it.
const crawl Rate = 1000

// isHeld sends a few large packets, and fails the test if they neither arrive nor are queued.
func (s *site) isHeld(from, to netip.Addr) bool {
	s.t.Helper()
	const count = 5
	p, before := s.path(from, to), s.queued()
	p.send(count, 1000)
	arrived := 0
	for deadline := time.Now().Add(5 * time.Second); time.Now().Before(deadline); {
		for p.receive(time.Millisecond) >= 0 {
			arrived++
		}
		if arrived+s.queued()-before >= count {
			return arrived < count
		}
	}
	s.t.Fatalf("from %s to %s, %d of %d packets arrived and the rest are not queued", from, to, arrived, count)
	return false
}

// queued counts the packets in both IFBs.
func (s *site) queued() (packets int) {
	s.must(s.driver.list(listQdiscs, tcObject{}.header(), func(body []byte) {
		const statistics, queue = 7, 3
		if numberOf(body[8:]) == htbHandle {
			packets += int(numberOf(attribute(body, 20, statistics, queue)))
		}
	}))
	return packets
}

// trafficControl describes the router without the driver's help.
func (s *site) trafficControl() string {
	return s.run("tc qdisc show") + s.run("ip -brief link show type ifb") +
		s.run("tc filter show dev inner ingress") + s.run("tc filter show dev inner egress") + s.run("tc chain show dev inner egress")
}

// classPackets counts what each leaf has sent.
func (s *site) classPackets(way direction) map[uint32]int {
	sent := map[uint32]int{}
	s.must(s.driver.list(listClasses, tcObject{link: s.driver.shaper.queues[way].index}.header(), func(body []byte) {
		const statistics, basic = 7, 1
		if class := numberOf(body[8:]); class>>16 == 1 && class != rootClass && class&3 != 0 {
			sent[class] = int(numberOf(attribute(body, 20, statistics, basic)[8:]))
		}
	}))
	return sent
}
