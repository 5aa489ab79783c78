package agentflags

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	maxUplinks       = 4
	maxUplinkChecks  = 8
	maxInterfaceName = 15
	maxInterfaceCost = 100
)

func checkName(o *Options, _ Mesh) error {
	if err := wire.CheckName(o.Name); err != nil {
		return fmt.Errorf("--name %q: %w", o.Name, err)
	}
	return nil
}

func checkLocation(o *Options, _ Mesh) error {
	if _, err := wire.ParseLocation(o.Location); err != nil && o.Location != "" {
		return fmt.Errorf("--location: %w", err)
	}
	return nil
}

func checkInterfaces(names ...string) error {
	for i, name := range names {
		if name == "" || name == "." || name == ".." || len(name) > maxInterfaceName || strings.ContainsAny(name, "/: \t\n") {
			return fmt.Errorf("%q cannot name an interface: use 1 to %d characters, with no slash, colon or space", name, maxInterfaceName)
		}
		if slices.Contains(names[:i], name) {
			return fmt.Errorf("interface %s is given twice", name)
		}
	}
	return nil
}

func checkMeshInterfaces(o *Options, _ Mesh) error {
	if len(o.Interfaces) == 0 || len(o.Interfaces) > wire.MaxInterfaces {
		return fmt.Errorf("give 1 to %d mesh interfaces with --interface", wire.MaxInterfaces)
	}
	return checkInterfaces(o.Interfaces...)
}

func checkInterfaceCosts(o *Options, _ Mesh) error {
	for name, cost := range o.InterfaceCosts {
		if !(cost >= 1 && cost <= maxInterfaceCost) {
			return fmt.Errorf("--interface-cost %s=%v is not between 1 and %d", name, cost, maxInterfaceCost)
		}
		if err := checkInterfaces(name); err != nil {
			return err
		}
	}
	return nil
}

func checkNeighbours(o *Options, _ Mesh) error {
	for _, address := range o.Neighbours {
		if !address.Is6() || [8]byte(address.AsSlice()) != [8]byte{0xfe, 0x80} {
			return fmt.Errorf("--neighbour %s is not a link-local IPv6 address; give each end of the link one, such as fe80::1/64", address)
		}
		if address.Zone() == "" {
			return fmt.Errorf("--neighbour %s must end in %% and the name of an --interface", address)
		}
	}
	return atMost("neighbours", len(o.Neighbours), wire.MaxHeard)
}

func checkPrefixes(o *Options, mesh Mesh) error {
	for i, p := range o.Prefixes {
		switch {
		case p != p.Masked():
			return fmt.Errorf("--prefix %s has host bits set; use %s", p, p.Masked())
		case !wire.Within(mesh.Ranges, p):
			return fmt.Errorf("--prefix %s is outside the mesh's ranges %v", p, mesh.Ranges)
		case slices.Contains(o.Prefixes[:i], p):
			return fmt.Errorf("--prefix %s is given twice", p)
		}
	}
	return atMost("prefixes", len(o.Prefixes), wire.MaxPrefixes)
}

func checkGatewayAddresses(o *Options, _ Mesh) error {
	for i, p := range o.GatewayAddresses {
		switch address := p.Addr(); {
		case address.Is4In6() || !address.IsGlobalUnicast() && (address.Is4() || !address.IsLinkLocalUnicast()):
			return fmt.Errorf("--gateway-address %s cannot be a router's", p)
		case p == p.Masked() || p.Bits() == 0 || address.Is4() && !p.Contains(address.Next()):
			return fmt.Errorf("--gateway-address %s must be a host's address with the length of the clients' network, such as 10.9.0.1/16", p)
		case slices.ContainsFunc(o.GatewayAddresses[:i], func(other netip.Prefix) bool { return other.Addr() == address }):
			return fmt.Errorf("--gateway-address %s is given twice", address)
		}
	}
	return atMost("gateway addresses", len(o.GatewayAddresses), wire.MaxRanges)
}

func checkLANs(names []string) error {
	if slices.Contains(names, "lo") {
		return errors.New("lo has no clients, so it cannot be a LAN")
	}
	return errors.Join(checkInterfaces(names...), atMost("LANs", len(names), wire.MaxLANs))
}

func checkHook(o *Options, _ Mesh) error {
	if o.Hook != "" && o.Hook[0] != '/' {
		return fmt.Errorf("--hook %q is not an absolute path; no shell runs it, so it can have no arguments either", o.Hook)
	}
	return nil
}

func checkUplinks(o *Options, _ Mesh) error {
	if o.Uplink == "" {
		return nil
	}
	return errors.Join(checkInterfaces(append([]string{o.Uplink}, o.OtherUplinks...)...), atMost("uplinks", 1+len(o.OtherUplinks), maxUplinks))
}

func checkBridge(o *Options, _ Mesh) error {
	if o.Bridge == "" {
		return nil
	}
	return checkInterfaces(o.Bridge)
}

func checkSegments(o *Options, _ Mesh) error {
	for i, segment := range o.Segments {
		name, bridge, found := strings.Cut(segment, "=")
		if !found {
			return fmt.Errorf("--segment %q is not a name and a bridge, such as guests=br-guest", segment)
		}
		if err := cmp.Or(wire.CheckSegmentName(name), checkInterfaces(bridge)); err != nil {
			return fmt.Errorf("--segment: %w", err)
		}
		for _, earlier := range o.Segments[:i] {
			switch otherName, otherBridge, _ := strings.Cut(earlier, "="); {
			case otherName == name:
				return fmt.Errorf("--segment %s is given twice, with bridges %s and %s", name, otherBridge, bridge)
			case otherBridge == bridge:
				return fmt.Errorf("bridge %s is given twice, for --segment %s and %s; each needs its own", bridge, otherName, name)
			}
		}
	}
	return atMost("segments", len(o.Segments), wire.MaxSegments)
}

func checkControllers(o *Options, _ Mesh) error {
	if o.Controller == "" {
		return nil
	}
	for _, address := range append([]string{o.Controller}, o.OtherControllers...) {
		host, port, err := net.SplitHostPort(address)
		if number, _ := strconv.ParseUint(port, 10, 32); err != nil || host == "" || number == 0 || number > 65535 {
			return fmt.Errorf("--controller %q is not a host and a port, such as 192.0.2.1:%d", address, wire.ControllerPort)
		}
	}
	return nil
}

func checkLogLevel(o *Options, _ Mesh) error {
	if o.LogLevel != "" && (level{new(word)}).set(o.LogLevel) != nil {
		return fmt.Errorf("--log-level %q is none of debug, info, warn and error", o.LogLevel)
	}
	return nil
}

func checkQuantity(flag string, value float64) error {
	if value >= 0 && value <= wire.MaxQuantity {
		return nil
	}
	return fmt.Errorf("%s %v is not between 0 and %v", flag, value, wire.MaxQuantity)
}

func atMost(what string, count, limit int) error {
	if count > limit {
		return fmt.Errorf("%d %s are too many; use at most %d", count, what, limit)
	}
	return nil
}
