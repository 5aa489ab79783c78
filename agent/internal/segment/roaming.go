package segment

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/copse-mesh/copse/agent/internal/sockets"
)

// maxGreetings a second keep a loop, in which addresses flap, from being fed.
const maxGreetings = 100

// greeter tells the mesh of each client that turns up on this router. A client
// that sends only unicast would otherwise correct only the bridges on its path.
type greeter struct {
	socket *sockets.Frames
	ports  atomic.Pointer[greeterPorts]
	hosts  whereabouts

	since time.Time
	count int
}

type greeterPorts struct{ clients, tunnels []int }

// learned is called on one goroutine, for each address that any bridge learns.
func (g *greeter) learned(port int, client [6]byte, vlan uint16) {
	ports := g.ports.Load()
	if ports == nil {
		return
	}
	own := slices.Contains(ports.clients, port)
	if own || slices.Contains(ports.tunnels, port) {
		g.hosts.learned(client, whereabout{port, vlan, !own})
	}
	if !own {
		return
	}
	if time.Since(g.since) > time.Second {
		g.since, g.count = time.Now(), 0
	}
	if g.count++; g.count > maxGreetings {
		return
	}
	for _, tunnel := range ports.tunnels {
		g.socket.Send(tunnel, layer2Update(client, vlan))
	}
}

// layer2Update is the broadcast that an access point sends in the name of a
// station that has just joined it: an LLC XID response (IEEE 802.11F).
func layer2Update(client [6]byte, vlan uint16) []byte {
	frame := [60]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 12: 0, 6, 0, 1, 0xaf, 0x81, 1, 0}
	copy(frame[6:], client[:])
	if vlan != 0 {
		return slices.Concat(frame[:12], []byte{0x81, 0, byte(vlan >> 8), byte(vlan)}, frame[12:])
	}
	return frame[:]
}
