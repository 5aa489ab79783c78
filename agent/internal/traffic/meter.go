package traffic

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
)

const (
	// unseenFrames between two counts are more than an agent's own, so the samples have missed users' traffic.
	unseenFrames = 40
	// largeShare of an interface's MTU makes a frame large.
	largeShare = 0.9
)

// Meter says what passes on each link, so that a link in use needs no probes. The zero value is ready.
type Meter struct {
	tallies map[neighbour.InterfaceIndex]tally
	frames  map[MAC]neighbour.Frames
}

// tally is an interface's last count of packets, and how many the samples since stand for.
type tally struct {
	known   bool
	packets uint32
	drawn   float64
}

// Read tells of the frames to and from each of the senders that has any.
func (m *Meter) Read(r Reading, v *host.View, senders []protocol.Sender, tell func(neighbour.Hop, neighbour.Frames)) {
	if m.tallies == nil {
		m.tallies, m.frames = map[neighbour.InterfaceIndex]tally{}, map[MAC]neighbour.Frames{}
	}
	for _, p := range r.Ports {
		i := slices.IndexFunc(v.Mesh, func(i neighbour.Interface) bool { return i.Index == p.Index })
		if i < 0 || len(p.Samples) == 0 && p.Counters == nil {
			continue
		}
		clear(m.frames)
		for _, s := range p.Samples {
			m.add(s, v.Mesh[i].MTU, v.Ranges)
		}
		unseen := m.count(p)
		for _, l := range senders {
			if l.Hop.Interface != p.Index {
				continue
			}
			if f, seen := m.frames[r.MACs[l.Hop]]; seen {
				tell(l.Hop, f)
			}
			// Hardware that forwards by itself hides frames from the samples. Then a parent is probed, within its budget.
			if unseen > 0 && l.Parent {
				tell(l.Hop, neighbour.Frames{Out: unseen, Local: true})
			}
		}
	}
	if len(m.tallies) > len(v.Mesh) {
		maps.DeleteFunc(m.tallies, func(index neighbour.InterfaceIndex, _ tally) bool { return !v.Source(index).IsValid() })
	}
}

// add leaves out the agent's own datagrams. They speak for themselves, and its hellos may pass where unicast does not.
func (m *Meter) add(s Sample, mtu int, ranges []netip.Prefix) {
	if s.Control {
		return
	}
	f, large := m.frames[s.Peer], float64(s.Size) >= largeShare*float64(min(mtu, 1500))
	if s.Outgoing {
		f.Out, f.BytesOut, f.LargeOut = f.Out+s.Frames, f.BytesOut+s.bytes(), f.LargeOut || large
	} else {
		f.In, f.BytesIn, f.LargeIn, f.Heard = f.In+s.Frames, f.BytesIn+s.bytes(), f.LargeIn || large, true
	}
	if s.Inner.Flooded && s.Outgoing {
		f.FloodedOut += s.Frames
	} else if s.Inner.Flooded {
		f.FloodedIn += s.Frames
	}
	// Connections that stay with a gateway that was left go in a tunnel between the routers' own addresses.
	f.Local = f.Local || within(ranges, s.From) && within(ranges, s.To) || s.From.Is6() && s.From.IsPrivate() && s.To.IsPrivate()
	m.frames[s.Peer] = f
}

// count returns the packets that have passed since the last count, if the samples missed most of them.
func (m *Meter) count(p Port) (unseen float64) {
	t := m.tallies[p.Index]
	for _, s := range p.Samples {
		t.drawn += s.Frames
	}
	if p.Counters != nil {
		if passed := float64(p.Counters.Packets - t.packets); t.known && passed > 4*t.drawn+unseenFrames {
			unseen = passed
		}
		t = tally{known: true, packets: p.Counters.Packets}
	}
	m.tallies[p.Index] = t
	return unseen
}
