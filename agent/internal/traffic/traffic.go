// Package traffic watches what users send over the mesh interfaces.
package traffic

import (
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver"
)

const (
	// The taps are read often while a link is in use, and the kernel's counts seldom.
	quickSample, slowSample = 20 * time.Millisecond, 250 * time.Millisecond
	// unseenFrames in one slowSample are more than an agent's own, so the tap has missed users' traffic.
	unseenFrames = 40
	// largeShare of an interface's MTU makes a frame large.
	largeShare = 0.9
)

// Meter tells the protocol what passes on each link, so that a link in use needs no probes. The zero value is ready.
type Meter struct {
	// Links are those that the protocol has.
	Links []protocol.LinkStatus
	// Ranges are the mesh's.
	Ranges []netip.Prefix

	countAt clock.Instant
	watched map[neighbour.InterfaceIndex]*watched
}

// watched is one mesh interface. Its tap is nil if the kernel refused one.
type watched struct {
	tap *tap
	// packets is the kernel's last count, and drawn what the tap's samples since stand for.
	packets uint32
	drawn   float64
	frames  map[[6]byte]neighbour.Frames
	macs    map[neighbour.Hop][6]byte
}

// Sample returns when it is next due.
func (m *Meter) Sample(now clock.Instant, kernel *driver.Driver, interfaces []neighbour.Interface, node *protocol.Node) clock.Instant {
	busy := node.InUse()
	for _, i := range interfaces {
		if w := m.watched[i.Index]; w != nil && w.tap != nil {
			w.tap.drain(func(s sample) { w.add(s, i.MTU, m.Ranges) })
			busy = m.pass(now, kernel, i.Index, w, node) || busy
		}
	}
	if now >= m.countAt {
		m.countAt = now + slowSample
		m.count(now, kernel, interfaces, node)
	}
	if busy {
		return min(now+quickSample, m.countAt)
	}
	return m.countAt
}

func (w *watched) add(s sample, mtu int, ranges []netip.Prefix) {
	w.drawn += s.frames
	f, large := w.frames[s.peer], float64(s.size) >= largeShare*float64(min(mtu, 1500))
	switch {
	case s.control:
	case s.outgoing:
		f.Out, f.BytesOut, f.LargeOut = f.Out+s.frames, f.BytesOut+s.frames*float64(s.size), f.LargeOut || large
	default:
		f.In, f.BytesIn, f.LargeIn = f.In+s.frames, f.BytesIn+s.frames*float64(s.size), f.LargeIn || large
	}
	// Connections that stay with a gateway that was left go in a tunnel between the routers' own addresses.
	f.Local = f.Local || !s.control && (within(ranges, s.from) && within(ranges, s.to) || s.from.Is6() && s.from.IsPrivate() && s.to.IsPrivate())
	// The agent's own datagrams speak for themselves, and its hellos may pass where unicast does not.
	f.Heard = f.Heard || !s.outgoing && !s.control
	if f != (neighbour.Frames{}) {
		w.frames[s.peer] = f
	}
}

// pass reports whether there was anything to pass on.
func (m *Meter) pass(now clock.Instant, kernel *driver.Driver, index neighbour.InterfaceIndex, w *watched, node *protocol.Node) bool {
	if len(w.frames) == 0 {
		return false
	}
	for _, l := range m.Links {
		if l.Hop.Interface != index {
			continue
		}
		mac, known := w.macs[l.Hop]
		if !known {
			copy(mac[:], kernel.NeighbourMAC(int(index), l.Hop.Address))
			w.macs[l.Hop] = mac
		}
		if f, seen := w.frames[mac]; seen {
			node.SetFrames(now, l.Hop, f)
		}
	}
	clear(w.frames)
	return true
}

// count follows the interfaces, and fits each tap to its traffic.
func (m *Meter) count(now clock.Instant, kernel *driver.Driver, interfaces []neighbour.Interface, node *protocol.Node) {
	old := m.watched
	m.watched = make(map[neighbour.InterfaceIndex]*watched, len(interfaces))
	for _, i := range interfaces {
		w, known := old[i.Index]
		if delete(old, i.Index); !known {
			w = &watched{frames: map[[6]byte]neighbour.Frames{}, macs: map[neighbour.Hop][6]byte{}}
			w.tap, _ = openTap(int(i.Index), byFrames) // the gauge reports a kernel that has none
		}
		m.watched[i.Index] = w
		total, err := kernel.Packets(int(i.Index))
		if err != nil {
			continue
		}
		passed := float64(total - w.packets)
		// Hardware that forwards by itself hides frames from the tap. Then a parent is probed, within its budget.
		if known && passed > 4*w.drawn+unseenFrames {
			for _, l := range m.Links {
				if l.Hop.Interface == i.Index && l.Parent {
					node.SetFrames(now, l.Hop, neighbour.Frames{Out: passed, Local: true})
				}
			}
		}
		if w.packets, w.drawn = total, 0; w.tap != nil && known {
			_ = w.tap.setQuantum(quantumFor(passed, byFrames)) // the old one serves, if less well
		}
		if now/slowSample%16 == 0 {
			clear(w.macs)
		}
	}
	closeWatched(old)
}

// Close ends the sampling.
func (m *Meter) Close() { closeWatched(m.watched) }

func closeWatched(all map[neighbour.InterfaceIndex]*watched) {
	for _, w := range all {
		if w.tap != nil {
			w.tap.close()
		}
	}
}
