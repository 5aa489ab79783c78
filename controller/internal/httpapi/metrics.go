package httpapi

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/copse-mesh/copse/controller/internal/engine"
	"github.com/copse-mesh/copse/internal/printable"
)

func newMetrics(e *engine.Engine) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{e}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector reads the mesh afresh at each scrape, so a forgotten node's series go with it.
type collector struct{ engine *engine.Engine }

// Describe sends nothing, which leaves the collector unchecked until it is scraped.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	family := func(kind prometheus.ValueType, name, help string, labels ...string) func(float64, ...string) {
		desc := prometheus.NewDesc("copse_"+name, help, labels, nil)
		return func(value float64, values ...string) {
			out <- prometheus.MustNewConstMetric(desc, kind, value, values...)
		}
	}
	gauge := func(name, help string, labels ...string) func(float64, ...string) {
		return family(prometheus.GaugeValue, name, help, labels...)
	}
	counter := func(name, help string, value float64) { family(prometheus.CounterValue, name, help)(value) }

	view := c.engine.View()
	status, links, counts := view.Status(), view.Links(nil), view.Counts
	collectTraffic(gauge, status)
	collectLinks(gauge, links)
	gauge("build_info", "The controller's version and the mesh's mode.", "version", "mode")(1, status.Version, status.Mode)
	gauge("settled", "Whether every online node follows the plan and no planning is owed.")(oneIf(status.Settled))
	gauge("store_writable", "Whether the store takes writes.")(oneIf(view.StoreFault == nil))
	gauge("problems", "Problems that need an operator.")(float64(len(status.Problems)))
	gauge("plan_number", "The number of the plan in force.")(float64(status.Plan.Number))
	gauge("plan_bridges", "Relays in the planned backbone.")(float64(status.Plan.Bridges))

	online := gauge("node_online", "Whether the node is part of the mesh.", "id", "name")
	inSync := gauge("node_in_sync", "Whether the node follows the plan.", "id", "name")
	clients := gauge("node_clients", "Hosts on the node's ports, in bridge mode.", "id", "name")
	connected := 0.0
	for _, n := range status.Nodes {
		online(oneIf(n.Online), string(n.ID), printable.String(n.Name))
		inSync(oneIf(n.InSync), string(n.ID), printable.String(n.Name))
		if n.Clients != nil {
			clients(float64(*n.Clients), string(n.ID), printable.String(n.Name))
		}
		connected += oneIf(n.Connected)
	}
	gauge("nodes", "Nodes that the controller knows.")(float64(len(status.Nodes)))
	gauge("nodes_online", "Nodes that are part of the mesh.")(float64(status.Online()))
	gauge("nodes_connected", "Online nodes with an open control connection.")(connected)

	up := gauge("gateway_up", "Whether the gateway's uplink is known to work.", "id", "name")
	planned := gauge("gateway_planned_nodes", "Nodes that the plan gives the gateway.", "id", "name")
	actual := gauge("gateway_actual_nodes", "Nodes that use the gateway.", "id", "name")
	for _, g := range status.Gateways {
		id, name := string(g.ID), printable.String(g.Name)
		up(oneIf(g.Works()), id, name)
		planned(float64(g.PlannedLoad), id, name)
		actual(float64(g.ActualLoad), id, name)
	}

	counter("reports_total", "Reports received from agents.", float64(counts.Reports))
	counter("plans_total", "Plans put into force.", float64(counts.Plans))
	counter("gateway_moves_total", "Times that a plan sent a node to another gateway.", float64(counts.Moves))
	counter("connections_rejected_total", "Connections that ended before a first report.", float64(counts.Rejected))
	counter("agents_refused_total", "Agents turned away as revoked, duplicate or too many.", float64(counts.Refused))
	counter("repairs_total", "Times that the plan was fitted to the mesh.", float64(counts.Repairs))
	counter("repair_seconds_total", "Time spent fitting the plan to the mesh.", counts.RepairTime.Seconds())
	counter("searches_total", "Searches for a better plan.", float64(counts.Searches))
	counter("search_seconds_total", "Time spent searching for a better plan.", counts.SearchTime.Seconds())
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
