// Package fibtest follows a packet through rules and routes as Linux does, for tests that have no kernel.
// The policy's own test holds it against a real one.
package fibtest

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/driver"
)

// Packet is what a routing decision goes by. The host's own come in by the loopback, and may have no source yet.
type Packet struct {
	From, To netip.Addr
	In, Out  string
	Mark     driver.Mark
}

// Decision is zero for a packet that is refused.
type Decision struct {
	// Interface is the loopback's for a packet to the host itself. Via is zero if the destination is on the link.
	Interface int
	Via       netip.Addr
}

// FIB is one router's rules and routes.
type FIB struct {
	interfaces []driver.Interface
	rules      []driver.Rule
	routes     map[key]driver.Route
	// lengths are those of all the routes' prefixes, longest first.
	lengths []int
}

type key struct {
	table       driver.Table
	destination netip.Prefix
}

// New joins what the agent installs with the host's own addresses and main table.
func New(state driver.State, interfaces []driver.Interface) *FIB {
	const mainPriority = 32766
	f := &FIB{interfaces: interfaces, routes: make(map[key]driver.Route, len(state.Routes)+len(interfaces))}
	f.rules = append(slices.Clone(state.Rules), driver.Rule{Priority: mainPriority, Table: driver.MainTable}, driver.Rule{Priority: mainPriority, Table: driver.MainTable, IPv6: true})
	slices.SortStableFunc(f.rules, func(a, b driver.Rule) int { return a.Priority - b.Priority })
	add := func(r driver.Route) {
		if f.routes[key{r.Table, r.Destination}] = r; !slices.Contains(f.lengths, r.Destination.Bits()) {
			f.lengths = append(f.lengths, r.Destination.Bits())
		}
	}
	for _, r := range state.Routes {
		add(r)
	}
	for _, i := range interfaces {
		for _, r := range i.Routes {
			if r.InMain && r.Dead {
				add(driver.Route{Table: driver.MainTable, Destination: r.Destination})
			} else if r.InMain {
				add(driver.Route{Table: driver.MainTable, Destination: r.Destination, Via: r.Via, Interface: i.Index})
			}
		}
	}
	slices.SortFunc(f.lengths, func(a, b int) int { return b - a })
	return f
}

// Route decides where a packet goes.
func (f *FIB) Route(p Packet) Decision {
	const loopback = 1
	for _, i := range f.interfaces {
		if slices.ContainsFunc(i.Addresses, func(own netip.Prefix) bool { return own.Addr() == p.To }) {
			return Decision{Interface: loopback}
		}
	}
	skipTo := 0
	for i := range f.rules {
		switch rule := &f.rules[i]; {
		case rule.Priority < skipTo || !matches(rule, &p):
		case rule.Drop:
			return Decision{}
		case rule.Table == 0:
			if slices.ContainsFunc(f.rules, func(target driver.Rule) bool { return target.Priority == rule.SkipTo && target.IPv6 == rule.IPv6 }) {
				skipTo = rule.SkipTo
			}
		default:
			if decision, decided := f.lookUp(rule, p.To); decided {
				return decision
			}
		}
	}
	return Decision{}
}

func matches(rule *driver.Rule, p *Packet) bool {
	return rule.IPv6 == p.To.Is6() && (!rule.From.IsValid() || rule.From.Contains(p.From)) && (!rule.To.IsValid() || rule.To.Contains(p.To)) &&
		(rule.In == "" || rule.In == p.In) && (rule.Out == "" || rule.Out == p.Out) && (rule.Mark == 0 || rule.Mark == p.Mark)
}

func (f *FIB) lookUp(rule *driver.Rule, to netip.Addr) (_ Decision, decided bool) {
	for _, bits := range f.lengths {
		if bits > to.BitLen() {
			continue
		}
		route, found := f.routes[key{rule.Table, netip.PrefixFrom(to, bits).Masked()}]
		if !found {
			continue
		}
		// In IPv4 a route that refuses ends the search, even if the rule would pass over it.
		passedOver := rule.NoDefault && bits <= driver.DefaultBits && (route.Interface != 0 || to.Is6())
		return Decision{route.Interface, route.Via}, !passedOver && (route.Interface != 0 || route.Otherwise != driver.Throw)
	}
	return Decision{}, false
}
