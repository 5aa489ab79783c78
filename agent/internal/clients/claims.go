package clients

import (
	"fmt"
	"math"
	"math/bits"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/lean"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// maxClaims bounds the addresses of the router's own ports. Trusted ones have some further room, which no client can fill.
	maxClaims, trustedRoom = 2048, 256
	// A host has answerTime to stand by its claim, and is asked again after disputeGap.
	answerTime, disputeGap = 4 * time.Second, 10 * time.Second
	// maxQueries in a step bound what claims can make the router send.
	maxQueries = 4
	// maxNamed of each kind of problem leave room for the others.
	maxNamed = 4
)

// place is an address on one VLAN.
type place struct {
	vlan    uint16
	address netip.Addr
}

type claimant struct {
	mac  MAC
	port int
	// seenAt is its last claim on that port, and heardAt its last anywhere.
	seenAt, heardAt clock.Instant
}

func (c claimant) exists() bool { return c.mac != MAC{} }

// claim is an address that a host on this router has claimed. A second claimant may only have
// taken it over, so both are asked, and it is disputed only if both then stand by it.
type claim struct {
	hosts   [2]claimant
	answers uint16
	// unheard means that the rest of the segment has not seen the claim, so another holder's router would not know.
	unheard           bool
	asking, disputed  bool
	askedAt, askAgain clock.Instant
}

func (w *Watch) claim(now clock.Instant, s Sighting) (news bool) {
	at := place{s.VLAN, s.Address}
	c := w.claims[at]
	if c == nil {
		if s.Port == Elsewhere || len(w.claims) >= maxClaims+trustedRoom || len(w.claims) >= maxClaims && !w.trusts(s.Port) {
			return false
		}
		c = &claim{unheard: s.Quiet && !w.isSelf(s.Port)}
		w.claims[at] = c
	}
	host := &c.hosts[0]
	if other := &c.hosts[1]; host.mac != s.MAC && (other.mac == s.MAC || host.exists() && !w.trusts(other.port)) {
		host = other
	}
	if news = host.mac != s.MAC; news {
		*host, c.disputed, c.asking = claimant{mac: s.MAC, seenAt: now}, false, false
	}
	if host.heardAt = now; s.Port != Elsewhere {
		news = news || host.port != s.Port
		if host.port, host.seenAt = s.Port, now; s.Answer && c.answers < math.MaxUint16 {
			c.answers++
		}
	}
	return news
}

// reviewClaims returns the claims that other routers should know of, and the disputes in words.
func (w *Watch) reviewClaims(now clock.Instant, out *Output) (listings []wire.Listing, disputes []string) {
	for _, address := range w.scene.Addresses {
		w.claim(now, Sighting{Port: w.scene.Bridge, MAC: w.scene.MAC, Address: address})
	}
	for at, c := range w.claims {
		for i := range c.hosts {
			if host := &c.hosts[i]; !w.has(host.port) || now-host.seenAt > memory {
				host.port = Elsewhere
			}
		}
		w.examine(now, at, c, out)
		w.refresh(now, at, c, out)
		if c.hosts[0].port == Elsewhere && c.hosts[1].port == Elsewhere {
			delete(w.claims, at)
			continue
		}
		for _, host := range c.hosts {
			l := wire.Listing{Duty: wire.DutyHolds, Demand: uint8(bits.Len16(c.answers)), VLAN: at.vlan, MAC: host.mac, Address: at.address}
			switch {
			case w.isSelf(host.port):
				l.Duty = wire.DutyOwns
			case w.trusts(host.port):
			case c.disputed && host.port != Elsewhere:
				l.Duty = wire.DutyDisputes
			default:
				continue
			}
			listings = append(listings, l)
		}
		if c.disputed {
			disputes = append(disputes, fmt.Sprintf("address %s%s is claimed by both %s and %s; give one of them another",
				at.address, onVLAN(at.vlan), w.describe(c.hosts[0]), w.describe(c.hosts[1])))
		}
	}
	lean.Sort(disputes, strings.Compare)
	return listings, disputes[:min(len(disputes), maxNamed)]
}

// examine asks the claimants, and judges by their answers.
func (w *Watch) examine(now clock.Instant, at place, c *claim, out *Output) {
	ask := func(to MAC) { out.Queries = append(out.Queries, w.scene.query(to, at)) }
	a, b := &c.hosts[0], &c.hosts[1]
	contested := a.exists() && b.exists()
	switch {
	case c.asking && a.heardAt > c.askedAt && b.heardAt > c.askedAt:
		c.asking, c.disputed = false, true
		return
	case c.asking && now-c.askedAt > answerTime:
		c.asking, c.disputed = false, false
		if gone, left := a, b; contested {
			if b.heardAt < a.heardAt {
				gone, left = b, a
			}
			// A gateway that is slow to answer must not lose its address to a client.
			if w.trusts(gone.port) && !w.trusts(left.port) {
				gone = left
			}
			*gone = claimant{}
		}
		return
	case !c.asking && !c.unheard && (!contested || now < c.askAgain):
		return
	}
	out.Wake = now + StepGap
	switch {
	case len(out.Queries) >= maxQueries:
	case !contested:
		c.unheard, c.asking = false, false
		ask(MAC{})
	default:
		if !c.asking {
			c.unheard, c.asking, c.askedAt, c.askAgain = false, true, now, now+disputeGap
		}
		for _, host := range c.hosts {
			if host.heardAt <= c.askedAt && host.mac != w.scene.MAC {
				ask(host.mac)
			}
		}
	}
}

// refresh lets a gateway keep its address through a night in which nobody asks for it.
func (w *Watch) refresh(now clock.Instant, at place, c *claim, out *Output) {
	for _, host := range c.hosts {
		if c.answers > 0 && now-host.seenAt > memory/2 && now >= c.askAgain && len(out.Queries) < maxQueries && w.port(host.port).Trusted {
			c.askAgain = now + time.Minute
			out.Queries = append(out.Queries, w.scene.query(host.mac, at))
		}
	}
}

func (w *Watch) describe(host claimant) string {
	mac := net.HardwareAddr(host.mac[:]).String()
	switch {
	case host.port == Elsewhere:
		return mac + " elsewhere in the mesh"
	case w.isSelf(host.port):
		return "this router (" + mac + ")"
	}
	return mac + " on port " + w.port(host.port).Name
}

func onVLAN(vlan uint16) string {
	if vlan == 0 {
		return ""
	}
	return fmt.Sprint(" in VLAN ", vlan)
}
