package clients

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// Held is a broadcast or multicast frame that the bridge has delivered to the router's own ports, but kept from its tunnels.
type Held struct {
	Frame []byte
	Tag   Tag
	// Own means that the router itself sent it.
	Own bool
}

const (
	// A request for a server is flooded once in each scoutGap, so that a new one is found. One that is repeated waits only retryGap.
	scoutGap, retryGap = 5 * time.Second, time.Second

	dhcpServer, dhcpClient, dhcpv6Server = 67, 68, 547
)

// Serve answers a frame, or sends it to those whom it concerns. What it cannot place, it floods. It reports whether a step is due.
func (d *Directory) Serve(now clock.Instant, h Held) bool {
	checks := len(d.checks)
	if !d.place(now, h) {
		d.bridge.Send(h.Tag.on(h.Frame))
	}
	return len(d.checks) > checks
}

func (d *Directory) place(now clock.Instant, h Held) bool {
	if m, ok := ReadDiscovery(h.Frame); ok {
		return m.Target.IsValid() && m.Sender.IsValid() && m.Sender != d.scene.LinkLocal && d.resolve(now, h, m)
	}
	protocol, data := transport(h.Frame)
	if len(data) < 8 {
		return false
	}
	const clientAt = 28 // in a DHCP message
	switch port, message := be.Uint16(data[2:]), data[8:]; {
	case protocol == icmpv6 && data[0] == routerSolicit:
		return d.steer(now, h, wire.DutyAdvertises, 0)
	case protocol != udp || len(message) < 4:
	case port == dhcpv6Server:
		return d.steer(now, h, wire.DutyDHCPv6, message[0])
	case len(message) < dhcpOptionsAt || message[1] != 1 || message[2] != 6: // not DHCP for Ethernet
	case port == dhcpServer && message[0] == 1:
		kind := append(slices.Clip(dhcpOption(message, dhcpKind)), 0)
		return d.steer(now, h, wire.DutyDHCP, kind[0])
	case port == dhcpClient && message[0] == 2:
		// The bridge does not know a client whose frames bear another's MAC, as behind a repeater. That needs the broadcast.
		client := MAC(message[clientAt:])
		return d.watch.port(d.bridge.Port(client)).Index != 0 || d.forward(h, client)
	}
	return false
}

// transport finds the payload of a whole IP packet with no extension header.
func transport(frame []byte) (protocol byte, data []byte) {
	switch packet := after(frame, ethernetHeader); {
	case len(packet) < 40:
	case be.Uint16(frame[12:]) == typeIPv4 && be.Uint16(packet[6:])&0x3fff == 0:
		return packet[9], after(packet, int(packet[0]&15)*4)
	case be.Uint16(frame[12:]) == typeIPv6:
		return packet[6], packet[40:]
	}
	return 0, nil
}

// resolve reports whether a request for an address needs no flood.
func (d *Directory) resolve(now clock.Instant, h Held, m Discovery) bool {
	if d.scene.shares(m.Target) && h.Tag.VLAN() == 0 {
		if !h.Own && !d.scene.HoldsShared {
			d.bridge.Send(h.Tag.on(m.answer(d.scene.SharedMAC, wire.StanceRouter)))
		}
		return !h.Own
	}
	// A request also tells every host of its sender, which matters when the address has passed to it.
	if k, b, known := d.find(place{h.Tag.VLAN(), m.Sender}); known && (b.holder != m.From || b.displaced) {
		b.displaced = b.displaced && b.holder != m.From
		d.bindings[k] = b
		return false
	}
	k, b, known := d.find(place{h.Tag.VLAN(), m.Target})
	if !known || b.holder == m.From || d.hosts[b.holder].home == 0 || !d.doubt(now, k) {
		return d.repeats.spares(now, m.From, k)
	}
	if m.Link == m.From && !d.scene.shares(m.Sender) {
		d.answered.add(now, question{k, h.Tag, m.From, m.Sender.As16(), b.address})
	}
	switch {
	case d.isOwn(b.holder): // it has heard for itself
	case h.Own, b.mayRoute():
		// No frame can be sent to the router's own stack, and to say that a router is none would end its hosts' default routes.
		return d.forward(h, b.holder)
	default:
		d.bridge.Send(h.Tag.on(m.answer(b.holder, b.stance)))
	}
	return true
}

// forward sends a frame to one host alone, if that is beyond a tunnel.
func (d *Directory) forward(h Held, to MAC) bool {
	if !slices.Contains(d.scene.Tunnels, d.bridge.Port(to)) {
		return false
	}
	frame := h.Tag.on(h.Frame)
	copy(frame, to[:])
	d.bridge.Send(frame)
	return true
}

// steer sends a request to each server that another router lists.
func (d *Directory) steer(now clock.Instant, h Held, duty wire.Duty, kind byte) bool {
	wait := scoutGap
	if r := d.repeats.find(now, MAC(h.Frame[6:]), key(duty)<<8|key(kind)); r.count > 1 {
		wait = retryGap // the servers that are known may be dead
	}
	serves := func(l wire.Listing) bool { return l.Duty == duty && l.VLAN == h.Tag.VLAN() }
	var servers []MAC
	for _, b := range d.watch.board.bulletins {
		for _, l := range b.Listings {
			if !serves(l) || slices.Contains(servers, l.MAC) {
				continue
			}
			if !slices.Contains(d.scene.Tunnels, d.bridge.Port(l.MAC)) {
				return false
			}
			servers = append(servers, l.MAC)
		}
	}
	if len(servers) == 0 && !slices.ContainsFunc(d.watch.services(), serves) || d.anyPartial() {
		return false
	}
	if now >= d.scoutedAt[duty-wire.DutyDHCP]+wait {
		d.scoutedAt[duty-wire.DutyDHCP] = now
		return false
	}
	for _, server := range servers {
		d.forward(h, server)
	}
	return true
}
