package checkup

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent/internal/firewall"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	vxlanPort, webPort                    = 4789, 443
	neighbourSolicitation, neighbourReply = 135, 136
	allowIt                               = "allow it; on OpenWrt, put the interface in the zone copse"
)

// These stand for any host on the Internet.
var internet4, internet6 = netip.MustParsePrefix("8.0.0.0/8"), netip.MustParsePrefix("2a00::/12")

// need is traffic that a firewall must pass.
type need struct {
	firewall.Packet
	// what names it, and grade says how much its loss matters.
	what  string
	grade Grade
}

func (n need) hooks() []firewall.Hook {
	switch {
	case n.In.Name == "":
		return []firewall.Hook{firewall.Output}
	case n.Out.Name == "":
		return []firewall.Hook{firewall.Prerouting, firewall.Input}
	}
	return []firewall.Hook{firewall.Prerouting, firewall.Forward}
}

func (e *Exam) firewall() {
	legacy4, _ := os.ReadFile("/proc/thread-self/net/ip_tables_names") // missing unless the module is loaded
	legacy6, _ := os.ReadFile("/proc/thread-self/net/ip6_tables_names")
	bridged := e.bridgedPackets()
	if len(legacy4)+len(legacy6) > 0 {
		e.add(Hint, "firewall", "compare its rules with the table in the Linux guide", "iptables-legacy is in use, and its rules cannot be checked")
	}
	e.bridgedLegacy(bridged)
	generation, err := firewall.Generation()
	if err != nil {
		return // the kernel has no nftables, or an observer may not ask
	}
	needs := e.needs()
	e.ofFirewall.run(e, fmt.Sprint(generation, needs, bridged), func() {
		rules, err := firewall.Read()
		if err != nil {
			if !errors.Is(err, nl.ErrDumpInterrupted) || !e.Running { // the next generation will be read
				e.add(Hint, "firewall", "compare its rules with the table in the Linux guide", "the firewall cannot be checked: %v", err)
			}
			return
		}
		e.filters(rules, needs, e.bridgedFilters(rules, bridged))
		if !e.Observe && e.Mode == wire.ModeRoute {
			e.reversePath(rules)
			e.flowtables(rules)
		}
		if !e.Observe {
			e.translation(rules)
		}
	})
}

// filters makes one finding of all that is surely dropped, as one missing zone drops everything.
func (e *Exam) filters(rules *firewall.Ruleset, needs []need, faulted bool) {
	var dropped, doubted []string
	var grade Grade
	var table string
	for _, n := range needs {
		switch drop := rules.Drops(n.Packet, n.hooks()...); {
		case drop.Table == "" || slices.Contains(dropped, n.what):
		case drop.Sure:
			dropped, grade, table = append(dropped, n.what), max(grade, n.grade), drop.Table
		case !slices.Contains(doubted, n.what):
			doubted = append(doubted, n.what)
		}
	}
	if len(dropped) > 0 {
		// A report's problems are short, and the remedy must fit.
		const mostReported = 3
		if e.Running && len(dropped) > mostReported {
			dropped = append(dropped[:mostReported], "more")
		}
		e.add(grade, "firewall", allowIt, "the firewall (table %s) drops %s", table, strings.Join(dropped, ", "))
	}
	if len(doubted) > 0 {
		e.add(Hint, "firewall", allowIt, "the firewall may drop %s", strings.Join(doubted, ", "))
	}
	if len(dropped)+len(doubted) == 0 && len(needs) > 0 && !faulted {
		e.pass("firewall", "nftables passes what the mesh needs")
	}
}

func (e *Exam) link(name string) firewall.Interface {
	return firewall.Interface{Name: name, Index: e.Named(name).Index}
}

// meshLinks leaves out those that are missing, as a firewall may learn of one only when it comes up.
func (e *Exam) meshLinks() (links []firewall.Interface) {
	for _, name := range e.Interfaces {
		if e.Named(name).Running {
			links = append(links, e.link(name))
		}
	}
	return links
}

// outbound is a user's packet to the Internet.
func outbound(in, out firewall.Interface, from netip.Prefix) firewall.Packet {
	p := firewall.Packet{In: in, Out: out, From: from, To: internet6, Protocol: unix.IPPROTO_TCP, Port: webPort}
	if from.Addr().Is4() {
		p.To = internet4
	}
	return p
}

func (e *Exam) needs() (needs []need) {
	var none firewall.Interface
	own := netip.PrefixFrom(e.Address, e.Address.BitLen())
	input := func(grade Grade, in firewall.Interface, from, to netip.Prefix, protocol uint8, port uint16) {
		p, what := firewall.Packet{In: in, From: from, To: to, Protocol: protocol, Port: port}, fmt.Sprint("UDP ", port)
		switch protocol {
		case unix.IPPROTO_TCP:
			what = fmt.Sprint("TCP ", port)
		case unix.IPPROTO_ICMPV6:
			what, p.Untracked = "ICMPv6", true
		}
		needs = append(needs, need{p, what + " from " + in.Name, grade})
	}
	forward := func(grade Grade, p firewall.Packet) {
		needs = append(needs, need{p, "forwarding from " + p.In.Name + " to " + p.Out.Name, grade})
	}
	mesh, near := e.meshLinks(), settings.LinkLocal
	for _, in := range mesh {
		input(Fail, in, near, near, unix.IPPROTO_UDP, wire.NeighbourPort)
		input(Fail, in, near, near, unix.IPPROTO_ICMPV6, neighbourSolicitation)
		input(Fail, in, near, near, unix.IPPROTO_ICMPV6, neighbourReply)
		needs = append(needs, need{firewall.Packet{In: none, Out: in, From: near, To: near, Protocol: unix.IPPROTO_UDP, Port: wire.NeighbourPort},
			fmt.Sprint("UDP ", wire.NeighbourPort, " to ", in.Name), Fail})
		if e.Observe {
			continue
		}
		input(Warn, in, e.Network, own, unix.IPPROTO_TCP, wire.NeighbourPort)
		for _, out := range mesh {
			forward(Fail, firewall.Packet{In: in, Out: out, From: e.Network, To: e.Network, Protocol: unix.IPPROTO_UDP, Port: wire.NeighbourPort})
		}
		if e.Mode == wire.ModeBridge {
			input(Fail, in, near, near, unix.IPPROTO_UDP, vxlanPort)
		}
		for _, span := range e.UserRanges() {
			for _, out := range mesh {
				relayed := outbound(in, out, span)
				relayed.Untracked = true // by the agent's own table
				forward(Fail, relayed)
			}
			for _, uplink := range e.carriers(span) {
				forward(Fail, outbound(in, e.link(uplink), span))
			}
		}
		for _, prefix := range e.Prefixes {
			if lan, address := e.widestAddressIn(prefix); address.IsValid() && !address.IsSingleIP() && lan != "lo" {
				forward(Warn, outbound(e.link(lan), in, prefix))
			}
		}
		if e.IsGateway() && e.Steers() || e.HoldsSharedAddress() {
			overlay := e.link(driver.OverlayName)
			input(Warn, in, e.Network, own, unix.IPPROTO_UDP, driver.OverlayPort)
			forward(Warn, firewall.Packet{In: overlay, Out: in, From: e.Network, To: e.Network, Protocol: unix.IPPROTO_UDP, Port: wire.NeighbourPort})
			for _, span := range e.Carried() {
				for _, uplink := range e.carriers(span) {
					if e.HoldsSharedAddress() {
						forward(Fail, outbound(e.link(driver.SharedName), e.link(uplink), span))
						forward(Warn, outbound(e.link(driver.SharedName), overlay, span))
					}
					if settings.NeedsNAT(span.Addr()) {
						forward(Warn, outbound(overlay, e.link(uplink), span))
					}
				}
			}
		}
	}
	return needs
}

// reversePath matters most with several mesh interfaces, as the two trees may then use different ones.
func (e *Exam) reversePath(rules *firewall.Ruleset) {
	mesh, grade := e.meshLinks(), Hint
	if len(mesh) > 1 {
		grade = Warn
	}
	for _, in := range mesh {
		for _, span := range append([]netip.Prefix{e.Network}, e.Ranges...) {
			usual := firewall.Packet{In: in, Out: in, From: span, To: span, Protocol: unix.IPPROTO_UDP, Port: wire.NeighbourPort}
			stray := usual
			stray.Asymmetric = true
			drop := rules.Drops(stray, firewall.Prerouting, firewall.Forward)
			if drop.Table == "" || rules.Drops(usual, firewall.Prerouting, firewall.Forward).Table != "" {
				continue
			}
			if !drop.Sure {
				grade = Hint
			}
			e.add(grade, "firewall", "exempt the mesh; in firewalld.conf, set IPv6_rpfilter=no",
				"the firewall (table %s) has a strict reverse-path filter on %s, and replies may come by another path", drop.Table, in.Name)
			return
		}
	}
}

// translation gives only a hint: the provider may route the range, and a running gateway finds out by its pings.
func (e *Exam) translation(rules *firewall.Ruleset) {
	inside := e.meshLinks()
	if e.HoldsSharedAddress() {
		inside = []firewall.Interface{e.link(driver.SharedName)}
	}
	for _, in := range inside {
		for _, span := range e.Carried() {
			for _, uplink := range e.carriers(span) {
				if settings.NeedsNAT(span.Addr()) && !rules.MayTranslate(outbound(in, e.link(uplink), span)) {
					e.add(Hint, "firewall", "masquerade it, unless the uplink's router has a route back", "nftables has no NAT for %s on %s", span, uplink)
					return
				}
			}
		}
	}
}

func (e *Exam) flowtables(rules *firewall.Ruleset) {
	switch {
	case len(rules.Flowtables) == 0:
	case rules.Hardware:
		e.add(Warn, "flowtable", "turn it off; on OpenWrt, unset flow_offloading_hw",
			"table %s offloads flows to hardware, which may keep them on a path that has failed", rules.Flowtables[0])
	case e.Steers():
		e.add(Hint, "flowtable", "if the mesh has several gateways, turn it off; on OpenWrt, unset flow_offloading",
			"table %s has a flowtable, so its clients' connections may not outlast a change of gateway", rules.Flowtables[0])
	}
}
