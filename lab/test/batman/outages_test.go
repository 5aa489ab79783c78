//go:build ship

package batman

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

var laptopAddress = netip.MustParseAddr("10.64.200.1")

// newLaptop plugs in a client that has its router from DHCP, and waits until that works.
func (s *site) newLaptop(at *testbed.Host) *testbed.Client {
	laptop, err := s.NewClient(laptopAddress, netip.Addr{})
	s.Must(err)
	s.Must(laptop.Plug(at))
	s.run(&laptop.Host, "ip route delete default")
	script := s.file(0o755, "#!/bin/sh\n[ -z \"$router\" ] || ip route replace default via $router\n")
	s.start(&laptop.Host, "udhcpc -f -i %s -x hostname:laptop -A 3 -s %s", testbed.ClientPort, script)
	s.AwaitTrips(testbed.Trip{From: &laptop.Host, To: s.Internet.Addr})
	return laptop
}

// outage is the longest that a flow waits for an answer, from an event until it has been steady for a while.
func (s *site) outage(flow *testbed.Flow, steady time.Duration, event func()) time.Duration {
	ctx, cancel := context.WithTimeout(s.t.Context(), 15*time.Minute)
	defer cancel()
	began := time.Now()
	event()
	for since := time.Now(); flow.Since(since).Steady < steady; time.Sleep(time.Second) {
		s.Must(ctx.Err())
	}
	return flow.Since(began).Outage
}

// measureRoaming moves a client between two routers that are three hops apart. As on Wi-Fi, no port of theirs loses its carrier.
func (s *site) measureRoaming() {
	air, err := s.NewSwitch()
	s.Must(err)
	// A port's state changes at once, where taking it out of the bridge would add a pause of its own. Any other change of the link undoes that.
	const disable, forward = "link set dev %s state 0\n", "link set dev %s state 3\n"
	var ways [2]string
	routers := [2]*testbed.Node{s.Node("d"), s.Node("c")}
	for i, at := range routers {
		patch, err := s.Patch(&at.Host, air)
		s.Must(err)
		ways[i] = patch.Name
		s.Await(func() error {
			if s.link(air, patch.Name).OperState != netlink.OperUp {
				return errors.New("the port has no carrier")
			}
			return nil
		})
		s.run(air, "ip link set %s type bridge_slave learning off fdb_flush", patch.Name)
		s.run(air, "bridge "+disable, patch.Name)
	}
	s.run(air, "bridge "+forward, ways[0])
	laptop := s.newLaptop(air)
	port := s.openPort(&laptop.Host, testbed.ClientPort)
	roam := func() {
		s.run(air, "bridge -batch %s", s.file(0o644, disable+forward, ways[0], ways[1]))
		slices.Reverse(ways[:])
		slices.Reverse(routers[:])
		s.send(port, layer2Update(port.mac))
	}
	for _, job := range []struct {
		name string
		trip testbed.Trip
	}{
		{"roaming, to the Internet", testbed.Trip{From: &laptop.Host, To: s.Internet.Addr}},
		{"roaming, from another client", testbed.Trip{From: s.Node("e").Edge(), To: laptop.Addr}},
	} {
		var outages []time.Duration
		for range *trials {
			time.Sleep(2*time.Second + rand.N(5*time.Second)) // batman-adv heeds at most five moves in 20 s
			flow := s.StartFlow(job.trip, 10*time.Millisecond, 0)
			s.outage(flow, time.Second, func() {})
			outages = append(outages, s.outage(flow, 2*time.Second, roam))
			s.wantHost(routers[0], ways[0], port.mac)
			flow.Close()
		}
		s.reportOutages(job.name, outages)
	}
}

// wantHost proves that a client has really moved.
func (s *site) wantHost(at *testbed.Node, port string, mac []byte) {
	entries, err := at.Netlink.NeighList(s.link(&at.Host, port).Index, unix.AF_BRIDGE)
	s.Must(err)
	if !slices.ContainsFunc(entries, func(n netlink.Neigh) bool { return bytes.Equal(n.HardwareAddr, mac) }) {
		s.t.Fatalf("the client is not at %s", at.Name)
	}
}

// measureFailover takes away whichever gateway a client is using.
func (s *site) measureFailover() {
	laptop := s.newLaptop(&s.Node("b").Host)
	for _, fault := range []struct {
		name string
		set  func(gateway *testbed.Node, works bool)
	}{
		{"failover, a dead line", func(g *testbed.Node, works bool) {
			s.Must(g.Uplink.SetBlackHole(!works))
			s.contender.setLine(s, g, works)
		}},
		{"failover, a dead gateway", func(g *testbed.Node, works bool) { s.Must(g.SetCarrier(works)) }},
	} {
		var outages []time.Duration
		for range *trials {
			time.Sleep(20*time.Second + rand.N(s.contender.cycle()))
			flow, began := s.StartFlow(testbed.Trip{From: &laptop.Host, To: s.Internet.Addr}, 100*time.Millisecond, 0), time.Now()
			s.outage(flow, 3*time.Second, func() {})
			exits := flow.Since(began).SeenAs
			gateway := s.GatewayAt(exits[len(exits)-1])
			outages = append(outages, s.outage(flow, 5*time.Second, func() { fault.set(gateway, false) }))
			flow.Close()
			fault.set(gateway, true)
		}
		s.reportOutages(fault.name, outages)
	}
}
