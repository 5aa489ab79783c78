package driver

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Address is an address on the interface with this index. It is usable at
// once: there is no duplicate address detection.
type Address struct {
	Interface int
	Prefix    netip.Prefix
}

func (a Address) String() string { return "address " + a.Prefix.String() }

func (d *Driver) applyAddresses(addresses []Address) error {
	all, err := d.addresses()
	if err != nil {
		return err
	}
	var installed []Address
	for _, raw := range all {
		if address := (Address{raw.LinkIndex, prefixOf(raw.IPNet)}); d.owns(address.Prefix.Addr()) {
			installed = append(installed, address)
		}
	}
	var failed faults
	for _, address := range addresses {
		if !slices.Contains(installed, address) {
			failed.note(ignoring(d.handle.AddrAdd(address.encode()), unix.EEXIST), "add", address)
		}
	}
	for _, address := range installed {
		if !slices.Contains(addresses, address) {
			failed.note(ignoring(d.handle.AddrDel(address.encode()), unix.EADDRNOTAVAIL, unix.ENODEV), "delete", address)
		}
	}
	return failed.err()
}

func (d *Driver) addresses() ([]netlink.Addr, error) {
	all, err := dump(func() ([]netlink.Addr, error) { return d.handle.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	return all, nil
}

func (a Address) encode() (netlink.Link, *netlink.Addr) {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: a.Interface}}, &netlink.Addr{IPNet: networkOf(a.Prefix), Flags: unix.IFA_F_NODAD}
}
