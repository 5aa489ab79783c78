package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// The priorities of the rules. A packet takes the first table that has a route for it.
const (
	// A check of the uplink must not pass through the mesh.
	ruleToUplink = 7470 + iota
	// A forwarded port asks whether its client is in the gateway's tree.
	ruleTreeProbe
	ruleTreeProbeEnd

	// To the mesh: from inside it by the backbone, and from outside down the forest if that leads there.
	ruleWithinMesh
	ruleIntoForest
	ruleIntoBackbone

	// Replies leave by the way that their requests came.
	ruleReplies
	ruleOwnUnguarded
	ruleGuard
	// The host's own routes, but for its default.
	ruleHandedBack
	ruleHostRoutes

	// To the Internet: by a certain gateway, or else up the forest.
	ruleDetour
	ruleSteered
	ruleForest
	// Other packets go there too while the host's own default route is dead.
	ruleOwn

	// ruleEnd is where a packet is left to the host's own rules.
	ruleEnd = 7499
	// ruleLast takes the place of ruleOwn at other times. It comes after the main table.
	ruleLast = 37470
)

// ruleWriter lists the rules of one family.
type ruleWriter struct {
	Router
	Facts
	ipv6  bool
	spans []netip.Prefix
	rules []driver.Rule
}

func (r Router) rules(f Facts, ipv6 bool) []driver.Rule {
	w := ruleWriter{Router: r, Facts: f, ipv6: ipv6}
	for _, span := range r.ranges() {
		if span.Addr().Is6() == ipv6 {
			w.spans = append(w.spans, span)
		}
	}
	w.add(driver.Rule{Priority: ruleWithinMesh, In: loopback, Table: backboneTable})
	for _, span := range w.spans {
		w.add(driver.Rule{Priority: ruleWithinMesh, From: span, Table: backboneTable})
	}
	if r.Mode == wire.ModeBridge {
		return w.rules
	}
	w.add(driver.Rule{Priority: ruleEnd})
	for _, span := range w.spans {
		w.add(driver.Rule{Priority: ruleIntoForest, To: span, Table: forestTable})
		w.add(driver.Rule{Priority: ruleIntoBackbone, To: span, Table: backboneTable})
		w.leave(driver.Rule{Priority: ruleHandedBack, To: span})
	}
	if ipv6 { // for a firewall's check of an echo's reverse path
		w.add(driver.Rule{Priority: ruleIntoForest, To: netip.PrefixFrom(EchoSource(r.Network.Addr()), r.Network.Bits()), Table: forestTable})
	}
	// IPv4 cannot pass over a default route that refuses packets, so then the forest hands the others back.
	if ipv6 || !f.Host.refusesDefault4 {
		w.add(driver.Rule{Priority: ruleHostRoutes, Table: driver.MainTable, NoDefault: true})
	}
	if r.IsGateway() {
		w.gateway()
	}
	w.outward()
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

// forUsers sends the packets of the mesh's users to a table.
func (w *ruleWriter) forUsers(priority int, table driver.Table) {
	for _, span := range w.spans {
		w.add(driver.Rule{Priority: priority, From: span, Table: table})
	}
	for _, name := range w.Interfaces {
		w.add(driver.Rule{Priority: priority, In: name, Table: table})
	}
}

func (w *ruleWriter) gateway() {
	w.leave(driver.Rule{Priority: ruleToUplink, Out: w.Uplink})
	if !w.ipv6 {
		w.add(driver.Rule{Priority: ruleTreeProbe, Mark: driver.MarkTreeProbe, Table: forestTable})
		w.leave(driver.Rule{Priority: ruleTreeProbeEnd, Mark: driver.MarkTreeProbe})
	}
	w.leave(driver.Rule{Priority: ruleReplies, Mark: driver.MarkInbound})
	for _, p := range w.Host.Named(w.Uplink).Addresses {
		if address := p.Addr(); address.Is6() == w.ipv6 && !address.IsLinkLocalUnicast() {
			w.leave(driver.Rule{Priority: ruleReplies, From: single(address)})
		}
	}
	if w.GuardsUplink {
		w.add(driver.Rule{Priority: ruleOwnUnguarded, In: loopback, SkipTo: ruleHandedBack})
		w.forUsers(ruleGuard, guardTable)
		w.add(driver.Rule{Priority: ruleGuard, In: driver.OverlayName, Table: guardTable})
	}
	w.leave(driver.Rule{Priority: ruleSteered, In: driver.OverlayName})
}

func (w *ruleWriter) outward() {
	own := ruleLast
	if w.defaultIsDead() {
		own = ruleOwn
	}
	for i, span := range w.Ranges {
		if _, taken := w.Desired.Detours[i]; taken && span.Addr().Is6() == w.ipv6 {
			w.add(driver.Rule{Priority: ruleDetour, From: span, Table: firstDetourTable + driver.Table(i)})
			w.add(driver.Rule{Priority: own, In: loopback, Table: firstDetourTable + driver.Table(i)})
		}
	}
	for _, way := range w.Steering.Ways {
		switch rule := (driver.Rule{Priority: ruleSteered, Mark: way.Mark}); {
		case way.Gateway != w.ID:
			rule.Table = firstSteeredTable + driver.Table(way.Mark)
			w.add(rule)
		case way.Taken:
			w.leave(rule)
		}
	}
	w.forUsers(ruleForest, forestTable)
	w.add(driver.Rule{Priority: own + 1, Table: forestTable})
}

// defaultIsDead reports whether the main table's best default route is known to lead nowhere.
// One that another protocol learned on a mesh interface is no line of the router's own.
func (w *ruleWriter) defaultIsDead() bool {
	route, device, found := w.Host.bestDefault(w.ipv6)
	failing := w.ipv6 && w.Failing6 || !w.ipv6 && w.Failing4
	return found && (route.Dead || device == w.Uplink && failing || slices.Contains(w.Interfaces, device) && route.Learned())
}
