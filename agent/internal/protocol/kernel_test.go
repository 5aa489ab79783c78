package protocol

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/fibtest"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
)

// A simulated kernel holds what the real policy makes of a node's desired state.

// The interfaces of a router. Only some have the second mesh interface, and only gateways the uplink.
const (
	simLoopback InterfaceIndex = iota + 1
	simInterface
	simCable
	simLAN
	simUplink
)

var (
	interfaceNames = [...]string{simLoopback: host.Loopback, simInterface: "mesh0", simCable: "mesh1", simLAN: "lan", simUplink: "wan"}
	// These stand for a host on the Internet, and for a client and a router whose packets are passing through.
	internetHost, someClient, someRouter = netip.MustParseAddr("203.0.113.9"), netip.MustParseAddr("10.79.255.2"), netip.MustParseAddr("fd00:7469::2")
)

// kernel is zero while a router has nothing installed.
type kernel struct {
	routes.Desired
	view *host.View
	// fib is made when first asked, and decided holds its answers.
	fib     *fibtest.FIB
	decided map[passage]Hop
}

type passage struct {
	journey
	in InterfaceIndex
}

// view is the router as its agent would see it now.
func (s *sim) view(r *router) *host.View {
	set := &settings.Settings{
		Identity: settings.Identity{ID: r.id, Mode: s.mode, Network: simNetwork, Address: r.ownAddress.Addr()},
		Local:    settings.Local{Prefixes: r.node.settings.Prefixes}, Ranges: r.node.settings.Ranges,
	}
	named := func(index InterfaceIndex, addresses ...netip.Prefix) driver.Interface {
		return driver.Interface{Index: int(index), Name: interfaceNames[index], Running: true, Addresses: addresses}
	}
	lan := named(simLAN)
	for _, p := range set.Prefixes {
		lan.Routes = append(lan.Routes, driver.HostRoute{Destination: p, InMain: true})
	}
	all := []driver.Interface{named(simLoopback, r.ownAddress), lan}
	for _, index := range r.meshInterfaces() {
		set.Interfaces, all = append(set.Interfaces, interfaceNames[index]), append(all, named(index, netip.PrefixFrom(r.address, 64)))
	}
	if r.uplink || r.fallback != tree.GradeNone {
		wan := named(simUplink, netip.MustParsePrefix("198.51.100.2/24"))
		wan.Routes = []driver.HostRoute{{Destination: host.Everything(false), Via: netip.MustParseAddr("198.51.100.1"), InMain: true}}
		set.Uplinks, all = []string{wan.Name}, append(all, wan)
	}
	return host.Read(set, all)
}

// route says by which interface a packet leaves, and to which neighbour. It is zero if the packet is refused.
func (k *kernel) route(j journey, in InterfaceIndex) Hop {
	if k.view == nil {
		return Hop{}
	}
	if k.fib == nil {
		k.fib, k.decided = fibtest.New(policy.Facts{View: k.view, Desired: k.Desired}.Routing(), k.view.All), map[passage]Hop{}
	}
	hop, known := k.decided[passage{j, in}]
	if !known {
		p := fibtest.Packet{From: someClient, To: j.destination(), In: interfaceNames[in]}
		if j.control {
			p.From = someRouter
		} else if j.inbound {
			p.From = internetHost
		}
		decision := k.fib.Route(p)
		hop = Hop{Interface: InterfaceIndex(decision.Interface), Address: decision.Via}
		k.decided[passage{j, in}] = hop
	}
	return hop
}

func (r *router) letsOut() bool { return r.uplink || r.fallback < tree.GradeFailing }

// onInstall adds to what is done when a kernel changes.
func (s *sim) onInstall(do func(*router)) {
	before := s.afterInstall
	s.afterInstall = func(r *router) {
		before(r)
		do(r)
	}
}

// install is a kernel that lags. It takes one state at a time, and skips to the latest.
func (s *sim) install(r *router) {
	n := r.node
	if r.installing || r.handed == n.Revision() {
		return
	}
	next := kernel{Desired: n.Desired(), view: s.view(r)}
	r.installing, r.handed = true, next.Revision
	lag := s.upTo(s.weather.kernelLag)
	s.after(lag, func() {
		if r.node == n {
			r.kernel, r.installing = next, false
			s.afterInstall(r)
			s.tell(r, func(n *Node, _ Instant) { n.SetInstalled(next.Revision, lag) })
		}
	})
}

// showFrames tells both ends of a link of users' frames that cross it in one direction.
func (s *sim) showFrames(from *router, hop Hop) {
	s.meter(from, hop, Frames{Out: 10, Local: true})
	s.meter(s.at(hop), Hop{Interface: hop.Interface, Address: from.address}, Frames{In: 10, Heard: true})
}

// meter tells of frames only if the agent has asked for them, as the real one does.
func (s *sim) meter(r *router, hop Hop, f Frames) {
	s.tell(r, func(n *Node, now Instant) {
		if slices.ContainsFunc(n.AppendSenders(nil), func(sender Sender) bool { return sender.Hop == hop }) {
			n.SetFrames(now, hop, f)
		}
	})
}

// anyAbsent reports whether a kernel has routes that no agent is minding.
func (s *sim) anyAbsent() bool {
	return slices.ContainsFunc(s.routers, func(r *router) bool {
		return s.now < r.pausedUntil || r.kernel.Revision > 0 && (r.node == nil || r.node.Revision() == 0)
	})
}
