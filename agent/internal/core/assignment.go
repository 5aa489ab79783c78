package core

import (
	"fmt"
	"net/netip"
	"strings"
	"unicode/utf8"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/internal/wire"
)

// Assigned is what the controller has given, once the edge has tried to store it. Before that
// it must not be reported: a network that the router seems to have given up may go to another.
type Assigned struct {
	wire.Assigned
	// Err is why it could not be stored.
	Err error
}

// SetAssigned puts it into force.
func (c *Core) SetAssigned(now clock.Instant, assigned Assigned) {
	c.unstored = assigned.Err
	c.setHost(now, c.host.Next(func(s *settings.Settings) { s.Assigned = assigned.Assigned }), c.host.All)
}

// shutGuests follows the fence. While the kernel refuses that, guests get nothing.
func (c *Core) shutGuests(now clock.Instant) {
	if shut := c.kernel.unfenced != nil && len(c.host.GuestLANs) > 0; shut != c.host.GuestsShut {
		c.setHost(now, c.host.Next(func(s *settings.Settings) { s.GuestsShut = shut }), c.host.All)
	}
}

func (c *Core) reportAssignment(report *wire.Report) {
	v := c.host
	report.Assignment = wire.Assignment{Naming: v.Assignment.Naming, LANs: v.Held, Revised: v.Assignment.Revised}
	if v.OwnName != v.Name {
		report.OwnName = v.OwnName
	}
	report.Exposed, report.Fenced = c.exposed, uint32(len(v.Guests))
}

// isExposed counts any gateway, as its next lease may be of a public address, and the controller may be away by then.
func isExposed(v *host.View) bool {
	return v.Mode == wire.ModeRoute && !v.Observe && (v.IsGateway() || len(v.Exposed()) > 0)
}

func (c *Core) assignmentProblems() (all []string) {
	for _, lan := range c.host.Held {
		if c.host.Named(lan.Interface).Index == 0 {
			all = append(all, "LAN interface "+lan.Interface+" does not exist")
		}
	}
	if c.unstored != nil {
		all = append(all, "cannot store the name and the networks, so a restart needs the controller: "+c.unstored.Error())
	}
	if err := c.kernel.unfenced; err != nil {
		harm := "other routers' guests can reach this one's public addresses"
		if c.host.GuestsShut {
			harm = "guests are shut out"
		}
		all = append(all, harm+", as the kernel needs nftables and conntrack to fence them in: "+err.Error())
	}
	return all
}

func describeLAN(v *host.View, lan wire.LAN) (heading, text string) {
	if heading, text = "LAN", lan.Interface; lan.Guest {
		heading = "Guest LAN"
	}
	for _, network := range v.Serving(lan) {
		text += ", " + wire.RouterAddress(network).String()
	}
	if len(lan.Networks) == 0 {
		text += ", with no network from the controller yet"
	}
	return heading, text
}

// HookInput is the line of JSON that tells the platform all that it should follow.
func HookInput(s *settings.Settings) string {
	list := func(prefixes []netip.Prefix, wanted func(netip.Addr) bool) string {
		var quoted []string
		for _, p := range prefixes {
			if wanted(p.Addr()) {
				quoted = append(quoted, quote(p.String()))
			}
		}
		return "[" + strings.Join(quoted, ",") + "]"
	}
	var lans []string
	for _, lan := range s.Held {
		addresses := s.Serving(lan)
		for i, network := range addresses {
			addresses[i] = wire.RouterAddress(network)
		}
		lans = append(lans, fmt.Sprintf(`{"interface":%s,"guest":%t,"ipv4":%s,"ipv6":%s}`,
			quote(lan.Interface), lan.Guest, list(addresses, netip.Addr.Is4), list(addresses, netip.Addr.Is6)))
	}
	return fmt.Sprintf(`{"id":"%s","name":%s,"hostname":"%s","mode":"%s","ranges":%s,"lans":[%s]}`+"\n",
		s.ID, quote(s.Name), wire.Hostname(s.Name), s.Mode, list(s.Ranges, netip.Addr.IsValid), strings.Join(lans, ","))
}

// quote makes a string of JSON.
func quote(text string) string {
	quoted := []byte{'"'}
	for _, r := range text {
		if r < ' ' || r == '"' || r == '\\' {
			quoted = fmt.Appendf(quoted, `\u%04x`, r)
		} else {
			quoted = utf8.AppendRune(quoted, r)
		}
	}
	return string(append(quoted, '"'))
}
