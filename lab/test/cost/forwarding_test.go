//go:build linux

package cost

import (
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/wire"
)

// perPacket is the sending thread's time for each of a burst of small packets.
func perPacket(c *chain, socket int) time.Duration {
	const packets = 20000
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, after unix.Timespec
	payload, to := make([]byte, 64), &unix.SockaddrInet4{Addr: farHost.Addr().As4(), Port: int(farHost.Port())}
	c.must(unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &before))
	for range packets {
		if err := unix.Sendto(socket, payload, 0, to); err != nil {
			c.must(err)
		}
	}
	c.must(unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &after))
	return time.Duration(after.Nano()-before.Nano()) / packets
}

// BenchmarkForwarding sets a packet's cost through three routers under Copse beside its cost through three that were set up by hand.
// Bursts take turns, so that both meet the same machine, and the ratio is the median of their pairs'.
func BenchmarkForwarding(b *testing.B) {
	for _, row := range []struct {
		name  string
		mode  wire.Mode
		flags []string
	}{{"route", wire.ModeRoute, nil}, {"guests", wire.ModeRoute, nil}, {"bridge", wire.ModeBridge, nil}, {"guarded", wire.ModeBridge, []string{"--guard-clients"}},
		{"segments", wire.ModeBridge, []string{"--segment=guests=br1", "--segment=tills=br2"}}} {
		b.Run(row.name, func(b *testing.B) {
			copse, static := newChain(b, row.mode), newChain(b, row.mode)
			if row.name == "guests" {
				copse.forGuests()
				static.forGuests()
			}
			copse.withAgents(row.flags...)
			static.byHand()
			ours, theirs := copse.sender(), static.sender()
			var ratios, baselines []float64
			for range 61 {
				cost, baseline := perPacket(copse, ours), perPacket(static, theirs)
				ratios, baselines = append(ratios, float64(cost)/float64(baseline)), append(baselines, float64(baseline))
			}
			copse.await()
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(baselines), "static-ns/packet")
			b.ReportMetric(median(ratios), "copse/static")
		})
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
