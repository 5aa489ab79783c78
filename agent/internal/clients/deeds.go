package clients

import (
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// maxDeeds are kept for each port, so that one port's hosts cannot hide another's.
	maxDeeds = 16
	// offenceMemory is how long a host is named after it has stopped.
	offenceMemory = 2 * time.Minute
)

// deed is the latest sighting of one host's act, other than a claim that it was free to make.
type deed struct {
	Sighting
	at clock.Instant
}

func (w *Watch) note(now clock.Instant, s Sighting) (news bool) {
	oldest, count := 0, 0
	for i := range w.deeds {
		d := &w.deeds[i]
		if d.Port != s.Port {
			continue
		}
		if d.MAC == s.MAC && d.VLAN == s.VLAN && d.Act == s.Act {
			if !s.Address.IsValid() {
				s.Address = d.Address // not every answer names the gateway
			}
			news = s.Address != d.Address || now-d.at > offenceMemory
			*d = deed{s, now}
			return news
		}
		if count++; count == 1 || d.at < w.deeds[oldest].at {
			oldest = i
		}
	}
	if count == maxDeeds {
		w.deeds[oldest] = deed{s, now}
	} else {
		w.deeds = append(w.deeds, deed{s, now})
	}
	return true
}

// service is the duty that an act performs, if it is one.
func (a Act) service() (_ wire.Duty, is bool) {
	return wire.DutyDHCP + wire.Duty(a-AnswersDHCP), a >= AnswersDHCP && a <= Advertises
}

var acts = [...]string{
	Claims: "claims the reserved address ", AnswersDHCP: "answers DHCP", AnswersDHCPv6: "answers DHCPv6", Advertises: "sends router advertisements",
	Redirects: "sends redirects", SpeaksVRRP: "speaks VRRP", Hides: "sends frames with two tags or a hidden header", Forges: "uses a gateway's MAC",
}

// offences names the hosts that pose as the network. With no guard and no trusted port anywhere,
// a lone server is taken to be the right one, and where there are two each router names its own.
func (w *Watch) offences(now clock.Instant) (problems []string) {
	for _, d := range w.deeds {
		usurps := w.usurps(d.Sighting)
		if w.trusts(d.Port) && !usurps || now-d.at > offenceMemory {
			continue
		}
		what, outcome, remedy := acts[d.Act], "which is dropped", "unplug it, or if it should do that, give --trusted-port "+w.port(d.Port).Name
		if d.Act == Claims {
			what += d.Address.String()
		}
		if usurps {
			if remedy = "give it another, as the gateways share that one"; !w.scene.Guards || w.trusts(d.Port) {
				outcome = "which can cut clients off"
			}
		} else if !w.scene.Guards {
			other, found := w.otherServer(d)
			switch {
			case d.Act == Claims || d.Act > Redirects:
				continue
			case found:
				outcome = "beside the server " + net.HardwareAddr(other[:]).String() + ", and only --guard-clients would stop it"
			case w.scene.trustsAny() || w.board.trustsAny():
				outcome = "and only --guard-clients would stop it"
			default:
				continue
			}
		}
		problems = append(problems, fmt.Sprintf("host %s%s %s, %s; %s", w.describe(claimant{mac: d.MAC, port: d.Port}), onVLAN(d.VLAN), what, outcome, remedy))
	}
	return problems[:min(len(problems), maxNamed)]
}

// otherServer finds a host that the deed competes with. A DHCP server may well stand beside a gateway,
// but a host that routes is suspect beside any other server, unless it is the DHCP server itself.
func (w *Watch) otherServer(d deed) (other MAC, found bool) {
	servers := w.services()
	for _, b := range w.board.bulletins {
		servers = append(servers, b.Listings...)
	}
	duty, serves := d.Act.service()
	established := d.Act == AnswersDHCP || slices.ContainsFunc(servers, func(l wire.Listing) bool { return l.MAC == d.MAC && l.Duty == wire.DutyDHCP })
	for _, l := range servers {
		if l.VLAN == d.VLAN && l.MAC != d.MAC && (serves && l.Duty == duty || !established && l.Duty >= wire.DutyDHCP && l.Duty <= wire.DutyAdvertises) {
			return l.MAC, true
		}
	}
	return other, false
}

// services lists the servers on this router's ports that other hosts can hear.
func (w *Watch) services() (listings []wire.Listing) {
	for _, d := range w.deeds {
		if duty, is := d.Act.service(); is && (w.trusts(d.Port) || !w.scene.Guards) {
			listings = append(listings, wire.Listing{Duty: duty, VLAN: d.VLAN, MAC: d.MAC})
		}
	}
	return listings
}

func (s Scene) trustsAny() bool {
	return slices.ContainsFunc(s.Ports, func(p Port) bool { return p.Trusted })
}
