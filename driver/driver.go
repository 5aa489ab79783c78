// Package driver makes the Linux kernel match a desired state, through netlink.
// It compares that state with a fresh dump, adds before it deletes, and touches
// only what bears its mark.
package driver

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// protocol marks Copse's routes and rules.
const protocol = 74

// ErrStale means that routes or tunnels of an earlier state may still be in the kernel.
// After any other error they are gone, though some of the new state is missing.
var ErrStale = errors.New("old routes or tunnels remain")

// State is all that the kernel should have.
type State struct {
	Sysctls   []Sysctl
	Addresses []Address
	Routes    []Route
	Rules     []Rule
	// Lost are addresses to remove, beyond those that the driver owns.
	Lost []Address
}

// Driver works in the network namespace in which it was opened. One goroutine may
// apply states, while one other calls [Driver.Counters] and [Driver.NeighbourMAC],
// and any call [Driver.Interfaces].
type Driver struct {
	owns func(netip.Addr) bool
	// changed holds what each sysctl was before, in the order that they were set.
	changed []Sysctl

	links, lookups requester
	nft            nftables
	// dumps is shared by the goroutines that list things.
	dumps   requester
	dumping sync.Mutex
	// offloading means that there was a flowtable at the last Apply.
	offloading bool
	aliases    map[neighbour]struct{}
	// hasFIB says whether nftables can look routes up. It is nil until that has been asked.
	hasFIB *bool
	// peers are those of the overlay.
	peers []netip.Addr
	// retired names the tunnels that are left to sweep.
	retired []string
	raised  []raisedMTU
	joined  []joinedVLAN
	// bridges are the last that were applied, by slot. A vacant slot is known to have no table.
	bridges    [slots]Bridge
	vacant     [slots]bool
	groupRules [slots]groupRules
	// noNarrowRoutes means that the kernel is known to hold none.
	noNarrowRoutes bool
	exit           Exit
	shaper         shaper
}

// Open connects to the kernel. Addresses bear no mark, so owns says which the driver may remove.
func Open(owns func(netip.Addr) bool) (*Driver, error) {
	d := &Driver{owns: owns, aliases: map[neighbour]struct{}{}, nft: nftables{kept: map[nftTable]keptTable{}}}
	var err error
	d.links, err = openRequester(unix.NETLINK_ROUTE)
	if err == nil {
		d.lookups, err = openRequester(unix.NETLINK_ROUTE)
	}
	if err == nil {
		d.dumps, err = openRequester(unix.NETLINK_ROUTE)
	}
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	d.nft.socket, _ = openRequester(unix.NETLINK_NETFILTER) // whatever needs it says so
	return d, nil
}

// Close releases the driver, and leaves the kernel as it is.
func (d *Driver) Close() {
	d.links.close()
	d.lookups.close()
	d.dumps.close()
	d.nft.socket.close()
}

// Apply makes the kernel match the state, as far as it can.
func (d *Driver) Apply(state State) error {
	d.offloading = d.hasFlowtable()
	return errors.Join(
		d.applySysctls(state.Sysctls),
		d.applyAddresses(state.Addresses, state.Lost...),
		d.ApplyRoutes(state.Routes),
		d.ApplyRules(state.Rules))
}

// Clear removes all that bears the mark, and restores the sysctls and MTUs that this driver changed.
func (d *Driver) Clear() error {
	return errors.Join(d.ApplyShaping(Shaping{}, true), d.ApplyExit(Exit{}), d.ApplyShared(Shared{}), d.ApplyReferral(Referral{}), d.clearBridge(),
		d.ApplyOverlay(Overlay{}), d.ApplyTracking(Tracking{}), d.ApplyTransit(nil), d.ApplyForwards(Forwards{}), d.ApplyOvertaking(nil),
		d.ApplyCallsFirst(nil), d.ApplyClamps(nil), d.ApplyRules(nil), d.ApplyRoutes(nil), d.applyAddresses(nil), d.restoreSysctls())
}

// Leftovers reports whether the kernel holds rules, routes, tunnels or shaping from a driver that did not clear them.
func (d *Driver) Leftovers() (bool, error) {
	rules, rulesErr := d.rules()
	routes, routesErr := d.routes()
	links, linksErr := d.linkList()
	taps, tapsErr := d.readTaps()
	shaping := taps.anyOwn() || links.find((*link).holdsShares) != nil
	return len(rules)+len(routes) > 0 || links.find((*link).isTunnel) != nil || shaping, errors.Join(rulesErr, routesErr, linksErr, tapsErr)
}

// list lends visit each entry of a dump.
func (d *Driver) list(kind int, header nl.NetlinkRequestData, visit func(body []byte), attributes ...*nl.RtAttr) error {
	d.dumping.Lock()
	defer d.dumping.Unlock()
	return d.dumps.each(func(body []byte) {
		if len(body) >= header.Len() {
			visit(body)
		}
	}, newRequest(kind, unix.NLM_F_DUMP, header, attributes))
}

// dump repeats a listing that a concurrent change interrupted, for nothing may be deleted on its word.
func dump[T any](list func() (T, error)) (found T, err error) {
	for range 10 {
		if found, err = list(); !errors.Is(err, nl.ErrDumpInterrupted) {
			break
		}
	}
	return found, err
}

// faults keeps the first error of many, and counts the rest.
type faults struct {
	first error
	count int
}

func (f *faults) note(err error, action string, what fmt.Stringer) {
	if err == nil {
		return
	}
	if f.count++; f.first == nil {
		f.first = fmt.Errorf("%s %s: %w", action, what, err)
	}
}

func (f *faults) err() error {
	if f.count > 1 {
		return fmt.Errorf("%w (and %d more)", f.first, f.count-1)
	}
	return f.first
}

// ignoring treats as success the errors which say that the work is already done.
func ignoring(err error, done ...unix.Errno) error {
	for _, errno := range done {
		if errors.Is(err, errno) {
			return nil
		}
	}
	return err
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}
