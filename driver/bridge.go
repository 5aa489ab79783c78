package driver

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// linkGroup marks the interfaces that Copse made. A tunnel adds its [Slot].
const linkGroup = 7470

// Bridge is what the clients' bridge should have. The rest of it stays as it is.
type Bridge struct {
	Name string
	// Segment and Slot are zero for the main segment. Only that has Carriers, and the Further ones.
	Segment string
	Slot    Slot
	Further []Bridge
	// Borrowed means that the bridge is somebody else's, so it is never created. A network
	// manager deletes and makes its bridges at will, and gives up if the name is taken.
	Borrowed bool
	// MAC is the bridge's address if it has to be created. It must be unique in the mesh.
	MAC [6]byte
	// Carriers name the interfaces whose MTU must leave room for a tunnel.
	Carriers []string
	Tunnels  []Tunnel
	// Narrow names the tunnels whose links drop full frames, whatever their interfaces' MTU.
	Narrow []string
	// Blocked names the ports that neither receive nor send. That lapses unless the bridge is applied again every few seconds.
	Blocked []string
	// Reflecting names the ports that send frames back, whose echoes are dropped. That lapses too.
	Reflecting []string
	Guard      ClientGuard
	// Swallowed is a group address whose frames no port passes on.
	Swallowed [6]byte
	// Asker is the source of the agent's own solicitations. The router's stack is kept from the answers, which it would try to forward.
	Asker netip.Addr
	// When Flushes changes the bridge forgets the addresses that it learned on
	// the tunnels, and when Resets changes, those on every port.
	Flushes, Resets uint64
}

// ApplyBridge breaks before it makes: no tunnel opens until the unwanted ones
// have stopped and the ports are blocked. Shortcomings are for the operator to
// fix; they do not keep the bridge from working.
func (d *Driver) ApplyBridge(b Bridge) (shortcomings []error, _ error) {
	all := b.bySlot()
	links, err := d.linkList()
	if err == nil {
		err = d.retireTunnels(links, all[:])
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrStale, err)
	}
	note := func(err error) {
		if err != nil {
			shortcomings = append(shortcomings, err)
		}
	}
	for _, name := range b.Carriers {
		if carrier := links.named(name); carrier != nil {
			note(d.makeRoom(carrier))
		}
	}
	d.nft.hurried = !slices.EqualFunc(all[:], d.bridges[:], func(a, b Bridge) bool { return slices.Equal(a.Tunnels, b.Tunnels) })
	for _, segment := range all {
		if segment.Name != "" {
			err = errors.Join(err, d.applySegment(segment, links, note))
		}
	}
	for slot := range Slot(slots) {
		if all[slot].Name == "" {
			err = errors.Join(err, d.vacate(slot, links))
		}
	}
	return shortcomings, errors.Join(err, d.applyNarrowRoutes(b))
}

func (d *Driver) applySegment(b Bridge, links linkList, note func(shortcoming error)) (err error) {
	name, standIn := b.Name, b.Slot.StandIn()
	missing := b.Borrowed && links.named(name) == nil
	if missing {
		name = standIn
	}
	aloof := name == standIn && b.Slot != 0
	d.vacant[b.Slot] = false
	note(d.applyFilter(filterRules{b.Swallowed, b.Asker, b.Blocked, clampsFor(b, links), b.Reflecting, b.Guard, b.Slot, aloof}))
	if missing {
		if note(missingBridge(b.Name, b.Segment)); len(b.Tunnels) < 2 && links.named(name) == nil {
			d.bridges[b.Slot] = b
			return nil // there is nothing to join
		}
	}
	if links.named(name) == nil {
		if links, err = d.createBridge(name, b.MAC, aloof); err != nil {
			return fmt.Errorf("create bridge %s: %w", name, err)
		}
	}
	bridge := links.named(name)
	if bridge == nil || !bridge.isBridge() {
		return fmt.Errorf("interface %s is not a bridge", name)
	}
	if name != standIn && links.named(standIn) != nil {
		d.retired = append(d.retired, standIn)
	}
	var failed faults
	for _, t := range b.Tunnels {
		failed.note(d.openTunnel(t, links, bridge.index, &b), "add", t)
	}
	if bridge.native != 0 {
		err = d.applyVLANs(name)
	}
	note(inspect(bridge))
	return errors.Join(failed.err(), err, d.forget(b, links, bridge.index))
}

func missingBridge(name, segment string) error {
	if segment != "" {
		return fmt.Errorf("bridge %s does not exist, so this router serves no clients of segment %s; bring it up, or correct --segment", name, segment)
	}
	return fmt.Errorf("bridge %s does not exist, so this router serves no clients; bring it up, or correct --bridge", name)
}

// InspectBridge returns what [Driver.ApplyBridge] would hold against a borrowed bridge.
func (d *Driver) InspectBridge(name string) error { return d.InspectSegment(name, "") }

// InspectSegment is [Driver.InspectBridge] for the bridge of any segment.
func (d *Driver) InspectSegment(name, segment string) error {
	switch bridge := d.linkNamed(name); {
	case bridge == nil:
		return missingBridge(name, segment)
	case !bridge.isBridge():
		return fmt.Errorf("interface %s is not a bridge", name)
	default:
		return inspect(bridge)
	}
}

// FlushBridge spares a repair the dump of every interface, at each router on its way.
// It reports false unless the bridge differs from the last applied in Flushes alone.
func (d *Driver) FlushBridge(b Bridge) bool {
	for slot, segment := range b.bySlot() {
		if !d.flushSegment(segment, &d.bridges[slot]) {
			return false
		}
	}
	return true
}

func (d *Driver) flushSegment(b Bridge, last *Bridge) bool {
	if b.Name != last.Name || b.Resets != last.Resets || !slices.Equal(b.Tunnels, last.Tunnels) ||
		!slices.Equal(b.Blocked, last.Blocked) || !slices.Equal(b.Narrow, last.Narrow) ||
		!slices.Equal(b.Reflecting, last.Reflecting) || !b.Guard.equal(last.Guard) {
		return false
	}
	for _, t := range b.Tunnels {
		if b.Flushes != last.Flushes && d.flushPort(t.Name) != nil {
			return false
		}
	}
	last.Flushes = b.Flushes
	return true
}

func (d *Driver) createBridge(name string, mac [6]byte, aloof bool) (linkList, error) {
	// With no querier on the segment, snooping could only lose neighbour discovery.
	err := d.createLink(name, "bridge", mac, octets(unix.IFLA_BR_MCAST_SNOOPING, 0))
	if err == nil && aloof {
		err = Sysctl{Path: "net/ipv6/conf/" + name + "/disable_ipv6", Value: "1"}.write()
	}
	if err == nil {
		err = d.changeLink(linkRequest{name: name, up: true})
	}
	if ignoring(err, unix.EEXIST) != nil {
		return nil, needing("bridge", err)
	}
	return d.linkList()
}

// inspect finds the settings of the operator's that defeat the mesh.
func inspect(bridge *link) error {
	if !bridge.isUp() {
		return fmt.Errorf("bridge %s is down; bring it up", bridge.name)
	}
	if bridge.stp {
		return fmt.Errorf("bridge %s runs STP, which holds up every repair; turn it off", bridge.name)
	}
	return nil
}

func (d *Driver) forget(b Bridge, links linkList, bridge int) error {
	last := &d.bridges[b.Slot]
	for _, port := range links {
		if port.master == bridge && (b.Resets != last.Resets || port.isTunnel() && b.Flushes != last.Flushes) {
			if err := d.flushPort(port.name); err != nil {
				return fmt.Errorf("flush port %s: %w", port.name, err)
			}
		}
	}
	*last = b
	return nil
}

// clearBridge keeps a bridge that it made if the operator has since given it a port or an address.
func (d *Driver) clearBridge() error {
	links, err := d.linkList()
	if err == nil {
		err = d.retireTunnels(links, nil)
	}
	if err != nil {
		return err // and keep the ports blocked, for a tunnel may still forward
	}
	for d.Sweep() {
	}
	d.restoreMTUs(links)
	d.leaveVLANs()
	addresses, err := d.addresses()
	for _, bridge := range links {
		if !bridge.isBridge() || !bridge.marked || err != nil {
			continue
		}
		used := slices.ContainsFunc(links, func(port *link) bool { return !port.isTunnel() && port.master == bridge.index })
		for _, a := range addresses {
			used = used || a.Interface == bridge.index && !a.Prefix.Addr().IsLinkLocalUnicast()
		}
		if !used {
			err = d.deleteLink(bridge.name)
		}
	}
	return errors.Join(err, d.applyNarrowRoutes(Bridge{}), d.clearSegmentTables())
}

// needing names the module that the kernel lacks, if that is what the error means.
func needing(module string, err error) error {
	if errors.Is(err, unix.EOPNOTSUPP) {
		return fmt.Errorf("the kernel needs the module %s: %w", module, err)
	}
	return err
}
