package traffic

import (
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// Second is a gauge's latest reading alone. It is noisy, but fresh enough to steer by.
type Second struct {
	At              clock.Instant
	Clients, Uplink wire.Traffic
	// Talkers has the bytes of each of the router's clients, in bridge mode. It must not be changed.
	Talkers map[netip.Addr]float64
	// If a check of the uplink was Timed, Queue is how much longer than at rest it took. Less than Tolerated may be noise.
	Timed            bool
	Queue, Tolerated time.Duration
}

// LastSecond returns it.
func (g *Gauge) LastSecond() Second {
	latest := func(w *window) wire.Traffic { return wire.Traffic{In: rounded(w[0].in), Out: rounded(w[0].out)} }
	u := &g.uplink
	return Second{At: g.readAt, Talkers: g.talked, Clients: latest(&g.clients), Uplink: latest(&u.rates), Timed: u.took > 0, Queue: max(u.took-u.atRest(), 0), Tolerated: u.tolerated()}
}
