package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Programs such as mwan3, pbr, wg-quick and Tailscale have rules of their own, before the agent's or after them. Each takes
// the main table for all that a router knows, and the agent's routes are not there. Whichever comes first, the outcome is the same:
// another program's default route takes no packet that belongs to the mesh, and the mesh takes none that the owner sends elsewhere.
// A router with no such rules gets none from this file.

const (
	ruleMain = 32766
	// secondRound is added to the priorities of the agent's rules, to repeat them after the main table's.
	secondRound = ruleMain + 4 - ruleToUplink
)

// Precedes reports whether the kernel tries a rule before the agent's.
func Precedes(rule driver.HostRule) bool { return rule.Priority < ruleToMesh }

// Amid reports whether a rule stands among the agent's.
func Amid(rule driver.HostRule) bool { return !Precedes(rule) && rule.Priority <= ruleEnd }

// jumpEarlierRules takes the mesh's packets past the rules that would misdirect them, and past no other.
func (w *ruleWriter) jumpEarlierRules() {
	for _, span := range w.spans {
		w.jump(driver.Rule{To: span}, w.sweeping)
	}
	if w.Mode != wire.ModeRoute {
		return
	}
	// What neighbours send is on its way to another gateway, unless the owner has a rule just for that.
	unaimed := func(r driver.HostRule) bool { return r.In == "" && !r.From.IsValid() && w.sweeping(r) }
	for _, name := range w.Interfaces {
		if len(w.Desired.Trees) > int(wire.Forest) && w.Desired.Trees[wire.Forest].Parent != (neighbour.Hop{}) {
			w.jump(driver.Rule{In: name}, unaimed)
			continue
		}
		for i, span := range w.Ranges {
			if _, taken := w.Desired.Detours[i]; taken && span.Addr().Is6() == w.ipv6 {
				w.jump(driver.Rule{In: name, From: span}, unaimed)
			}
		}
	}
	for _, rule := range w.rules {
		if rule.Priority == ruleToUplink { // mwan3 may mark a check of one line for another, and refuse it when that does not fit
			w.jump(driver.Rule{In: host.Loopback, Out: rule.Out}, refusesByMark)
		}
	}
	w.jumpToGuard()
	w.jumpForVPNs()
}

// sweeping reports whether a rule takes packets for the mesh only for want of the mesh's routes.
func (w *ruleWriter) sweeping(r driver.HostRule) bool {
	if r.Table == driver.MainTable || r.Table == driver.SpareTable {
		return true // the agent's own rules give the main table its due
	}
	if r.Refuses && !refusesByMark(r) { // it may stand behind a lookup, for when that table's line is down
		return slices.ContainsFunc(w.others, func(lookup driver.HostRule) bool {
			return lookup.Table != 0 && lookup.Selector == r.Selector && lookup.Priority <= r.Priority && (r.Not || !r.To.IsValid()) && w.forMeshUsers(r, "")
		})
	}
	device, hasDefault := w.DefaultBy(r)
	return (hasDefault || r.Refuses) && (r.Not || !r.To.IsValid()) && w.forMeshUsers(r, device.Name)
}

// forMeshUsers is false of a rule for some other network, such as the guests', which it may be meant to keep from the mesh.
// What comes in by the line that the rule leads to is the answers to the mesh's own packets.
func (w *ruleWriter) forMeshUsers(r driver.HostRule, line string) bool {
	return r.Not || (!r.From.IsValid() || slices.ContainsFunc(w.spans, r.From.Overlaps)) &&
		(r.In == "" || r.In == line || r.In == host.Loopback || w.IsLine(r.In) || w.HasClients(w.Named(r.In)))
}

// refusesByMark is true of the rules with which mwan3 and Tailscale say that the Internet is out of reach.
func refusesByMark(r driver.HostRule) bool {
	return r.Refuses && r.Mark.Masked() && r.Selector == driver.Selector{Mark: r.Mark}
}

// jumpToGuard keeps another program's table from taking users to the networks behind the uplink.
func (w *ruleWriter) jumpToGuard() {
	if !w.IsGateway() || !w.GuardsUplink || !slices.ContainsFunc(w.others, w.sweeping) {
		return
	}
	guarded := tableWriter{Facts: w.Facts, taken: map[netip.Prefix]bool{}}
	guarded.guard()
	for _, i := range w.All {
		if !slices.Contains(w.Interfaces, i.Name) && i.Name != driver.OverlayName && !w.HasClients(i) {
			continue
		}
		for _, route := range guarded.routes {
			if route.Otherwise == driver.Prohibit && route.Destination.Addr().Is6() == w.ipv6 {
				w.jump(driver.Rule{In: i.Name, To: route.Destination}, w.sweeping)
			}
		}
	}
}

// jumpForVPNs serves a VPN that sends its own packets to the main table by their mark, to keep them out of its tunnel.
// Where that table has no default route that works, the mesh is the router's line.
func (w *ruleWriter) jumpForVPNs() {
	if _, _, found := w.BestDefault(w.ipv6); found && !w.defaultIsDead() {
		return
	}
	for _, r := range w.others {
		if r.Table == driver.MainTable && !r.NoDefault && r.Mark.Value != 0 && !r.Mark.Contested() && r.Selector == (driver.Selector{Mark: r.Mark}) && r.Priority > 1 {
			w.add(driver.Rule{Priority: r.Priority - 1, In: host.Loopback, HostMark: r.Mark, SkipTo: ruleToMesh})
		}
	}
}

// jump takes some packets over each run of earlier rules that they should pass.
func (w *ruleWriter) jump(packets driver.Rule, passes func(driver.HostRule) bool) {
	met := slices.DeleteFunc(slices.Clone(w.others), func(r driver.HostRule) bool { return !mayMatch(r.Selector, packets) })
	stops := func(priority int) bool { // a jump cannot part the rules of one priority
		return priority <= 1 || slices.ContainsFunc(met, func(r driver.HostRule) bool { return r.Priority == priority && !passes(r) })
	}
	land := func(priority int) {
		if packets.SkipTo = priority; packets.Priority != 0 {
			w.add(packets)
		}
		packets.Priority = 0
	}
	for _, r := range met {
		if stops(r.Priority) {
			land(r.Priority)
		} else if packets.Priority == 0 {
			packets.Priority = r.Priority - 1
		}
	}
	switch {
	case w.Mode != wire.ModeRoute:
		land(ruleWithinMesh)
	case packets.Out != "":
		land(ruleToUplink)
	default:
		land(ruleToMesh)
	}
}

func mayMatch(s driver.Selector, packets driver.Rule) bool {
	overlap := func(a, b netip.Prefix) bool { return !a.IsValid() || !b.IsValid() || a.Overlaps(b) }
	return s.Not || overlap(s.From, packets.From) && overlap(s.To, packets.To) && (s.In == "" || packets.In == "" || s.In == packets.In) &&
		(s.Out == "" || s.Out == packets.Out)
}

// yields reports whether the owner has a VPN or a policy among the rules between the agent's and the main table's.
// A table that only holds the router's line is neither.
func (w *ruleWriter) yields() (yields bool) {
	for _, r := range w.Rules(w.ipv6) {
		if r.Priority <= ruleEnd || r.Priority >= ruleMain || r.Table == 0 || r.Table >= driver.SpareTable && r.Table <= driver.LocalTable {
			continue
		}
		device, hasDefault := w.DefaultBy(r)
		switch line := hasDefault && (w.IsLine(device.Name) || !device.VPN); {
		case r.Selector == driver.Selector{} && line:
			return false // it would take every packet, and the mesh would carry none
		case w.IsLine(device.Name):
		case r.Not || r.Selector == driver.Selector{}:
			yields = yields || device.VPN || r.Mark.Value != 0 && hasDefault
		default:
			yields = yields || r.Out == "" && (!r.From.IsValid() || slices.ContainsFunc(w.Prefixes, r.From.Overlaps))
		}
	}
	return yields
}

// yieldToLaterRules has the packets of the router and its clients try the owner's later rules before the mesh.
// No rule can jump back, so those that come out at the other end pass over the main table, and meet the agent's rules again.
func (w *ruleWriter) yieldToLaterRules() {
	if !w.leadsElsewhere() || !w.yields() {
		return
	}
	for _, rule := range w.rules {
		if rule.Priority > ruleEnd {
			continue
		}
		if rule.Priority == ruleEnd {
			rule.Table = driver.MainTable
		}
		if rule.Priority += secondRound; rule.SkipTo != 0 {
			rule.SkipTo += secondRound
		}
		w.add(rule)
	}
	w.add(driver.Rule{Priority: ruleToUplink + secondRound - 1})
	w.add(driver.Rule{Priority: ruleMain - 1, SkipTo: ruleToUplink + secondRound - 1})
	w.fromNeighbours(driver.Rule{Priority: ruleNotYielding, SkipTo: w.firstAfter(ruleYield)})
	w.leave(driver.Rule{Priority: ruleYield})
}

func (w *ruleWriter) firstAfter(priority int) int {
	first := ruleEnd
	for _, rule := range w.rules {
		if rule.Priority > priority {
			first = min(first, rule.Priority)
		}
	}
	return first
}

// sparedMarks are the host's tests of a packet's mark that the agent's own bits would upset.
func (f Facts) sparedMarks() (spared []driver.MarkTest) {
	for _, r := range f.Named(host.Loopback).Rules {
		if r.Mark.Sensitive() && !slices.Contains(spared, r.Mark) {
			spared = append(spared, r.Mark)
		}
	}
	return spared
}

// Heeds reports whether the packets of the router's clients try a rule of the host's before they take the mesh to the Internet.
func Heeds(v *host.View, rule driver.HostRule) bool {
	return Precedes(rule) || rule.Priority < ruleMain && (&ruleWriter{Facts: Facts{View: v}, ipv6: rule.IPv6}).yields()
}

// Jumps are the rules with which packets pass the host's earlier ones, at a router that is in its usual place in the forest.
func Jumps(v *host.View, ipv6 bool) []driver.Rule {
	f := Facts{View: v}
	if !v.IsGateway() {
		f.Desired.Trees = []routes.Forwarding{wire.Forest: {Parent: neighbour.Hop{Interface: 1}}}
	}
	return slices.DeleteFunc(f.rules(ipv6), func(r driver.Rule) bool { return r.Priority >= ruleToUplink })
}
