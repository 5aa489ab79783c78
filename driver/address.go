package driver

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Address is an address on the interface with this index. It is usable at
// once: there is no duplicate address detection.
type Address struct {
	Interface int
	Prefix    netip.Prefix
}

func (a Address) String() string { return "address " + a.Prefix.String() }

func (d *Driver) applyAddresses(addresses []Address, lost ...Address) error {
	return d.setAddresses(addresses, func(a Address) bool { return d.owns(a.Prefix.Addr()) || slices.Contains(lost, a) })
}

// setAddresses deletes any other that it owns. The settings are for those that it adds.
func (d *Driver) setAddresses(addresses []Address, owns func(Address) bool, settings ...*nl.RtAttr) error {
	all, err := d.addresses()
	if err != nil {
		return err
	}
	var installed []Address
	for _, listed := range all {
		if owns(listed.Address) || slices.Contains(addresses, listed.Address) {
			installed = append(installed, listed.Address)
		}
	}
	var failed faults
	for _, address := range addresses {
		if !slices.Contains(installed, address) {
			failed.note(ignoring(d.changeAddress(unix.RTM_NEWADDR, unix.NLM_F_CREATE|unix.NLM_F_EXCL, address, settings...), unix.EEXIST), "add", address)
		}
	}
	for _, address := range installed {
		if !slices.Contains(addresses, address) {
			failed.note(ignoring(d.changeAddress(unix.RTM_DELADDR, 0, address), unix.EADDRNOTAVAIL, unix.ENODEV), "delete", address)
		}
	}
	return failed.err()
}

// listedAddress is one that the kernel has, with its flags.
type listedAddress struct {
	Address
	flags uint8
}

func (d *Driver) addresses() ([]listedAddress, error) {
	all, err := dump(func() (all []listedAddress, err error) {
		err = d.list(unix.RTM_GETADDR, nl.NewIfAddrmsg(unix.AF_UNSPEC), func(body []byte) {
			header := nl.DeserializeIfAddrmsg(body)
			own, bits := attribute(body, unix.SizeofIfAddrmsg, unix.IFA_ADDRESS), int(header.Prefixlen)
			// On a point-to-point link, the address and its length are the peer's.
			if local := attribute(body, unix.SizeofIfAddrmsg, unix.IFA_LOCAL); local != nil && !slices.Equal(local, own) {
				own, bits = local, 8*len(local)
			}
			if header.Family == unix.AF_INET || header.Family == unix.AF_INET6 {
				all = append(all, listedAddress{Address{int(header.Index), netip.PrefixFrom(addrOf(own), bits)}, header.Flags})
			}
		})
		return all, err
	})
	if err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	return all, nil
}

func (d *Driver) changeAddress(kind, flags int, a Address, settings ...*nl.RtAttr) error {
	header, raw := nl.NewIfAddrmsg(int(familyOf(a.Prefix.Addr()))), a.Prefix.Addr().AsSlice()
	header.Index, header.Prefixlen, header.Flags = uint32(a.Interface), uint8(a.Prefix.Bits()), unix.IFA_F_NODAD
	_, err := d.links.do(newRequest(kind, flags, header, append(settings, octets(unix.IFA_LOCAL, raw...), octets(unix.IFA_ADDRESS, raw...))))
	return err
}
