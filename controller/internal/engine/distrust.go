package engine

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/mesh"
)

// Distrust shows a fault of the store that no save has met yet. It is shown until a save succeeds.
func (e *Engine) Distrust(fault error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.storeErr == nil {
		e.storeErr = fault
		e.mesh.Notice(time.Now(), mesh.NoticeStore, fault.Error())
	}
}
