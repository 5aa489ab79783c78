package clients

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

// Past these, requests for the further hosts and addresses are flooded.
const maxHosts, maxBindings = 4096, 8192

// fullMemory outlasts the gap between two refusals of one host.
const fullMemory = listingGap + censusGap

// Bridge is the clients' bridge, as a [Directory] uses it. Ports go by their indexes, and the bridge's own stands for the router.
type Bridge interface {
	// Send forwards a frame, and teaches this bridge nothing. One for a group leaves by the tunnels alone.
	Send(frame []byte)
	// SendToPorts sends one by each of the clients' ports.
	SendToPorts(frame []byte)
	// Each says where the bridge sends each host's frames, and reports whether the kernel listed all. Visit must not call the bridge.
	Each(visit func(host MAC, port int)) bool
	// Port is one host's, or zero.
	Port(host MAC) int
	// Point and Forget change an entry as learning and ageing do, and Flush forgets all those of a port.
	Point(host MAC, port int)
	Forget(host MAC, port int)
	Flush(port int)
}

// Directory is one router's copy of who is where on the segment, and with which addresses. With it the router answers its
// clients' requests, and keeps the bridge's table right through a repair. Each router is the authority on its own hosts.
type Directory struct {
	watch  *Watch
	bridge Bridge

	hosts    map[MAC]host
	bindings map[key]binding
	checks   map[key]*check
	answered answers
	repeats  repeats
	roll     roll

	// scene is the watch's, as of the last change.
	scene Scene
	// count is that of the router's own clients.
	count             int
	censusAt, sweepAt clock.Instant
	// scoutedAt is when a request was last flooded though servers were known, for each kind of server.
	scoutedAt [3]clock.Instant
	// astray means that the bridge's table may lack hosts whose routers are known.
	astray bool
	// fullUntil is how long it is said that something found no room.
	fullUntil clock.Instant
}

// second is an instant, coarsely. It keeps the tables small.
type second uint32

func secondOf(now clock.Instant) second { return second(now / time.Second) }

func (s second) age(now clock.Instant) time.Duration { return now - time.Duration(s)*time.Second }

// key is a digest of a place. Of two places with one key, the second is not kept.
type key uint32

func (p place) key() key {
	raw := p.address.As16()
	return key(wire.Mix(wire.Mix(be.Uint64(raw[:])+uint64(p.vlan)) ^ be.Uint64(raw[8:])))
}

// binding is an address and its holder. It is of use only while that host's router is known.
type binding struct {
	address [16]byte
	holder  MAC
	vlan    uint16
	// heardAt is when the holder, or its router, last said so.
	heardAt second
	stance  wire.Stance
	// unlisted means that it is owed to the next roster, and displaced that hosts may still have the last holder in their caches.
	unlisted, displaced bool
	proof               proof
}

// proof is the most that this router has heard from a holder.
type proof uint8

const (
	hearsay proof = iota
	claimed
	answered
)

func (b binding) place() place { return place{b.vlan, netip.AddrFrom16(b.address).Unmap()} }

// mayRoute means that the address may be some host's default router, and its holder has not said whether it is one.
func (b binding) mayRoute() bool {
	address := b.place().address
	return b.stance == wire.NoStance && address.Is6() && address.IsLinkLocalUnicast()
}

// NewDirectory knows of no host. It shares the watch's scene, and its knowledge of servers and reserved addresses.
func NewDirectory(w *Watch, bridge Bridge) *Directory {
	return &Directory{
		watch: w, bridge: bridge, hosts: map[MAC]host{}, bindings: map[key]binding{}, checks: map[key]*check{},
		roll: roll{routers: map[wire.NodeID]*router{}, hailAt: clock.Never},
	}
}

// Observe takes a message that came by a port, or from [Elsewhere], and reports whether it is worth a step.
func (d *Directory) Observe(now clock.Instant, port int, vlan uint16, m Discovery) bool {
	own := port != Elsewhere
	if own && !d.watch.admits(Sighting{Port: port, MAC: m.From, Address: m.Sender}) {
		return false
	}
	if k, b, known := d.find(place{vlan, m.Target}); known && !m.Quiet && m.From != d.scene.MAC {
		switch {
		case !m.Sender.IsValid():
			// Somebody is about to take the address. To ask the holder now might be taken for a rival's probe.
			d.unbind(k)
		case !own && d.isOwn(b.holder) && !d.isOwn(m.From):
			b.unlisted, d.roll.owed = true, true // the asker's router does not know
			d.bindings[k] = b
		}
	}
	at := place{vlan, m.Sender}
	k, b, known := d.find(at)
	switch {
	case !m.Sender.IsValid() || m.Sender == d.scene.LinkLocal:
	case m.Link == MAC{} && (!known || b.holder != m.From):
	case m.Link != MAC{} && m.Link != m.From, port == d.scene.Bridge && m.From != d.scene.MAC:
		d.unbind(k) // a virtual MAC, whose whereabouts are not the sender's
	case own:
		if d.arrive(now, m.From); d.bind(now, at, m.From, m.Stance) {
			d.vouch(now, k, m)
		}
	case !known || b.holder != m.From:
		// A new port's first frames are seen only here.
		d.bind(now, at, m.From, m.Stance)
	}
	return d.roll.owed
}

// vouch takes a holder's own word, from one of the router's ports.
func (d *Directory) vouch(now clock.Instant, k key, m Discovery) {
	b := d.bindings[k]
	if b.proof == hearsay {
		b.proof, b.unlisted, d.roll.owed = claimed, true, true
		if b.mayRoute() && b.holder != d.scene.MAC {
			d.probe(b) // its answer will say
		}
	}
	if !m.Target.IsValid() {
		b.proof = answered
	}
	d.bindings[k] = b
	d.confirm(now, k)
}

func (d *Directory) find(at place) (k key, b binding, known bool) {
	k = at.key()
	b, known = d.bindings[k]
	return k, b, known && b.place() == at
}

// bind reports whether the binding is kept.
func (d *Directory) bind(now clock.Instant, at place, holder MAC, stance wire.Stance) bool {
	k, b, known := d.find(at)
	if _, taken := d.bindings[k]; taken && !known || d.scene.shares(at.address) {
		return false
	}
	if !known && len(d.bindings) >= maxBindings {
		d.fullUntil = now + fullMemory
		return false
	}
	news := !known || b.holder != holder
	if news {
		d.unbind(k)
		b = binding{address: at.address.As16(), holder: holder, vlan: at.vlan, displaced: known}
	}
	if stance != wire.NoStance && stance != b.stance {
		news, b.stance = true, stance
	}
	if news && d.isOwn(holder) {
		b.unlisted, d.roll.owed = true, true
	}
	b.heardAt = secondOf(now)
	d.bindings[k] = b
	return true
}

// unbind has the real holder, if there is one, correct what was lately answered.
func (d *Directory) unbind(k key) {
	if _, used := d.checks[k]; used {
		d.answered.retract(k)
	}
	delete(d.bindings, k)
	delete(d.checks, k)
}

// DirectoryOutput is what a step asks of the edge.
type DirectoryOutput struct {
	// Rosters are flooded.
	Rosters []wire.Roster
	// Clients counts the hosts on the router's ports.
	Clients  int
	Problems []string
	Wake     clock.Instant
}

// Step must be called by the time that it asks for.
func (d *Directory) Step(now clock.Instant) DirectoryOutput {
	if now >= d.censusAt {
		d.takeCensus(now)
	}
	if now >= d.sweepAt {
		d.sweep(now)
	}
	if d.astray {
		d.align(false)
	}
	out := DirectoryOutput{Clients: d.count, Wake: d.censusAt}
	d.runChecks(now)
	if d.publish(now, &out); d.askAgain(now) || len(d.checks) > 0 {
		out.Wake = now + StepGap
	}
	if now < d.fullUntil {
		out.Problems = []string{fmt.Sprintf("there are more than %d clients or %d addresses, so requests for the rest are flooded; split the mesh, or look for a host that makes them up",
			maxHosts, maxBindings)}
	}
	return out
}

// sweep forgets what no router lists any more, and asks the router's own hosts about addresses that they have long not used.
func (d *Directory) sweep(now clock.Instant) {
	d.sweepAt = now + listingMemory/10
	for mac, h := range d.hosts {
		if h.home != d.watch.self.ID && h.listedAt.age(now) > listingMemory {
			delete(d.hosts, mac)
		}
	}
	for k, b := range d.bindings {
		if own, age := d.isOwn(b.holder), b.heardAt.age(now); !own && age > listingMemory {
			d.unbind(k)
		} else if own && age > memory {
			d.doubt(now, k)
		}
	}
	for id, r := range d.roll.routers {
		if now-r.heardAt > listingMemory {
			delete(d.roll.routers, id)
		}
	}
}

func (s Scene) shares(address netip.Addr) bool { return slices.Contains(s.Shared, address) }
