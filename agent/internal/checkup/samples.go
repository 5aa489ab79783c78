package checkup

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/lean"
	"github.com/copse-mesh/copse/internal/wire"
)

// mostDestinations bounds the questions about one range.
const mostDestinations = 64

// tracer asks the kernel about sample packets of one family, and finds the rule behind each answer.
type tracer struct {
	*Exam
	ipv6  bool
	rules []driver.HostRule
	jumps []driver.Rule
	// installed means that an agent's routes are in the kernel. Until then, the kernel's answers show only what the host's rules do.
	installed bool
	routes    []driver.Route

	asked bool
	named map[driver.HostRule]bool
}

type sample struct {
	driver.Sample
	// client means that it comes from the network lan.
	client bool
	lan    netip.Prefix
}

func (t *tracer) prepare() {
	if t.jumps = policy.Jumps(t.View, t.ipv6); !t.asked {
		t.routes, _ = t.Kernel.Routes() // without them, fewer packets are tried
		t.asked, t.installed = true, len(t.routes) > 0
	}
}

// trace takes a question that the kernel does not answer for a refusal, which is told only if a rule explains it.
func (t *tracer) trace(s sample) driver.Fate {
	fate, _ := t.Kernel.Trace(s.Sample)
	return fate
}

func (t *tracer) nameOf(index int) string { return t.Indexed(neighbour.InterfaceIndex(index)).Name }

// middle is an address in a network that no router is likely to have.
func middle(p netip.Prefix) netip.Addr {
	raw := p.Masked().Addr().AsSlice()
	if bit := p.Bits(); bit < p.Addr().BitLen() {
		raw[bit/8] |= 0x80 >> (bit % 8)
		raw[len(raw)-1] |= 1
	}
	address, _ := netip.AddrFromSlice(raw)
	return address
}

func (t *tracer) internet() netip.Addr {
	if t.ipv6 {
		return middle(internet6)
	}
	return middle(internet4)
}

// destinations are an address that stands for the whole range, and then some of other routers.
func (t *tracer) destinations(span netip.Prefix) []netip.Addr {
	var others []netip.Prefix
	for _, r := range t.routes {
		if r.Via.IsValid() && r.Destination != span && wire.Within([]netip.Prefix{span}, r.Destination) {
			others = append(others, r.Destination)
		}
	}
	lean.Sort(others, netip.Prefix.Compare)
	addresses := []netip.Addr{middle(span)}
	for i, p := range others {
		if (i == 0 || p != others[i-1]) && len(addresses) <= mostDestinations {
			addresses = append(addresses, middle(p))
		}
	}
	return addresses
}

// sources are the router itself, its neighbours, the Internet and its clients.
func (t *tracer) sources(span netip.Prefix) []sample {
	sources := []sample{{}}
	for _, in := range t.meshLinks() {
		sources = append(sources, sample{Sample: driver.Sample{From: middle(span), In: in.Index}})
	}
	if span == t.Network {
		return sources
	}
	for _, name := range t.carriers(span) {
		sources = append(sources, sample{Sample: driver.Sample{From: t.internet(), In: t.Named(name).Index}})
	}
	return append(sources, t.clients()...)
}

func (t *tracer) clients() (clients []sample) {
	for _, own := range t.Prefixes {
		if name, address := t.widestAddressIn(own); own.Addr().Is6() == t.ipv6 && !address.IsSingleIP() && t.HasClients(t.Named(name)) {
			clients = append(clients, sample{driver.Sample{From: middle(own), In: t.Named(name).Index}, true, own})
		}
	}
	return clients
}

// fitting gives a client's packet the source and the mark that a rule asks for.
func (s sample) fitting(r driver.HostRule) sample {
	if r.Not {
		return s
	}
	if s.Mark = r.Mark.Value; r.From.IsValid() && wire.Within([]netip.Prefix{s.lan}, r.From) {
		s.From = middle(r.From)
	}
	return s
}

// matches takes a condition that it does not know, such as a port, to fail.
func (t *tracer) matches(s driver.Selector, p sample) bool {
	in := host.Loopback
	if p.In != 0 {
		in = t.nameOf(p.In)
	}
	return s.Not != ((!s.From.IsValid() || s.From.Contains(p.From)) && (!s.To.IsValid() || s.To.Contains(p.To)) &&
		(s.In == "" || s.In == in) && s.Out == "" && s.Mark.Passes(p.Mark) && !s.Narrower)
}

// first finds a rule of the host's that is for the packet, and that the agent's rules do not take it past.
func (t *tracer) first(s sample, wanted func(driver.HostRule) bool) (driver.HostRule, bool) {
	for _, r := range t.rules {
		jumped := func(j driver.Rule) bool {
			return j.Priority < r.Priority && r.Priority < j.SkipTo && t.matches(driver.Selector{From: j.From, To: j.To, In: j.In, Out: j.Out, Mark: j.HostMark}, s)
		}
		if t.matches(r.Selector, s) && wanted(r) && !slices.ContainsFunc(t.jumps, jumped) {
			return r, true
		}
	}
	return driver.HostRule{}, false
}

// blame finds the rule that gave a packet its fate before the agent's rules could.
func (t *tracer) blame(s sample, fate driver.Fate) (driver.HostRule, bool) {
	if fate.Interface == 0 {
		return t.refuser(s, policy.Precedes)
	}
	return t.first(s, func(r driver.HostRule) bool {
		return r.Table == fate.Table && r.Table != driver.LocalTable && (policy.Precedes(r) || t.installed && policy.Amid(r))
	})
}

// refuser finds which of some rules refuses a packet. The kernel also refuses for other reasons, as when it does not yet forward.
func (t *tracer) refuser(s sample, among func(driver.HostRule) bool) (driver.HostRule, bool) {
	rule, found := t.first(s, func(r driver.HostRule) bool {
		_, hasDefault := t.DefaultBy(r)
		return among(r) && (r.Refuses || hasDefault)
	})
	device, _ := t.DefaultBy(rule)
	return rule, found && (rule.Refuses || device.Name == host.Loopback)
}
