//go:build linux

package tour

import "time"

// pace is how much traffic the tour sends.
type pace struct {
	// pairs bounds the round trips between routers, which grow with the square of the mesh.
	pairs int
	// atOnce round trips are tried together, for at least wait.
	atOnce int
	wait   time.Duration
	// watched routers behind a fault each send a probe across it in each interval.
	watched  int
	interval time.Duration
}

var (
	// wiredPace keeps the proof from starving the agents, which share its processors.
	wiredPace = pace{pairs: 10000, atOnce: 200, watched: 6, interval: 10 * time.Millisecond}
	// radioPace keeps it from overloading a shared channel, on which answers also take longer.
	radioPace = pace{pairs: 600, atOnce: 6, wait: 300 * time.Millisecond, watched: 3, interval: 25 * time.Millisecond}
)
