package mesh

import (
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

// followPlugins keeps the faults of the last search's plugins as problems, and has them tried again until they work.
func (m *Mesh) followPlugins(faults []error, now time.Time) {
	if len(faults) == 0 && len(m.pluginFaults) > 0 {
		m.schedule.want(rebalance, now, m.record(now, api.EventController, nil, "no plugin fails any more"))
	}
	m.pluginFaults = nil
	for _, fault := range faults {
		m.pluginFaults = append(m.pluginFaults, printable.String(m.withNames(fault.Error())))
		m.schedule.untidy = true
	}
}
