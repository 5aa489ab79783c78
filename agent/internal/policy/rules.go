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

// A packet tries the rules in order, and takes the first table that has a route for it. Each rule that it passes costs
// the processor's time, so one rule parts the packets for the mesh from the rest, and neither meets the other's.
const (
	// A check of the uplink must not pass through the mesh. Guests meet their fence here too.
	ruleToUplink = 7470 + iota
	ruleToMesh

	// These are for destinations outside the ranges.
	ruleEchoSources
	ruleCircling
	ruleReplies
	ruleOwnUnguarded
	ruleGuard
	// The host's own routes, but for its default.
	ruleHostRoutes
	// The owner's later rules come next, for all but what neighbours send.
	ruleNotYielding
	ruleYield
	// To the Internet: by a certain gateway, or else up the forest.
	ruleDetour
	ruleSteered
	ruleUsers
	// Other packets go there too while the host's own default route is dead.
	ruleOwnDetour
	ruleOwnForest
	ruleOutsideEnd

	// These are for destinations in the ranges. A forwarded port asks whether its client is in the gateway's tree.
	ruleTreeProbe
	ruleTreeProbeEnd
	// The router's own clients are the host's business, and no table of the mesh need be asked.
	ruleOwnPrefixes
	// Packets from inside the mesh take the backbone, and those from outside go down the forest if that leads there.
	ruleWithinMesh
	ruleIntoForest
	ruleIntoBackbone
	// What those tables hand back may lie behind the uplink.
	ruleMeshReplies
	ruleMeshOwnUnguarded
	ruleMeshGuard

	// ruleEnd is where a packet is left to the host's own rules.
	ruleEnd = 7499
	// These take the place of ruleOwnDetour and ruleOwnForest at other times. They come after the main table.
	ruleLastDetour, ruleLastForest = 37470, 37471
)

// ruleWriter lists the rules of one family.
type ruleWriter struct {
	Facts
	ipv6  bool
	spans []netip.Prefix
	rules []driver.Rule
	// others are the host's rules that come before the agent's.
	others []driver.HostRule
}

// rules come in the order in which they are installed: each after the one that it skips to.
func (f Facts) rules(ipv6 bool) []driver.Rule {
	w := ruleWriter{Facts: f, ipv6: ipv6}
	for _, span := range f.Routed() {
		if span.Addr().Is6() == ipv6 {
			w.spans = append(w.spans, span)
		}
	}
	w.add(driver.Rule{Priority: ruleWithinMesh, In: host.Loopback, Table: backboneTable})
	w.fromUsers(driver.Rule{Priority: ruleWithinMesh, Table: backboneTable})
	if f.Mode == wire.ModeRoute {
		w.add(driver.Rule{Priority: ruleEnd})
		w.leave(driver.Rule{Priority: ruleOutsideEnd})
		w.toMesh()
		w.toOutside()
		w.yieldToLaterRules()
		w.divert()
	} else if f.HoldsSharedAddress() {
		w.fromSharedAddress()
	}
	for _, name := range f.GuestLANs {
		w.add(driver.Rule{Priority: ruleToUplink, In: name, Table: guestsTable})
	}
	if w.others = slices.DeleteFunc(f.Rules(ipv6), func(r driver.HostRule) bool { return !Precedes(r) }); len(w.others) > 0 {
		w.jumpEarlierRules()
	}
	return w.rules
}

func (w *ruleWriter) add(rule driver.Rule) {
	rule.IPv6 = w.ipv6
	w.rules = append(w.rules, rule)
}

// leave leaves packets to the host, which may keep its default route in any table.
func (w *ruleWriter) leave(rule driver.Rule) {
	rule.SkipTo = ruleEnd
	w.add(rule)
}

func (w *ruleWriter) fromUsers(rule driver.Rule) {
	for _, rule.From = range w.spans {
		w.add(rule)
	}
}

func (w *ruleWriter) fromNeighbours(rule driver.Rule) {
	for _, rule.In = range w.Interfaces {
		w.add(rule)
	}
}

func (w *ruleWriter) toMesh() {
	w.add(driver.Rule{Priority: ruleIntoForest, Table: forestTable})
	w.add(driver.Rule{Priority: ruleIntoBackbone, Table: backboneTable})
	first, after := ruleWithinMesh, ruleEnd
	if w.IsGateway() && w.GuardsUplink {
		after = ruleMeshReplies
		w.replies(ruleMeshReplies)
		w.guard(ruleMeshOwnUnguarded, ruleMeshGuard, ruleEnd)
	}
	for _, own := range w.Prefixes {
		if own.Addr().Is6() == w.ipv6 && w.leavesAllOf(own) {
			first = ruleOwnPrefixes
			w.add(driver.Rule{Priority: ruleOwnPrefixes, To: own, SkipTo: after})
		}
	}
	if w.IsGateway() && !w.ipv6 {
		first = ruleTreeProbe
		w.add(driver.Rule{Priority: ruleTreeProbe, Mark: driver.MarkTreeProbe, Table: forestTable})
		w.leave(driver.Rule{Priority: ruleTreeProbeEnd, Mark: driver.MarkTreeProbe})
	}
	for _, span := range w.spans {
		w.add(driver.Rule{Priority: ruleToMesh, To: span, SkipTo: first})
	}
}

// leavesAllOf reports whether the tables hand the whole of one of the router's own prefixes back to the host.
func (f Facts) leavesAllOf(own netip.Prefix) bool {
	inside := func(p netip.Prefix) bool { return p.Bits() > own.Bits() && own.Contains(p.Addr()) }
	anyInside := func(learned map[netip.Prefix]neighbour.Hop) bool {
		for p := range learned {
			if inside(p) {
				return true
			}
		}
		return false
	}
	return f.hostRoutes(own) && !slices.ContainsFunc(f.Prefixes, inside) && !anyInside(f.Desired.Shortcuts) &&
		!slices.ContainsFunc(f.Desired.Trees, func(t routes.Forwarding) bool { return anyInside(t.Below) })
}

func (w *ruleWriter) toOutside() {
	// A firewall may check an echo's reverse path, and no error about an echo may leave the mesh.
	if w.ipv6 {
		w.add(driver.Rule{Priority: ruleEchoSources, To: netip.PrefixFrom(EchoSource(w.Network.Addr()), w.Network.Bits()), Table: forestTable})
	} else if w.IsGateway() {
		w.add(driver.Rule{Priority: ruleEchoSources, To: single(DummyIPv4), Table: forestTable})
	}
	next := ruleOutsideEnd
	if w.leadsElsewhere() {
		next = ruleHostRoutes
		w.toInternet()
	}
	if !w.IsGateway() {
		return
	}
	for _, name := range w.Uplinks {
		w.leave(driver.Rule{Priority: ruleToUplink, Out: name})
	}
	for _, address := range w.uplinkAddresses() {
		if !w.ipv6 { // what NAT has sent out may come back, if the uplink is plugged into the mesh
			w.fromNeighbours(driver.Rule{Priority: ruleCircling, From: address, Drop: true})
		}
	}
	if w.leadsElsewhere() || w.GuardsUplink {
		w.replies(ruleReplies)
	}
	if w.GuardsUplink {
		w.guard(ruleOwnUnguarded, ruleGuard, next)
	}
}

// leadsElsewhere is false at a gateway that sends everything out of its own uplink, where the host's rules can do it all.
func (f Facts) leadsElsewhere() bool {
	return !f.IsGateway() || len(f.Desired.Detours) > 0 || slices.ContainsFunc(f.bindings(), func(b Binding) bool { return b.Taken && b.Gateway != f.ID }) ||
		len(f.Desired.Trees) > int(wire.Forest) && f.Desired.Trees[wire.Forest].Parent != neighbour.Hop{}
}

func (w *ruleWriter) uplinkAddresses() (addresses []netip.Prefix) {
	for _, name := range w.Uplinks {
		for _, p := range w.Named(name).Addresses {
			if address := p.Addr(); address.Is6() == w.ipv6 && !address.IsLinkLocalUnicast() {
				addresses = append(addresses, single(address))
			}
		}
	}
	return addresses
}

// replies leave by the uplink if their requests came by it.
func (w *ruleWriter) replies(priority int) {
	w.leave(driver.Rule{Priority: priority, Mark: driver.MarkInbound})
	for _, address := range w.uplinkAddresses() {
		w.leave(driver.Rule{Priority: priority, From: address})
	}
}

// guard sends users' packets to the guard's table. The router's own skip that.
func (w *ruleWriter) guard(before, priority, after int) {
	w.add(driver.Rule{Priority: before, In: host.Loopback, SkipTo: after})
	guarded := driver.Rule{Priority: priority, Table: guardTable}
	w.fromUsers(guarded)
	w.fromNeighbours(guarded)
	guarded.In = driver.OverlayName
	w.add(guarded)
}

func (w *ruleWriter) toInternet() {
	// IPv4 cannot pass over a default route that refuses packets, so then the forest hands the others back.
	if (w.ipv6 || !w.RefusesDefault4) && w.hasOutsideRoutes() {
		w.add(driver.Rule{Priority: ruleHostRoutes, Table: driver.MainTable, NoDefault: true})
	} else if w.IsGateway() {
		w.add(driver.Rule{Priority: ruleHostRoutes}) // the guard skips to it
	}
	if w.IsGateway() {
		w.leave(driver.Rule{Priority: ruleSteered, In: driver.OverlayName})
	}
	dead, ownDetour, ownForest := w.defaultIsDead(), ruleLastDetour, ruleLastForest
	if dead {
		ownDetour, ownForest = ruleOwnDetour, ruleOwnForest
	}
	for i, span := range w.Ranges {
		if _, taken := w.Desired.Detours[i]; taken && span.Addr().Is6() == w.ipv6 {
			w.add(driver.Rule{Priority: ruleDetour, From: span, Table: firstDetourTable + driver.Table(i)})
			w.add(driver.Rule{Priority: ownDetour, In: host.Loopback, Table: firstDetourTable + driver.Table(i)})
		}
	}
	for _, b := range w.bindings() {
		switch rule := (driver.Rule{Priority: ruleSteered, Mark: b.Mark}); {
		case !b.Taken:
		case b.Gateway == w.ID:
			w.leave(rule)
		default:
			rule.Table = firstSteeredTable + driver.Table(b.Mark)
			w.add(rule)
		}
	}
	w.fromUsers(driver.Rule{Priority: ruleUsers, Table: forestTable})
	w.fromNeighbours(driver.Rule{Priority: ruleUsers, Table: forestTable})
	w.add(driver.Rule{Priority: ownForest, Table: forestTable})
}

// hasOutsideRoutes reports whether the main table has any but defaults and routes within the ranges. Most routers' has none in IPv4.
func (w *ruleWriter) hasOutsideRoutes() bool {
	return slices.ContainsFunc(w.All, func(i driver.Interface) bool {
		return slices.ContainsFunc(i.Routes, func(r driver.HostRoute) bool {
			return r.InMain && !r.Default() && r.Destination.Addr().Is6() == w.ipv6 && !wire.Within(w.spans, r.Destination)
		})
	})
}

// defaultIsDead reports whether the main table's best default route is known to lead nowhere.
// One that another protocol learned on a mesh interface is no line of the router's own.
func (w *ruleWriter) defaultIsDead() bool {
	route, device, found := w.BestDefault(w.ipv6)
	failing := w.ipv6 && w.Failing6 || !w.ipv6 && w.Failing4
	return found && (route.Dead && !w.divertsOwn() || w.IsUplink(device) && (failing || w.sparesBackup()) || slices.Contains(w.Interfaces, device) && route.Learned())
}
