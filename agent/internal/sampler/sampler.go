// Package sampler draws frames from the mesh interfaces, and reads the kernel's counters.
package sampler

import (
	"maps"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/driver"
)

const (
	// Samples are read each quickGap while users' frames pass, and counters each countGap.
	quickGap, countGap = 20 * time.Millisecond, 250 * time.Millisecond
	// macMemory is how long a neighbour's MAC address is trusted.
	macMemory = 4 * time.Second
)

// Sampler belongs to one goroutine.
type Sampler struct {
	kernel *driver.Driver
	// ports are in the order of the reading's.
	ports             []*port
	reading           traffic.Reading
	countAt, forgetAt clock.Instant
	// resolved senders have been looked up since the last forgetting. One whose link comes or goes is looked up again.
	resolved map[protocol.Sender]bool
	hosts    hosts
}

// port is one interface. Its tap is nil for the uplink, or if the kernel refused one.
type port struct {
	index    neighbour.InterfaceIndex
	sampled  bool
	tap      *tap
	refusal  error
	counters driver.Counters
	samples  []traffic.Sample
	outflow  outflow
}

// New returns a sampler of no interfaces.
func New(kernel *driver.Driver) *Sampler {
	return &Sampler{kernel: kernel, reading: traffic.Reading{MACs: map[neighbour.Hop]traffic.MAC{}}, resolved: map[protocol.Sender]bool{}}
}

// Follow watches just the interfaces that matter in a view.
func (s *Sampler) Follow(v *host.View) {
	old := s.ports
	s.ports, s.hosts = nil, hosts{v, map[traffic.MAC]bool{}}
	slotSize := plainSlot
	if v.Bridges() {
		slotSize = tunnelSlot
	}
	for _, i := range v.All {
		counted, sampled := traffic.Watched(v, i)
		if !counted {
			continue
		}
		p := &port{index: neighbour.InterfaceIndex(i.Index), sampled: sampled}
		if at := slices.IndexFunc(old, func(was *port) bool { return was.index == p.index && was.sampled == sampled }); at >= 0 {
			p = old[at]
			old = slices.Delete(old, at, at+1)
		} else if p.counters, _ = s.kernel.Counters(i.Index); sampled { // a failure shows at the next count
			p.tap, p.refusal = openTap(i.Index, slotSize)
		}
		s.ports = append(s.ports, p)
	}
	closeAll(old)
}

// Close ends the sampling.
func (s *Sampler) Close() { closeAll(s.ports) }

func closeAll(ports []*port) {
	for _, p := range ports {
		if p.tap != nil {
			p.tap.close()
		}
	}
}

// Read returns what has passed since it was last called, with the MAC addresses of these senders, and when to call again.
// It must be called often if links are in use, even while nothing passes, as that is when they fail.
func (s *Sampler) Read(now clock.Instant, senders []protocol.Sender, inUse bool) (traffic.Reading, clock.Instant) {
	count := now >= s.countAt
	if count {
		s.countAt = now + countGap
	}
	s.reading.Ports = s.reading.Ports[:0]
	for _, p := range s.ports {
		read := traffic.Port{Index: p.index, Samples: p.draw(now), Refusal: p.refusal}
		for i := range read.Samples {
			if inner := &read.Samples[i].Inner; inner.Near.IsValid() {
				inner.Own = s.isOwn(inner.MAC)
			}
		}
		if count {
			read.Counters = s.count(p)
		}
		if slices.ContainsFunc(read.Samples, func(s traffic.Sample) bool { return !s.Control }) {
			inUse = true
		}
		s.reading.Ports = append(s.reading.Ports, read)
	}
	if inUse {
		s.resolve(now, senders)
		return s.reading, min(now+quickGap, s.countAt)
	}
	return s.reading, s.countAt
}

func (p *port) draw(now clock.Instant) []traffic.Sample {
	if p.tap == nil {
		return nil
	}
	if p.samples = p.tap.drain(p.samples[:0]); len(p.samples) > slots/2 {
		p.tap.setQuantum(4 * p.tap.quantum) // a burst need not wait for the next count
	}
	p.samples = p.outflow.pass(now, p.samples)
	p.tap.ignoreOutgoing(p.outflow.resting())
	return p.samples
}

// count also fits the tap to its traffic.
func (s *Sampler) count(p *port) *driver.Counters {
	counters, err := s.kernel.Counters(int(p.index))
	if err != nil {
		return nil
	}
	if p.tap != nil {
		p.tap.setQuantum(max(quantumFor(counters.Packets-p.counters.Packets), p.tap.quantum/4))
	}
	p.counters = counters
	return &p.counters
}

// resolve keeps an address that the kernel has forgotten, as it does when a link fails, for the neighbour may send on.
func (s *Sampler) resolve(now clock.Instant, senders []protocol.Sender) {
	if now >= s.forgetAt {
		clear(s.resolved)
		clear(s.hosts.own)
		maps.DeleteFunc(s.reading.MACs, func(hop neighbour.Hop, _ traffic.MAC) bool {
			return !slices.ContainsFunc(senders, func(sender protocol.Sender) bool { return sender.Hop == hop })
		})
		s.forgetAt = now + macMemory
	}
	for _, sender := range senders {
		if s.resolved[sender] {
			continue
		}
		s.resolved[sender] = true
		var mac traffic.MAC
		if copy(mac[:], s.kernel.NeighbourMAC(int(sender.Hop.Interface), sender.Hop.Address)) > 0 {
			s.reading.MACs[sender.Hop] = mac
		}
	}
}
