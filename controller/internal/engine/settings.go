package engine

import (
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/planner"
)

func (e *Engine) currentPlanner() planner.Planner {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.planner
}

// Settings returns those in force.
func (e *Engine) Settings() configs.Settings { return e.currentPlanner().Settings }

// Reconfigure takes new settings, unless they are nil. A fault is shown as a problem until the next call.
func (e *Engine) Reconfigure(settings *configs.Settings, fault error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if settings != nil {
		e.planner.Settings = *settings
		e.mesh.Reconfigure(*settings, time.Now())
	}
	e.mesh.SetSettingsFault(fault)
	e.hurry()
}
