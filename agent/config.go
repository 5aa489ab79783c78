package agent

import (
	"errors"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/internal/agentflags"
	"github.com/copse-mesh/copse/internal/wire"
)

const defaultBridge = "br-copse"

// Config is an agent's settings. Each field is a flag of copse-agent.
type Config struct {
	TokenFile string
	// StateDir holds the agent's key, and what the controller has given it.
	StateDir string
	// Name is what the operator sees. It defaults to the host's name.
	Name string
	// Location is the router's latitude and longitude, such as "52.52,13.405", for maps.
	Location string
	// Interfaces are those that reach other mesh routers. They need not exist yet.
	Interfaces []string
	// InterfaceCosts gives, by interface, the cost of a link that loses nothing. It overrides rates and round trips.
	InterfaceCosts map[string]float64
	// Neighbours are greeted by unicast. Each is a link-local address, with its interface as the zone.
	Neighbours []netip.Addr
	// LinkFigures is a JSON file, kept fresh by another program, with what a radio that is not nl80211 knows of its neighbours.
	LinkFigures string
	// Prefixes are the networks behind this router, in route mode.
	Prefixes []netip.Prefix
	// LANs are interfaces with clients, in route mode. The controller gives each a /24, and a /64 of each IPv6 range.
	LANs []string
	// GuestLANs are the same, for clients that may reach only the Internet.
	GuestLANs []string
	// Hook is the absolute path of a program. It is given the name and the networks as JSON, at the start and at each change.
	Hook string

	// Uplink makes the router a gateway while that interface passes its check.
	Uplink string
	// OtherUplinks are further lines. Of those that work, the one whose default route has the lowest metric serves.
	OtherUplinks []string
	// UplinkBackup makes the router a gateway only while no other works, and spares its lines meanwhile.
	UplinkBackup bool
	// UplinkChecks are probed through each uplink; by default, its own router is.
	UplinkChecks []netip.Addr
	// UplinkCapacity is in Mbit/s; zero is unknown.
	UplinkCapacity float64
	// GuardUplink keeps the mesh's users out of the private networks behind the uplink. Without an uplink it does nothing.
	GuardUplink bool

	// Bridge is the clients' bridge, in bridge mode. It is never created. If none is named, the agent makes br-copse.
	Bridge string
	// Segments are further ones, each as NAME=BRIDGE. They share the backbone, and nothing else. Their bridges are never created.
	Segments    []string
	NeverBridge bool
	// BridgeCost is the price of making this router a relay; zero leaves it to the controller.
	BridgeCost float64
	// GuardClients stops DHCP answers, router advertisements, redirects and claims to a gateway's address
	// from every port of the bridge but the TrustedPorts. In route mode it does nothing.
	GuardClients bool
	TrustedPorts []string
	// LocalMulticast keeps the clients' mDNS, SSDP and their like on this router. In route mode it does nothing.
	LocalMulticast bool
	// GatewayAddresses are the clients' router, in bridge mode. Each has the length of its network. With them, an Uplink makes the router a gateway.
	GatewayAddresses []netip.Prefix

	// Controller, as host and port, makes the router a portal.
	Controller string
	// OtherControllers are further addresses, any of which may be the active controller's.
	OtherControllers []string
	// Observe reports neighbours to the controller, and changes nothing.
	Observe bool
	// NoRemoteSettings refuses all that `copse node set` sends.
	NoRemoteSettings bool

	// LogLevel is the least that is passed to the logger: debug, info, warn or error. By default all is.
	LogLevel string
	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

// Check reports why [Run] would refuse the settings, the token or the key, or withhold a prefix. It changes nothing.
func (c Config) Check() error {
	if _, _, err := c.read(false); err != nil {
		return err
	}
	if _, err := readKey(c.StateDir); !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, wire.ErrDamaged) {
		return err
	}
	return nil
}

// read returns the mesh's latest token, and checked settings that lack the router's id.
// If the ranges may be out of date, a prefix outside them is withheld, and not refused.
func (c Config) read(rangesMayLag bool) (wire.Token, *settings.Settings, error) {
	if c.TokenFile == "" {
		return wire.Token{}, nil, errors.New("give the mesh's token with --token-file; `copse init` writes one")
	}
	token, err := wire.ReadToken(c.TokenFile)
	if err != nil {
		return token, nil, err
	}
	if c.StateDir != "" {
		token = latestToken(token, c.StateDir)
	}
	s := &settings.Settings{Identity: settings.Identity{Mode: token.Mode, Network: token.Network(), Observe: c.Observe}}
	mesh := agentflags.Mesh{Mode: token.Mode, Ranges: token.Ranges}
	if rangesMayLag {
		mesh.Ranges = slices.Concat(mesh.Ranges, c.Prefixes)
	}
	if s.Local, err = c.checked(mesh); err == nil {
		err = s.Check()
	}
	s.SetRanges(token.Ranges)
	return token, s, err
}

// checked returns the local settings, and what is wrong with each flag by itself.
func (c Config) checked(mesh agentflags.Mesh) (settings.Local, error) {
	if c.Name == "" {
		c.Name, _ = os.Hostname() // the check refuses an empty name
	}
	switch {
	case c.Controller == "" && len(c.OtherControllers) > 0:
		return settings.Local{}, errors.New("OtherControllers needs Controller")
	case c.Uplink == "" && len(c.OtherUplinks) > 0:
		return settings.Local{}, errors.New("OtherUplinks needs Uplink")
	}
	return c.local(mesh.Mode), agentflags.Config(c).Check(mesh)
}

// local fills in the defaults.
func (c Config) local(mode wire.Mode) settings.Local {
	l := settings.Local{
		Name: c.Name, Location: c.Location, Prefixes: c.Prefixes, LANs: c.LANs, GuestLANs: c.GuestLANs, LogLevel: c.LogLevel, Devices: agentflags.Config(c).Devices(),
		Interfaces: c.Interfaces, InterfaceCosts: c.InterfaceCosts, Neighbours: c.Neighbours, LinkFigures: c.LinkFigures,
		UplinkBackup: c.UplinkBackup, UplinkChecks: c.UplinkChecks, UplinkCapacity: c.UplinkCapacity, GuardsUplink: c.GuardUplink,
		Bridge: c.Bridge, NeverRelay: c.NeverBridge, RelayCost: c.BridgeCost, GuardsClients: c.GuardClients, TrustedPorts: c.TrustedPorts,
		LocalMulticast:   c.LocalMulticast,
		GatewayAddresses: c.GatewayAddresses,
	}
	for _, segment := range c.Segments {
		name, bridge, _ := strings.Cut(segment, "=")
		l.Segments = append(l.Segments, settings.Segment{Name: name, Bridge: bridge})
	}
	if l.Bridge == "" && mode == wire.ModeBridge {
		l.Bridge, l.MakesBridge = defaultBridge, true
	}
	if c.Uplink != "" {
		l.Uplinks = append([]string{c.Uplink}, c.OtherUplinks...)
	}
	if c.Controller != "" {
		l.Controllers = append([]string{c.Controller}, c.OtherControllers...)
	}
	return l
}
