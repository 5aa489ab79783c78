// Package traffic watches what users send over the mesh interfaces.
package traffic

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver"
)

const (
	sampleInterval = 250 * time.Millisecond
	// An interface is busy after this many packets in each of two samples, or a
	// flood in one. The control channel alone makes only short, small bursts.
	steadyPackets = 5
	floodPackets  = 20
)

// Meter tells users' packets from the agent's own, by the interfaces'
// counters. Unlike a packet filter, that costs forwarding nothing.
type Meter struct {
	sampleAt protocol.Instant
	counts   map[protocol.InterfaceIndex]*packetCount
}

type packetCount struct {
	// explained is the kernel's last count, and the agent's own packets since.
	explained uint32
	// steady says that the last sample had steadyPackets.
	steady bool
}

// follow compares a sample with the one before, and reports whether the interface is busy.
func (c *packetCount) follow(last packetCount) bool {
	foreign := int32(c.explained - last.explained)
	c.steady = foreign >= steadyPackets
	return foreign >= floodPackets || c.steady && last.steady
}

func (t *Meter) Ours(index protocol.InterfaceIndex) {
	if count := t.counts[index]; count != nil {
		count.explained++
	}
}

// Sample tells the node which interfaces are busy, and returns when it is next due.
func (t *Meter) Sample(now protocol.Instant, kernel *driver.Driver, interfaces []protocol.Interface, node *protocol.Node) protocol.Instant {
	if now < t.sampleAt {
		return t.sampleAt
	}
	counts := make(map[protocol.InterfaceIndex]*packetCount, len(interfaces))
	for _, i := range interfaces {
		total, err := kernel.Packets(int(i.Index))
		if err != nil {
			continue
		}
		count := &packetCount{explained: total}
		if last := t.counts[i.Index]; last != nil && count.follow(*last) {
			node.SetBusy(now, i.Index)
		}
		counts[i.Index] = count
	}
	t.counts, t.sampleAt = counts, now+sampleInterval
	return t.sampleAt
}
