package checkup

import (
	"fmt"
	"net/netip"
	"os"
	"strings"

	"github.com/copse-mesh/copse/agent/internal/firewall"
	"github.com/copse-mesh/copse/driver"
)

// These stand for the clients of a segment in which the router has no address.
var someClients4, someClients6 = netip.MustParsePrefix("198.51.100.0/24"), netip.MustParsePrefix("2001:db8::/64")

// bridgedPackets are those that br_netfilter shows to the firewall for IP, as if they were routed from the bridge to itself.
// Docker turns that on for every bridge, and has the firewall drop what it does not know.
func (e *Exam) bridgedPackets() (packets []firewall.Packet) {
	if !e.Bridges() {
		return nil
	}
	packets = e.packetsOn(e.Bridge)
	for _, segment := range e.Segments {
		packets = append(packets, e.packetsOn(segment.Bridge)...)
	}
	for slot := range driver.Slot(driver.MaxSlot) {
		if standIn := (1 + slot).StandIn(); e.Named(standIn).Index != 0 {
			packets = append(packets, e.packetsOn(standIn)...)
		}
	}
	return packets
}

func (e *Exam) packetsOn(name string) (packets []firewall.Packet) {
	bridge := e.Named(name)
	for _, family := range []struct {
		setting string
		here    bool
		clients netip.Prefix
	}{{"iptables", bridge.Filters4, someClients4}, {"ip6tables", bridge.Filters6, someClients6}} {
		everywhere, err := os.ReadFile("/proc/sys/net/bridge/bridge-nf-call-" + family.setting) // missing unless the module is loaded
		if err != nil || !family.here && strings.TrimSpace(string(everywhere)) == "0" {
			continue
		}
		for _, address := range bridge.Addresses {
			if address.Addr().Is4() == family.clients.Addr().Is4() && address.Addr().IsGlobalUnicast() {
				family.clients = address.Masked()
			}
		}
		p := outbound(e.link(name), e.link(name), family.clients)
		p.To = p.From
		packets = append(packets, p)
	}
	return packets
}

func (e *Exam) bridgedFilters(rules *firewall.Ruleset, packets []firewall.Packet) (faulted bool) {
	for _, p := range packets {
		drop := rules.Drops(p, firewall.Prerouting, firewall.Forward)
		if drop.Table == "" {
			continue
		}
		grade, drops, family := Fail, "drops", "IPv4"
		if !drop.Sure {
			grade, drops = Warn, "may drop"
		}
		if p.From.Addr().Is6() {
			family = "IPv6"
		}
		e.add(grade, "firewall", acceptBridged(p),
			"br_netfilter shows bridged frames to the firewall, and table %s %s the clients' %s", drop.Table, drops, family)
		faulted = true
	}
	return faulted
}

// bridgedLegacy can go only by the policy of iptables-legacy's chain.
func (e *Exam) bridgedLegacy(packets []firewall.Packet) {
	for _, p := range packets {
		if p.From.Addr().Is4() && firewall.LegacyDropsForwarded(p.In.Name) {
			e.add(Warn, "firewall", acceptBridged(p), "br_netfilter shows bridged frames to iptables-legacy, whose FORWARD chain drops by default and has no rule for %s", p.In.Name)
		}
	}
}

func acceptBridged(p firewall.Packet) string {
	return fmt.Sprintf("accept forwarding from %s to %[1]s, as the bridge mode guide shows", p.In.Name)
}
