package model

import "github.com/copse-mesh/copse/configs"

// Configure takes new settings.
func (m *Mesh) Configure(settings configs.Settings) {
	m.Settings, m.overrides = settings, map[string]configs.Node{}
	for _, n := range settings.Nodes {
		m.overrides[n.Name] = n
	}
}

// Override returns the settings' entry for a router. One by id wins over one by name.
// An entry still holds once its router has been given another name, or has been replaced.
func (m *Mesh) Override(r *Router) configs.Node {
	if len(m.overrides) == 0 {
		return configs.Node{}
	}
	for _, name := range r.EntryNames() {
		if entry, found := m.overrides[name]; found {
			return entry
		}
	}
	return configs.Node{}
}

// EntryNames are those under which the settings may list the router, the strongest first.
func (r *Router) EntryNames() []string {
	names := []string{string(r.Label)}
	for _, id := range r.Replaces {
		names = append(names, id.String())
	}
	return append(names, r.Report.Name, r.Entry, r.Report.OwnName)
}

// NeverRelays reports whether the router is to be a leaf of the backbone.
func (m *Mesh) NeverRelays(r *Router) bool {
	return ValueOr(m.Override(r).NeverBridge, r.Report.NeverBridge)
}

// UplinkCapacity is in Mbit/s, and zero if unknown.
func (m *Mesh) UplinkCapacity(r *Router) float64 {
	if r.Report.Uplink == nil {
		return 0
	}
	reported := r.Report.Uplink.Capacity
	if reported > 0 {
		reported = max(reported, LeastCapacity)
	}
	return ValueOr(m.Override(r).UplinkCapacity, reported)
}

// Weight is a router's claim in fair shares. None is so small that it starves.
func (m *Mesh) Weight(r *Router) float64 {
	const least, most = 0.01, 1000
	return min(max(ValueOr(m.Override(r).Demand, 1), least), most)
}

// ExpectedUse turns a router's demand into Mbit/s.
func (m *Mesh) ExpectedUse(demand *float64) float64 {
	return ValueOr(demand, 1) * m.Settings.Forest.MbitPerRouter
}

// WeakCost reports whether a link of that cost is a last resort.
func (m *Mesh) WeakCost(cost float64) bool {
	return m.Settings.WeakLink > 0 && cost > m.Settings.WeakLink
}
