//go:build linux

package labtest

import (
	"time"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// Calls has a third of the routers make 25 round trips a second for a span, on a shared channel.
// It returns the percentage that were lost, and that of the air which routing messages took.
func (m *Mesh) Calls(span time.Duration) (lostPercent, airPercent float64) {
	var calls []*testbed.Flow
	for i, n := range m.Nodes {
		if n.Uplink == nil && i%3 == 0 {
			calls = append(calls, m.StartFlow(testbed.Trip{From: n.Edge(), To: m.TestHost().Addr}, 40*time.Millisecond, 0))
		}
	}
	began := time.Now()
	airPercent = m.Channel.ControlPercent(func() { time.Sleep(span) }) // the length of the experiment
	var answered, lost int
	for _, call := range calls {
		tally := call.Since(began)
		answered, lost = answered+tally.Answered, lost+tally.Lost
		call.Close()
	}
	if answered == 0 {
		return 100, airPercent
	}
	return 100 * float64(lost) / float64(answered+lost), airPercent
}
