package mesh

import (
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

func (m *Mesh) configure(settings configs.Settings) {
	m.settings, m.overrides = settings, map[string]configs.Node{}
	for _, n := range settings.Nodes {
		m.overrides[n.Name] = n
	}
}

// Reconfigure takes new settings. A plugin is asked again even if they are the same, as its file may have changed.
func (m *Mesh) Reconfigure(settings configs.Settings, now time.Time) {
	was := m.policyDigest()
	m.configure(settings)
	m.admitWaiting(now)
	m.loadLinks()
	m.record(now, api.EventController, nil, "the settings were reloaded")
	if was != m.policyDigest() {
		m.schedule.want(rebalance, now, "the settings changed")
	} else if settings.Backbone.Planner+settings.Forest.Planner != "" || len(m.pluginFaults) > 0 {
		m.schedule.want(rebalance, now, "the settings were reloaded")
	}
}

// SetSettingsFault shows, until it is called with nil, why the settings in force are not those in the file.
func (m *Mesh) SetSettingsFault(fault error) {
	if m.settingsFault = ""; fault != nil {
		m.settingsFault = printable.String(fault.Error())
	}
}
