package agent

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/mesh"
)

const (
	sampleInterval = 250 * time.Millisecond
	// busyPackets in one sample make an interface busy. The control channel alone stays below it.
	busyPackets = 5
)

// traffic tells users' packets from the agent's own, by the interfaces'
// counters. Unlike a packet filter, that costs forwarding nothing.
type traffic struct {
	sampleAt mesh.Instant
	counts   map[mesh.InterfaceIndex]*packetCount
}

type packetCount struct {
	// explained is the kernel's last count, and the agent's own packets since.
	explained uint32
}

func (t *traffic) ours(index mesh.InterfaceIndex) {
	if count := t.counts[index]; count != nil {
		count.explained++
	}
}

// sampleTraffic returns when it is next due.
func (a *agent) sampleTraffic(now mesh.Instant) mesh.Instant {
	t := &a.traffic
	if now < t.sampleAt {
		return t.sampleAt
	}
	counts := make(map[mesh.InterfaceIndex]*packetCount, len(a.host.mesh))
	for _, i := range a.host.mesh {
		total, err := a.kernel.Packets(int(i.Index))
		if err != nil {
			continue
		}
		if last := t.counts[i.Index]; last != nil && int32(total-last.explained) >= busyPackets {
			a.node.SetBusy(now, i.Index)
		}
		counts[i.Index] = &packetCount{explained: total}
	}
	t.counts, t.sampleAt = counts, now+sampleInterval
	return t.sampleAt
}
