package checkup

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// afterAgent is a priority behind the agent's rules, and beforeAgent one ahead of them.
const beforeAgent, afterAgent = 7000, 20000

// routingRules asks the kernel where sample packets go, and names the rule of the host's that sends one astray.
func (e *Exam) routingRules() {
	if e.Observe {
		return
	}
	t := tracer{Exam: e, named: map[driver.HostRule]bool{}}
	for _, t.ipv6 = range [...]bool{false, true} {
		t.rules = e.Rules(t.ipv6)
		if !t.ipv6 && !e.Serves(false) || !slices.ContainsFunc(t.rules, t.unusual) {
			continue
		}
		if t.prepare(); e.Mode == wire.ModeRoute {
			t.markRules()
		}
		for _, span := range e.Routed() {
			if span.Addr().Is6() == t.ipv6 {
				t.intoMesh(span)
			}
		}
		for _, span := range e.UserRanges() {
			if span.Addr().Is6() == t.ipv6 {
				t.ofNeighbours(span)
			}
		}
		for _, client := range t.clients() {
			t.ofClients(client)
		}
	}
	if t.asked && len(t.named) == 0 {
		e.pass("rules", "other programs' routing rules leave the mesh its packets")
	}
}

// unusual is false of the kernel's three rules on a router with no VPN and no further line, which spares most routers every question.
func (t *tracer) unusual(r driver.HostRule) bool {
	if r.Table == driver.MainTable && !policy.Precedes(r) {
		device, found := t.DefaultBy(r)
		return found && !t.IsLine(device.Name) && (device.VPN || t.IsGateway())
	}
	return r.Table != driver.SpareTable && r.Table != driver.LocalTable
}

// tell makes at most one finding of each rule.
func (t *tracer) tell(rule driver.HostRule, grade Grade, remedy, format string, args ...any) {
	if !t.named[rule] {
		t.named[rule] = true
		t.add(grade, "rules", remedy, format, args...)
	}
}

func (t *tracer) does(rule driver.HostRule, fate driver.Fate, what string) string {
	if fate.Interface == 0 {
		return fmt.Sprintf("%s refuses %s", rule, what)
	}
	return fmt.Sprintf("%s sends %s out of %s", rule, what, t.nameOf(fate.Interface))
}

func (t *tracer) markRules() {
	for _, r := range t.rules {
		if r.Mark.Contested() {
			t.tell(r, Warn, "give that program marks outside the mask 0x1f000000",
				"%s tests bits of the mark that the agent uses, so packets may go astray, or connections break at a change of gateway", r)
		}
	}
}

// intoMesh tries every source of packets for a range. A mark is only a guess, and a client may be refused on purpose.
func (t *tracer) intoMesh(span netip.Prefix) {
	sources := t.sources(span)
	remedy := fmt.Sprintf("exempt %s from it, or give it a priority such as %d", span, afterAgent)
	try := func(s sample, grade Grade, what string) {
		fate := t.trace(s)
		if rule, found := t.blame(s, fate); found && !slices.Contains(t.Interfaces, t.nameOf(fate.Interface)) {
			if fate.Interface == 0 && s.client {
				grade = Hint
			}
			t.tell(rule, grade, remedy, "%s", t.does(rule, fate, what))
		}
	}
	for i, to := range t.destinations(span) {
		for _, s := range sources {
			if s.To = to; i == 0 {
				try(s, Fail, "the mesh's packets for "+span.String())
			} else {
				try(s, Warn, "the mesh's packets for "+to.String())
			}
		}
	}
	for _, r := range t.rules {
		for _, s := range sources {
			if s.To, s.Mark = middle(span), r.Mark.Value; s.Mark != 0 && !t.named[r] {
				try(s, Hint, "packets for "+span.String()+" that have its mark")
			}
		}
	}
}

// ofNeighbours follows the packets that other routers send towards the Internet.
func (t *tracer) ofNeighbours(span netip.Prefix) {
	const what = "other routers' packets for the Internet"
	for _, in := range t.meshLinks() {
		s := sample{Sample: driver.Sample{From: middle(span), To: t.internet(), In: in.Index}}
		fate := t.trace(s)
		out := t.nameOf(fate.Interface)
		rule, earlier := t.blame(s, fate)
		switch {
		case t.IsLine(out) || out == driver.OverlayName:
		case fate.Interface != 0 && len(t.carriers(span)) > 0:
			if !earlier {
				rule, _ = t.first(s, func(r driver.HostRule) bool { return r.Table == fate.Table })
			}
			t.tell(rule, Warn, fmt.Sprintf("if that is meant, give --uplink %s; if not, exempt %s", out, span),
				"%s, which is no uplink and so is not checked", t.does(rule, fate, what))
		case earlier:
			t.tell(rule, Fail, fmt.Sprintf("exempt what comes in by %s, or give it a priority such as %d", in.Name, afterAgent), "%s", t.does(rule, fate, what))
		}
	}
}

// ofClients says whether a client's packets for the Internet take the owner's VPN.
func (t *tracer) ofClients(client sample) {
	const what = "clients' packets for the Internet"
	client.To = t.internet()
	if fate := t.trace(client); fate.Interface == 0 {
		if rule, found := t.refuser(client, func(r driver.HostRule) bool { return policy.Heeds(t.View, r) }); found {
			t.tell(rule, Warn, "bring up the line or the VPN that it waits for, or remove it", "%s", t.does(rule, fate, what))
		}
	}
	for _, r := range t.rules {
		tunnel, _ := t.DefaultBy(r)
		s := client.fitting(r)
		if !tunnel.VPN || t.IsLine(tunnel.Name) || !t.matches(r.Selector, s) {
			continue
		}
		_, heeded := t.first(s, func(other driver.HostRule) bool {
			device, _ := t.DefaultBy(other)
			return device.Index == tunnel.Index && policy.Heeds(t.View, other)
		})
		around := !heeded && !t.IsGateway()
		if t.installed {
			out := t.nameOf(t.trace(s).Interface)
			around, heeded = slices.Contains(t.Interfaces, out) || out == driver.OverlayName, out == tunnel.Name
		}
		switch {
		case around && r.Table == driver.MainTable:
			t.tell(r, Warn, fmt.Sprintf("to use it, run `ip %s rule add pref %d from %s table main`; or else drop its default route", familyFlag(t.ipv6), beforeAgent, client.lan),
				"%s take the mesh, and not the VPN on %s", what, tunnel.Name)
		case around:
			t.tell(r, Warn, fmt.Sprintf("to use it, give that rule a priority such as %d", beforeAgent), "%s take the mesh, and not the VPN on %s of %s", what, tunnel.Name, r)
		case heeded:
			t.tell(r, Pass, "", "%s sends %s into the VPN on %s", r, what, tunnel.Name)
		}
	}
}

func familyFlag(ipv6 bool) string {
	if ipv6 {
		return "-6"
	}
	return "-4"
}
