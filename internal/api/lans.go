package api

import "net/netip"

// LAN is an interface that a router has named with --lan or --guest-lan.
type LAN struct {
	Interface string `json:"interface"`
	Guest     bool   `json:"guest,omitempty"`
	// Networks are those that it has been given.
	Networks []netip.Prefix `json:"networks"`
}
