// Package settings is all that an agent has been told: by its flags, by the mesh's token, and by a rotation since.
package settings

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// LinkLocal holds the addresses by which neighbours know each other.
var LinkLocal = netip.MustParsePrefix("fe80::/64")

// Settings are never changed once shared. A change makes a copy with the next version, so any goroutine may hold one.
type Settings struct {
	Version uint64
	Identity
	Local
	// Ranges hold every router's prefixes. A rotation may change them.
	Ranges []netip.Prefix

	// Assigned is from the controller. [Settings.Next] works it into Name and Prefixes, and keeps the operator's in OwnName and Typed.
	wire.Assigned
	OwnName string
	Typed   []netip.Prefix
	// Held has the LANs and then the GuestLANs, each with the networks that it has been given.
	Held []wire.LAN
	// GuestsShut means that the kernel cannot fence guests in, so their networks are not used.
	GuestsShut bool
}

// Identity is fixed for the life of an agent.
type Identity struct {
	// ID is zero in a check of a router, which reads no key.
	ID   wire.NodeID
	Mode wire.Mode
	// Network holds the routers' own addresses, and Address is this one's.
	Network netip.Prefix
	Address netip.Addr
	// Observe reports neighbours, and changes nothing.
	Observe bool
}

// Local are the operator's choices for one router. Any of them may change while its agent runs.
type Local struct {
	Name string
	// Location is a latitude and a longitude, or empty.
	Location string
	Prefixes []netip.Prefix
	// Withheld are further prefixes, which wait for a range that holds them.
	Withheld []netip.Prefix
	// LANs and GuestLANs are interfaces that want networks from the controller.
	LANs, GuestLANs []string

	Interfaces     []string
	InterfaceCosts map[string]float64
	// Neighbours have their interfaces as zones.
	Neighbours  []netip.Addr
	LinkFigures string

	// Uplinks serve in the order of their routes' metrics.
	Uplinks []string
	// UplinkBackup means that they serve only while no other gateway works.
	UplinkBackup   bool
	UplinkChecks   []netip.Addr
	UplinkCapacity float64
	GuardsUplink   bool

	Bridge string
	// MakesBridge means that the operator named no bridge, so the agent has its own.
	MakesBridge bool
	Segments    []Segment
	NeverRelay  bool
	RelayCost   float64
	// GuardsClients keeps the hosts on all but the TrustedPorts from posing as the network.
	GuardsClients bool
	TrustedPorts  []string
	// LocalMulticast keeps the clients' service discovery on this router.
	LocalMulticast bool
	// GatewayAddresses are those that the gateways share, each with the length of its network.
	GatewayAddresses []netip.Prefix

	// Controllers make the router a portal.
	Controllers []string
	LogLevel    string
	// Devices are all the interfaces that the rest name, but for any that the agent makes.
	Devices []string
}

// Next returns the following version, with a change, which sees the name and the prefixes as the operator gave them.
func (s *Settings) Next(change func(*Settings)) *Settings {
	next := *s
	next.Version++
	next.unassign()
	change(&next)
	next.assign()
	return &next
}

// IsPortal reports whether the router has the controller's address.
func (s *Settings) IsPortal() bool { return len(s.Controllers) > 0 }

// IsUplink reports whether an interface is one, serving or not.
func (s *Settings) IsUplink(name string) bool { return slices.Contains(s.Uplinks, name) }

// Bridges reports whether the agent has a part in the clients' segment.
func (s *Settings) Bridges() bool { return s.Mode == wire.ModeBridge && !s.Observe }

// Guards reports whether a port of the clients' bridge is guarded.
func (s *Settings) Guards(port string) bool {
	return s.GuardsClients && !slices.Contains(s.TrustedPorts, port)
}

// UserRanges are those that the mesh routes for its users. Bridge mode routes none.
func (s *Settings) UserRanges() []netip.Prefix {
	if s.Mode == wire.ModeBridge {
		return nil
	}
	return s.Ranges
}

// Routed are all the destinations that the mesh routes.
func (s *Settings) Routed() []netip.Prefix {
	return append([]netip.Prefix{s.Network}, s.UserRanges()...)
}

// InMesh reports whether an address is a router's own, or lies in the ranges.
func (s *Settings) InMesh(address netip.Addr) bool {
	return s.Network.Contains(address) || slices.ContainsFunc(s.Carried(), func(span netip.Prefix) bool { return span.Contains(address) })
}

// Serves reports whether users' packets of a family are routed.
func (s *Settings) Serves(ipv6 bool) bool {
	return slices.ContainsFunc(s.UserRanges(), func(span netip.Prefix) bool { return span.Addr().Is6() == ipv6 })
}

// NeedsNAT reports whether a gateway is taken to translate an address, so that no other gateway can take over its connections.
func NeedsNAT(address netip.Addr) bool { return address.Is4() || address.IsPrivate() }

// Steers reports whether the mesh has connections that must stay with their gateways.
func (s *Settings) Steers() bool {
	return slices.ContainsFunc(s.UserRanges(), func(span netip.Prefix) bool { return NeedsNAT(span.Addr()) })
}

// SpareLinkLocal is lent to a mesh interface that has no link-local address.
func (id Identity) SpareLinkLocal() netip.Addr { return wire.NodeAddress(LinkLocal, id.ID) }

// Owns reports whether an address is one that an agent installs.
func (id Identity) Owns(address netip.Addr) bool {
	return id.Network.Contains(address) || address == id.SpareLinkLocal() || address == id.SpareLinkLocal4()
}
