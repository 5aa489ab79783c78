package httpapi

import (
	"slices"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

// maxMeteredLinks bounds the series of a dense mesh, whose links far outnumber its routers.
const maxMeteredLinks = 2000

// newGauge declares a family of gauges, and returns the function that adds one.
type newGauge func(name, help string, labels ...string) func(float64, ...string)

func bytesPerSecond(mbit float64) float64 { return mbit * 1e6 / 8 }

func addTraffic(add func(float64, ...string), t *api.Traffic, labels ...string) {
	if t != nil {
		add(bytesPerSecond(t.In), slices.Concat(labels, []string{"in"})...)
		add(bytesPerSecond(t.Out), slices.Concat(labels, []string{"out"})...)
	}
}

func collectTraffic(gauge newGauge, status *api.Status) {
	clients := gauge("node_traffic_bytes_per_second", "Internet traffic of the router and its own clients.", "id", "name", "direction")
	drained := gauge("node_drained", "Present for a router that is drained, revoked or not yet approved, and so may be offline.", "id", "name")
	hidden := gauge("node_out_of_reach", "Whether the router is not online, but may be working beyond a failure.", "id", "name")
	share := gauge("node_share_bytes_per_second", "What fair shares allow the router to download, while the air or its line is limited.", "id", "name", "limit")
	for _, n := range status.Nodes {
		addTraffic(clients, n.Traffic, string(n.ID), printable.String(n.Name))
		if n.Share != nil && n.Share.Down > 0 {
			share(bytesPerSecond(n.Share.Down), string(n.ID), printable.String(n.Name), n.Share.Limit)
		}
		hidden(oneIf(n.OutOfReach), string(n.ID), printable.String(n.Name))
		if n.Drained || n.Revoked || n.Pending {
			drained(1, string(n.ID), printable.String(n.Name))
		}
	}
	uplink := gauge("gateway_traffic_bytes_per_second", "Traffic on the gateway's uplink.", "id", "name", "direction")
	capacity := gauge("gateway_capacity_bytes_per_second", "What the gateway's uplink can carry.", "id", "name")
	for _, g := range status.Gateways {
		addTraffic(uplink, g.Traffic, string(g.ID), printable.String(g.Name))
		if g.Capacity > 0 {
			capacity(bytesPerSecond(g.Capacity), string(g.ID), printable.String(g.Name))
		}
	}
}

// meteredLinks lists the links that are up: those in use first, and among equals the worst.
func meteredLinks(worstFirst []api.LinkSummary) (metered []*api.LinkSummary) {
	for _, inUse := range []bool{true, false} {
		for i := range worstFirst {
			if l := &worstFirst[i]; l.State == api.LinkUp && (l.Backbone || l.Forest) == inUse {
				metered = append(metered, l)
			}
		}
	}
	return metered
}

func linkLabels(l *api.LinkSummary) []string {
	return []string{
		string(l.From.ID), printable.String(l.From.Name), string(l.To.ID), printable.String(l.To.Name),
		string(l.ID), printable.String(l.From.Interface), printable.String(l.To.Interface),
	}
}

func collectLinks(gauge newGauge, links []api.LinkSummary) {
	states := map[api.LinkState]float64{api.LinkUp: 0, api.LinkUnconfirmed: 0, api.LinkDown: 0}
	faulty := 0.0
	for _, l := range links {
		states[l.State]++
		faulty += oneIf(len(l.Faults) > 0)
	}
	count := gauge("links", "Links in each state.", "state")
	for state, n := range states {
		count(n, string(state))
	}
	gauge("links_faulty", "Links with a fault.")(faulty)
	metered := meteredLinks(links)
	gauge("links_omitted", "Links that are up but have no series, as there are too many.")(float64(max(0, len(metered)-maxMeteredLinks)))

	ends := []string{"from_id", "from", "to_id", "to", "link", "from_interface", "to_interface"}
	inUse := gauge("link_in_use", "Whether the backbone or the forest uses the link.", ends...)
	cost := gauge("link_cost", "The higher of the two ends' costs; 1 is perfect.", ends...)
	loss := gauge("link_loss_ratio", "The share of frames lost.", ends...)
	roundTrip := gauge("link_round_trip_seconds", "The link's round trip.", ends...)
	signal := gauge("link_signal_dbm", "The weaker of the two ends' signals.", ends...)
	capacity := gauge("link_capacity_bytes_per_second", "What the link is reckoned to carry.", ends...)
	traffic := gauge("link_traffic_bytes_per_second", "Traffic on the link, as the router from sees it.", slices.Concat(ends, []string{"direction"})...)
	down := gauge("link_down", "Present for a link that was lost in the last day, that leads to a missing router, or that passes only hellos.", ends...)
	for i := range links[:min(len(links), maxMeteredLinks)] {
		if l := &links[i]; l.State == api.LinkDown && l.ID != "" {
			down(1, linkLabels(l)...)
		}
	}
	for _, l := range metered[:min(len(metered), maxMeteredLinks)] {
		labels := linkLabels(l)
		ifKnown := func(add func(float64, ...string), value float64) {
			if value != 0 {
				add(value, labels...)
			}
		}
		inUse(oneIf(l.Backbone || l.Forest), labels...)
		cost(l.Cost, labels...)
		if l.Loss != nil {
			loss(*l.Loss, labels...)
		}
		ifKnown(roundTrip, l.RoundTrip/1000)
		ifKnown(signal, float64(l.Signal))
		ifKnown(capacity, bytesPerSecond(l.Capacity))
		addTraffic(traffic, l.Traffic, labels...)
	}
}
