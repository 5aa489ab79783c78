package segment

import (
	"sync"

	"github.com/copse-mesh/copse/agent/internal/guard"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/internal/wire"
)

// When a switch passes from one router to another and no carrier changes, the switch goes on sending to the old
// port for each host that stays silent. So the old router names those hosts, and the new one speaks for them.

const maxRemembered = 1024

// whereabouts is the port on which the bridge last learned each address. The kernel forgets that with the port.
type whereabouts struct {
	mu    sync.Mutex
	ports map[[6]byte]whereabout
}

type whereabout struct {
	port   int
	vlan   uint16
	tunnel bool
}

func (w *whereabouts) learned(host [6]byte, at whereabout) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, known := w.ports[host]; !known && len(w.ports) >= maxRemembered {
		for other := range w.ports {
			delete(w.ports, other)
			break
		}
	}
	w.ports[host] = at
}

func (w *whereabouts) forget() {
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.ports)
}

// beyond lists the hosts that the switch must now reach through another router.
func (w *whereabouts) beyond(h guard.Handover) (listings []wire.Listing) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for host, at := range w.ports {
		if at.tunnel != h.Own && at.port != int(h.From.Port) {
			listings = append(listings, wire.Listing{Duty: wire.DutyBeyond, VLAN: at.vlan, MAC: host})
		}
	}
	return listings
}

// HandOver tells the router that now serves a switch of the hosts that it reached through this one.
func (s *Segment) HandOver(h guard.Handover) {
	listings := s.greeter.hosts.beyond(h)
	if h.Own {
		listings = append(listings, wire.Listing{Duty: wire.DutyBeyond, MAC: s.scene.MAC})
	}
	for ; len(listings) > 0; listings = listings[min(len(listings), wire.MaxListings):] {
		s.Frames.Send(int(h.From.Port), s.sealer.SealBulletin(wire.Bulletin{From: h.From, Listings: listings[:min(len(listings), wire.MaxListings)]}))
	}
}

func takeOver(socket *sockets.Frames, port int, b wire.Bulletin) {
	for _, l := range b.Listings {
		if l.Duty == wire.DutyBeyond {
			socket.Send(port, layer2Update(l.MAC, l.VLAN))
		}
	}
}
