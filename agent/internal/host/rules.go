package host

import (
	"slices"

	"github.com/copse-mesh/copse/driver"
)

// Rules are the host's own routing rules for a family, in the order in which they are tried.
func (v *View) Rules(ipv6 bool) (rules []driver.HostRule) {
	for _, rule := range v.Named(Loopback).Rules {
		if rule.IPv6 == ipv6 {
			rules = append(rules, rule)
		}
	}
	return rules
}

// DefaultBy finds where a rule's table sends the Internet's packets. A route that refuses them is the loopback's.
func (v *View) DefaultBy(rule driver.HostRule) (device driver.Interface, found bool) {
	if rule.Table == 0 || rule.NoDefault {
		return device, false
	}
	_, name, found := v.bestDefaultIn(rule.Table, rule.IPv6)
	return v.Named(name), found
}

// IsLine reports whether an interface is an uplink or one of the mesh's, and so carries no VPN of the owner's.
func (v *View) IsLine(name string) bool {
	return v.IsGateway() && v.IsUplink(name) || slices.Contains(v.Interfaces, name)
}
