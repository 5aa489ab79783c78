package clients

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// censusGap is how soon a host that the bridge has forgotten is missed.
const censusGap = 10 * time.Second

type host struct {
	// home is its router, and zero once it has left that.
	home     wire.NodeID
	listedAt second
	// unlisted means that its arrival here, or its leaving, is owed to the next roster.
	unlisted bool
	// placed means that the bridge has an entry for it. It is set only while [Directory.align] runs.
	placed bool
}

// entry is one of the bridge's table.
type entry struct {
	host MAC
	port int32
}

func (d *Directory) isOwn(mac MAC) bool { return d.hosts[mac].home == d.watch.self.ID }

// settle reports whether the host is kept.
func (d *Directory) settle(now clock.Instant, mac MAC, home wire.NodeID) bool {
	was, known := d.hosts[mac]
	if mac == d.scene.SharedMAC {
		return false // it is at every gateway
	}
	if !known && len(d.hosts) >= maxHosts {
		d.fullUntil = now + fullMemory
		return false
	}
	self := d.watch.self.ID
	news := home == self || home == 0 && was.home == self
	d.hosts[mac], d.roll.owed = host{home: home, listedAt: secondOf(now), unlisted: news}, d.roll.owed || news
	return true
}

func (d *Directory) arrive(now clock.Instant, mac MAC) {
	if !d.isOwn(mac) {
		d.settle(now, mac, d.watch.self.ID)
	}
}

// Learned takes the port on which the bridge has just found a host, and reports whether that is worth a step.
func (d *Directory) Learned(now clock.Instant, port int, mac MAC) bool {
	if d.watch.port(port).Index != 0 {
		d.arrive(now, mac)
	} else if d.isOwn(mac) && slices.Contains(d.scene.Tunnels, port) {
		d.settle(now, mac, 0)
	}
	return d.roll.owed
}

// takeCensus finds the router's own hosts in the bridge's table, and returns their ports. It forgets the entries that lead away from a host's
// router. One stray frame can teach such an entry, and only floods would correct it, where the host's own frames take another way.
func (d *Directory) takeCensus(now clock.Instant) map[MAC]int {
	d.censusAt = now + censusGap
	ports := map[MAC]int{}
	var wrong []entry
	listed := d.bridge.Each(func(mac MAC, port int) {
		if mac != d.scene.SharedMAC && d.watch.port(port).Index != 0 {
			ports[mac] = port
			d.arrive(now, mac)
		} else if way := d.way(d.hosts[mac].home); way != 0 && way != port && slices.Contains(d.scene.Tunnels, port) {
			wrong = append(wrong, entry{mac, int32(port)})
		}
	})
	for _, e := range wrong {
		d.bridge.Forget(e.host, int(e.port))
	}
	if !listed {
		return ports
	}
	d.count = len(ports)
	d.arrive(now, d.scene.MAC)
	for mac, h := range d.hosts {
		// A listing may skip an entry when another is deleted meanwhile.
		if h.home == d.watch.self.ID && mac != d.scene.MAC && ports[mac] == 0 && d.watch.port(d.bridge.Port(mac)).Index == 0 {
			d.settle(now, mac, 0)
		}
	}
	return ports
}

// Follow takes each change of the watch's scene.
func (d *Directory) Follow(now clock.Instant) {
	was, is := d.scene, d.watch.scene
	d.scene = is
	if is.Flushes != was.Flushes {
		d.roll.unsettle(now)
	}
	relinked := !slices.Equal(is.Tunnels, was.Tunnels)
	if relinked {
		d.roll.hail(now)
	}
	if repaired := is.Repairs != was.Repairs || relinked; repaired || !is.Tree.equal(was.Tree) {
		d.align(repaired)
	}
	if is.Resets != was.Resets || is.MAC != was.MAC || !slices.Equal(is.Ports, was.Ports) {
		d.censusAt = now
	}
}

// way is the tunnel that leads to a router. It is zero if that is not known, or the router's hosts may have moved.
func (d *Directory) way(to wire.NodeID) int {
	if r := d.roll.routers[to]; r == nil || r.unsettled || d.scene.FiltersVLANs {
		return 0
	}
	if port, below := d.scene.Tree.Below[to]; below {
		return port
	}
	return d.scene.Tree.Up
}

// align turns the entry of each known host towards its router. After a repair, the other hosts may be anywhere, and are forgotten.
func (d *Directory) align(repaired bool) {
	d.astray = false
	var wrong []entry
	listed := !d.scene.FiltersVLANs && d.bridge.Each(func(mac MAC, port int) {
		h, known := d.hosts[mac]
		if h.placed = true; known {
			d.hosts[mac] = h
		}
		if d.way(h.home) != port && slices.Contains(d.scene.Tunnels, port) {
			wrong = append(wrong, entry{mac, int32(port)})
		}
	})
	for _, tunnel := range d.scene.Tunnels {
		if repaired && !listed {
			d.bridge.Flush(tunnel)
		}
	}
	// What is wrong comes first, as it loses frames. What is missing only floods them.
	for _, e := range wrong {
		if way := d.way(d.hosts[e.host].home); way != 0 {
			d.bridge.Point(e.host, way)
		} else if repaired {
			d.bridge.Forget(e.host, int(e.port))
		}
	}
	for mac, h := range d.hosts {
		if way := d.way(h.home); way != 0 && listed && !h.placed {
			d.bridge.Point(mac, way)
		}
		h.placed = false
		d.hosts[mac] = h
	}
}

// hearOf takes a router's word that a host is on it. Without floods the bridge would not learn of that host.
func (d *Directory) hearOf(now clock.Instant, mac MAC, home wire.NodeID) {
	moved, port := d.hosts[mac].home != home, d.bridge.Port(mac)
	if port == d.scene.Bridge || mac == d.scene.MAC || !d.settle(now, mac, home) {
		return
	}
	// If it is here after all, its next frame will say so, and the other router will give way.
	switch way := d.way(home); {
	case way == port || port != 0 && !moved:
	case way != 0:
		d.bridge.Point(mac, way)
	case d.watch.port(port).Index != 0:
		d.bridge.Forget(mac, port)
	}
}

func (d *Directory) hearLeft(now clock.Instant, mac MAC, home wire.NodeID) {
	if d.hosts[mac].home != home {
		return
	}
	if d.settle(now, mac, 0); d.way(home) != 0 {
		d.bridge.Forget(mac, d.way(home))
	}
}

// Clients lists the hosts on the router's ports that match, in no order.
func (d *Directory) Clients(now clock.Instant, q wire.ClientQuery) (found []wire.Client) {
	places := map[MAC]int{}
	for mac, index := range d.takeCensus(now) {
		places[mac], found = len(found), append(found, wire.Client{MAC: mac, Port: d.watch.port(index).Name})
	}
	for _, b := range d.bindings {
		if i, own := places[b.holder]; own {
			found[i].Add(b.place().address, q.Address)
		}
	}
	return slices.DeleteFunc(found, func(c wire.Client) bool { return !q.Matches(c) })
}
