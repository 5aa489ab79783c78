package snapshot

import (
	"github.com/copse-mesh/copse/controller/internal/fleet"
	"github.com/copse-mesh/copse/internal/api"
)

// RemoteSettings describes what has been set from afar, and how each router stands with it.
func (s *Snapshot) RemoteSettings() *api.Settings { return fleet.Settings(s.mesh) }
