// Package radio reads what Linux's wireless stack (nl80211) knows of an
// interface's neighbours. Only [SetNoLearn] changes anything, or needs privilege.
package radio

import (
	"net/netip"
	"time"
)

// Reading is the state of one wireless interface.
type Reading struct {
	Stations []Station
	// Forwarding means that 802.11s relays frames itself, so that distant nodes seem to be neighbours.
	Forwarding bool
	// DiscoversPaths means that 802.11s searches for a path before it sends unicast, even to a peer.
	// It is false if the kernel, being older than 5.9, cannot turn that off.
	DiscoversPaths bool
	// Frequency is the channel's, in MHz; zero if the interface is on none.
	Frequency uint32
}

// Station is a radio within range. Wireless drivers differ in what they
// measure, and a figure that one leaves out is zero.
type Station struct {
	MAC [6]byte
	// Addresses are the station's IPv6 link-local addresses that the kernel has resolved.
	Addresses []netip.Addr
	// Unpeered means that the station's 802.11s peer link is not established, so it takes no data.
	Unpeered bool

	Signal int // dBm
	// BitRate is that of frames sent to the station, and Throughput what rate
	// control expects them to achieve. Both are in Mbit/s.
	BitRate, Throughput float64
	// These count frames sent since the station appeared. They do not wrap.
	Packets, Retries, Failures uint64

	connected time.Duration
}

// widen continues the kernel's 32-bit counters from the same station's earlier reading.
func (s *Station) widen(earlier Station) {
	if s.connected >= earlier.connected {
		s.Packets = widened(earlier.Packets, s.Packets)
		s.Retries = widened(earlier.Retries, s.Retries)
		s.Failures = widened(earlier.Failures, s.Failures)
	}
}

// widened compares as serial numbers do (RFC 1982): a step back is a reset, not a wrap.
func widened(earlier, low uint64) uint64 {
	if step := int32(uint32(low) - uint32(earlier)); step >= 0 {
		return earlier + uint64(step)
	}
	return low
}
