package policy

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// Each uplink that takes a diversion adds its index to this.
const firstUplinkTable driver.Table = 7474

// Diversions stand just before the main table, so they replace its default route and no other choice of the owner's.
// They take three priorities: for the main table's other routes, for packets from the other uplinks' addresses, and their own.
const ruleDiversion = ruleMain - 1

// Diversion sends packets out of one uplink, where the main table might choose another that does not work.
type Diversion struct {
	// From is one of the ranges or, for the router's Own packets, all of a family.
	From   netip.Prefix
	Own    bool
	Uplink string
	// Via is zero on a point-to-point link.
	Via netip.Addr
}

// diversions leaves out those that would take packets from a default route that is no uplink's, such as a VPN's.
func (f Facts) diversions(ipv6 bool) []Diversion {
	if _, device, _ := f.BestDefault(ipv6); !f.IsGateway() || !f.IsUplink(device) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(f.Diversions), func(d Diversion) bool {
		return d.From.Addr().Is6() != ipv6 || !f.IsUplink(d.Uplink) || !f.Named(d.Uplink).Running
	})
}

func (f Facts) uplinkTable(name string) driver.Table {
	return firstUplinkTable + driver.Table(slices.Index(f.Uplinks, name))
}

func (w *tableWriter) divert() {
	all := append(w.diversions(false), w.diversions(true)...)
	for _, name := range w.Uplinks {
		w.begin(w.uplinkTable(name))
		for _, d := range all {
			if d.Uplink == name {
				w.add(driver.Route{Destination: host.Everything(d.From.Addr().Is6()), Via: d.Via, Interface: w.Named(name).Index})
			}
		}
	}
}

func (w *ruleWriter) divert() {
	diversions := w.diversions(w.ipv6)
	if len(diversions) == 0 {
		return
	}
	priority := ruleDiversion
	// Where the agent's rules are repeated after the main table's, the last of them stands in for that.
	if last := slices.IndexFunc(w.rules, func(r driver.Rule) bool { return r.Priority == ruleEnd+secondRound }); last >= 0 {
		w.rules[last].NoDefault, priority = true, ruleEnd+secondRound+2
		w.add(driver.Rule{Priority: priority + 1, Table: driver.MainTable})
	} else {
		w.add(driver.Rule{Priority: priority - 2, Table: driver.MainTable, NoDefault: true})
	}
	for _, d := range diversions {
		if !d.Own {
			w.add(driver.Rule{Priority: priority, From: d.From, Table: w.uplinkTable(d.Uplink)})
			continue
		}
		for _, address := range w.uplinkAddresses() {
			if !slices.ContainsFunc(w.Named(d.Uplink).Addresses, func(p netip.Prefix) bool { return p.Addr() == address.Addr() }) {
				w.add(driver.Rule{Priority: priority - 1, From: address, Table: driver.MainTable})
			}
		}
		w.add(driver.Rule{Priority: priority, In: host.Loopback, Table: w.uplinkTable(d.Uplink)})
	}
}

// divertsOwn reports whether the router's own packets have another uplink than the main table's.
func (w *ruleWriter) divertsOwn() bool {
	return slices.ContainsFunc(w.diversions(w.ipv6), func(d Diversion) bool { return d.Own })
}

// sparesBackup reports whether the router's own packets, its clients' DNS among them, can be kept off its metered line.
// They cannot if the forest begins with a tunnel, which may itself run over that line.
func (w *ruleWriter) sparesBackup() bool {
	if !w.UplinkBackup || len(w.Desired.Trees) <= int(wire.Forest) || !w.OwnAddress(w.ipv6).IsValid() {
		return false
	}
	const ethernet = 6
	return len(w.Indexed(w.Desired.Trees[wire.Forest].Parent.Interface).MAC) == ethernet
}
