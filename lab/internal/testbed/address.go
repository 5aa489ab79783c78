//go:build linux

package testbed

import (
	"net"
	"net/netip"
)

// The mesh's ranges, which hold every router's addresses.
var (
	Range  = netip.MustParsePrefix("10.64.0.0/16")
	Range6 = netip.MustParsePrefix("fd64::/32")
)

// The gateways' shared addresses, in bridge mode.
var (
	Router  = netip.MustParsePrefix("10.64.255.1/16")
	Router6 = netip.MustParsePrefix("fd64::ffff/64")
)

// The test host and the uplinks use the ranges set aside for benchmarks (RFC 2544, RFC 5180).
var (
	internetAddr  = netip.MustParseAddr("198.18.0.1")
	internetAddr6 = netip.MustParseAddr("2001:2::1")
)

// vacantAddr is in the mesh's range but on no router, so it is routed towards the backbone's root.
var vacantAddr = netip.MustParseAddr("10.64.255.254")

func nodeAddr(index int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 64, byte(index / 250), byte(index%250 + 1)})
}

func nodeAddr6(index int) netip.Addr {
	return netip.AddrFrom16([16]byte{0xfd, 0x64, 14: byte((index + 1) >> 8), 15: byte(index + 1)})
}

// nodeMAC numbers a router's interfaces; the radio is 0. The router's index
// ends the address, and so ends the link-local address that the kernel derives.
func nodeMAC(index, port int) net.HardwareAddr {
	return net.HardwareAddr{2, 0, byte(port >> 8), byte(port), byte(index >> 8), byte(index)}
}

func indexOfLinkLocal(addr netip.Addr) int {
	raw := addr.As16()
	return int(raw[14])<<8 | int(raw[15])
}

// uplinkNetwork is the link from a gateway to the test host.
type uplinkNetwork struct{ provider, gateway netip.Prefix }

func uplinkNetwork4(index int) uplinkNetwork {
	first := netip.AddrFrom4([4]byte{198, 19, byte(index / 64), byte(index%64*4 + 1)})
	return uplinkNetwork{netip.PrefixFrom(first, 30), netip.PrefixFrom(first.Next(), 30)}
}

func uplinkNetwork6(index int) uplinkNetwork {
	first := netip.AddrFrom16([16]byte{0x20, 0x01, 0, 2, 6: byte((index + 1) >> 8), 7: byte(index + 1), 15: 1})
	return uplinkNetwork{netip.PrefixFrom(first, 64), netip.PrefixFrom(first.Next(), 64)}
}

func hostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
