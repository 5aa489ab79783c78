package sockets

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/internal/wire"
)

// echoPatience is longer than any caller waits for an echo.
const echoPatience = 3 * time.Second

// catcher takes this run's echoes of one family before the firewall, whose check of the reverse path would drop them.
// It listens only while one is on its way, as listening slows every packet of that family.
type catcher struct {
	selection
	// open returns the echo that a packet is, if it is one.
	open    func(sealer *wire.Sealer, packet []byte) (source netip.Addr, echo *wire.Packet)
	keys    *wire.Keyring
	deliver func(Arrival)

	mu      sync.Mutex // guards the rest
	socket  *packetSocket
	awaited []wire.Answer
}

// expect must be called before the echo is sent.
func (c *catcher) expect(answer wire.Answer) {
	answer.Sent = answer.Sent.Truncate(time.Microsecond) // as it will come back
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.socket == nil {
		sealer := c.keys.Sealer()
		// Without the socket the echo counts as lost, and is tried again.
		c.socket, _ = c.listen(largestEcho, func(index int, data []byte) {
			if source, echo := c.open(sealer, data); echo != nil && echo.Answer != nil {
				c.deliver(Arrival{From: neighbour.Hop{Interface: neighbour.InterfaceIndex(index), Address: source}, Packet: echo})
				c.forget(*echo.Answer)
			}
		})
	}
	c.awaited = append(c.awaited, answer)
	time.AfterFunc(echoPatience, func() { c.forget(answer) })
}

func (c *catcher) forget(answer wire.Answer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.awaited = slices.DeleteFunc(c.awaited, func(a wire.Answer) bool { return a == answer }); len(c.awaited) == 0 && c.socket != nil {
		c.socket.close()
		c.socket = nil
	}
}
