//go:build ship

package batman

import (
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// contender makes one segment of the mesh.
type contender interface {
	// start returns once it has settled.
	start(*site)
	// router is the address that a gateway's DHCP hands out.
	router(*site, *testbed.Node) netip.Addr
	// cycle is the period of the timer that a failover waits for. Faults come at any time of it.
	cycle() time.Duration
	// setLine tells of an uplink that has stopped passing packets, or begun to again.
	setLine(s *site, gateway *testbed.Node, works bool)
}

func (s *site) ownAddress(gateway *testbed.Node) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 64, 255, byte(11 + slices.Index(s.Gateways(), gateway))}), testbed.Range.Bits())
}

// serveDHCP gives leases of two minutes, which are dnsmasq's shortest. The laptop keeps its address at either gateway.
func (s *site) serveDHCP(gateway *testbed.Node) {
	pool := 100 + 10*slices.Index(s.Gateways(), gateway)
	s.servers[gateway] = s.start(&gateway.Host, `dnsmasq --no-daemon --quiet-dhcp --conf-file=/dev/null --port=0 --leasefile-ro --no-ping --dhcp-authoritative
		--interface=%s --dhcp-range=10.64.%d.1,10.64.%d.254,255.255.0.0,2m --dhcp-option=3,%s --dhcp-host=laptop,%s`,
		testbed.BridgeName, pool, pool+3, s.contender.router(s, gateway), laptopAddress)
}

// copse has the settings of a new configuration, and --local-multicast.
type copse struct{}

func (copse) start(s *site) {
	for _, n := range s.Nodes {
		n.Flags = append(n.Flags, "--guard-clients", "--local-multicast")
	}
	s.Start()
}

func (copse) router(*site, *testbed.Node) netip.Addr { return testbed.Router.Addr() }

func (copse) cycle() time.Duration { return time.Second }

func (copse) setLine(*site, *testbed.Node, bool) {} // it must find that out

// batman is B.A.T.M.A.N. IV as Gluon sets it up, but for the interval between a router's messages. Gluon's is 5 s, and the kernel's 1 s.
// Clients choose a gateway by DHCP, unless the gateways share an address by VRRP.
type batman struct {
	interval time.Duration
	vrrp     bool
}

// essentials is the multicast that Gluon's filter lets into the mesh, as far as the jobs have any, with VRRP and news of roaming.
// Each router is its own clients' querier.
const essentials = `table bridge essentials {
	chain out {
		type filter hook postrouting priority 0
		oifname != "bat0" accept
		ether daddr & 01:00:00:00:00:00 == 00:00:00:00:00:00 accept
		icmpv6 type { mld-listener-query, mld-listener-report, mld-listener-done, mld2-listener-report } drop
		ether type arp accept
		@ll,96,16 6 accept comment "an access point's word of a newcomer"
		meta l4proto { 58, 112 } accept comment "ICMPv6 and VRRP"
		udp dport { 67, 68, 547 } accept
		drop
	}
}`

// keepalived moves a MAC with the address. Otherwise the distributed ARP table goes on giving the old one for five minutes.
const keepalived = `global_defs {
	vrrp_version 3
	script_user root
}
vrrp_script uplink {
	script "/bin/busybox ping -c 1 -W 1 %s"
	interval 1
	timeout 2
	fall 2
	rise 2
}
vrrp_instance gateway {
	interface br-lan
	virtual_router_id 64
	use_vmac
	vmac_xmit_base
	priority %d
	advert_int 1
	virtual_ipaddress {
		%s
	}
	track_script {
		uplink
	}
}
`

func (b batman) start(s *site) {
	// A link is judged by a window of messages, which is filled in haste.
	const window, warmingInterval = 64, 250 * time.Millisecond
	filter := s.file(0o644, essentials)
	for _, n := range s.Nodes {
		h, mode := &n.Host, "client"
		if n.Uplink != nil {
			mode = "server"
		}
		s.run(h, "batctl meshif bat0 interface create routing_algo BATMAN_IV")
		s.run(h, "batctl meshif bat0 interface add %s", testbed.RadioName)
		s.run(h, "batctl meshif bat0 orig_interval %d", warmingInterval.Milliseconds())
		for _, setting := range []string{"hop_penalty 15", "distributed_arp_table 1", "bridge_loop_avoidance 1", "multicast_forceflood 0", "gw_mode " + mode} {
			s.run(h, "batctl meshif bat0 %s", setting)
		}
		s.run(h, "nft -f %s", filter)
		s.Must(h.Sysctl("net/ipv6/conf/"+testbed.RadioName+"/disable_ipv6", "1"))
		s.Must(h.Sysctl("net/ipv6/conf/"+testbed.BridgeName+"/disable_ipv6", "0")) // a querier needs an address
		s.Must(h.AddPort("bat0"))
		s.run(h, "ip link set bat0 type bridge_slave mcast_router 2")
		s.run(h, "ip link set %s type bridge mcast_query_interval 2000 mcast_query_response_interval 500 mcast_querier 1", testbed.BridgeName)
	}
	time.Sleep(window * warmingInterval)
	for _, n := range s.Nodes {
		s.run(&n.Host, "batctl meshif bat0 orig_interval %d", b.interval.Milliseconds())
	}
	time.Sleep(3 * b.interval)
	if b.vrrp {
		for i, g := range s.Gateways() {
			s.start(&g.Host, "keepalived --dont-fork --vrrp --pid=%s --vrrp_pid=%s --use-file=%s",
				s.Dir+"/"+g.Name+".pid", s.Dir+"/"+g.Name+"-vrrp.pid", s.file(0o644, keepalived, s.Internet.Addr, 120-10*i, testbed.Router))
		}
		s.AwaitReachable()
	}
}

func (b batman) router(s *site, gateway *testbed.Node) netip.Addr {
	if b.vrrp {
		return testbed.Router.Addr()
	}
	return s.ownAddress(gateway).Addr()
}

func (b batman) cycle() time.Duration {
	if b.vrrp {
		return time.Second
	}
	return time.Minute // half a lease
}

// setLine is the script that such a gateway needs, as batman-adv does not check a line. This one takes no time to notice.
func (b batman) setLine(s *site, gateway *testbed.Node, works bool) {
	switch {
	case b.vrrp:
	case works:
		s.run(&gateway.Host, "batctl meshif bat0 gw_mode server")
		s.serveDHCP(gateway)
	default:
		s.run(&gateway.Host, "batctl meshif bat0 gw_mode off")
		s.servers[gateway].Kill()
	}
}
