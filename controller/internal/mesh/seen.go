package mesh

import (
	"net"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

// followSightings dates the online routers. What the store presumed after a restart is no sighting.
func (m *Mesh) followSightings(now time.Time) {
	wall := now.UTC().Truncate(time.Second)
	for _, n := range m.all() {
		if !n.Online || n.firstHeard.IsZero() {
			continue
		}
		if n.LastSeen = wall; n.FirstSeen.IsZero() {
			n.FirstSeen, m.unsaved.nodes[n.ID] = wall, true
		}
	}
}

// addOffline reports the routers that have been away for a hold-down, unless the operator has said that they may be.
// One that was approved by its id, and has yet to report, was never there.
func (m *Mesh) addOffline(found *problemList, now time.Time) {
	for _, n := range m.all() {
		away := min(now.Sub(n.presence.since), now.Sub(m.started))
		if !n.Online && !n.Choices.Drained && n.admitted() && n.Report.Name != "" && away >= m.settings.HoldDown {
			found.add([]*node{n}, "%s is offline; repair it, or drain or forget it", n.name())
		}
	}
}

// describeRouter adds what does not depend on the plan.
func (m *Mesh) describeRouter(d *api.Node, n *node) {
	d.FirstSeen, d.LastSeen = n.FirstSeen, n.LastSeen
	if n.Online && !n.began.IsZero() {
		d.Uptime = max(1, int64(m.advanced.Sub(n.began).Seconds()))
	}
	if set := m.override(n).Position; set != nil {
		d.Position = &api.Position{Latitude: set.Y, Longitude: set.X}
	} else if own := n.Report.Location; own != nil {
		d.Position = &api.Position{Latitude: own.Latitude, Longitude: own.Longitude}
	}
	for _, i := range n.Report.Interfaces {
		described := api.Interface{Name: i.Name, Frequency: int(i.Frequency)}
		if i.MAC != ([6]byte{}) {
			described.MAC = net.HardwareAddr(i.MAC[:]).String()
		}
		d.Interfaces = append(d.Interfaces, described)
	}
}

// hearUptime dates the agent's start from the report that has just come.
func (n *node) hearUptime(now time.Time) {
	if n.began = (time.Time{}); n.Report.Uptime > 0 {
		n.began = now.Add(-n.Report.Uptime)
	}
}
