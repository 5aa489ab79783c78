package settings

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/internal/wire"
)

// MaxUplinks is how many a router may have.
const MaxUplinks = 4

const (
	maxUplinkChecks  = 8
	maxInterfaceName = 15
	maxInterfaceCost = 100
)

// Check reports what is wrong with the local settings, by the flags that give them.
func (s *Settings) Check() error {
	if err := wire.CheckName(s.Name); err != nil {
		return fmt.Errorf("--name %q: %w", s.Name, err)
	}
	if _, err := wire.ParseLocation(s.Location); err != nil && s.Location != "" {
		return fmt.Errorf("--location: %w", err)
	}
	return errors.Join(s.checkInterfaces(), s.checkLinks(), s.checkPrefixes(), s.checkUplink(), s.checkMode(), s.checkController())
}

func (s *Settings) checkInterfaces() error {
	if len(s.Interfaces) == 0 || len(s.Interfaces) > wire.MaxInterfaces {
		return fmt.Errorf("give 1 to %d mesh interfaces with --interface", wire.MaxInterfaces)
	}
	names := slices.Concat(s.Interfaces, s.Uplinks, s.TrustedPorts)
	if s.Bridge != "" {
		names = append(names, s.Bridge)
	}
	for i, name := range names {
		if name == "" || name == "." || name == ".." || len(name) > maxInterfaceName || strings.ContainsAny(name, "/: \t\n") {
			return fmt.Errorf("%q cannot name an interface: use 1 to %d characters, with no slash, colon or space", name, maxInterfaceName)
		}
		if slices.Contains(names[:i], name) {
			return fmt.Errorf("interface %s is given twice; each may have one use", name)
		}
	}
	return nil
}

func (s *Settings) checkLinks() error {
	for name, cost := range s.InterfaceCosts {
		if !slices.Contains(s.Interfaces, name) {
			return fmt.Errorf("--interface-cost names %s, which is no --interface", name)
		}
		if !(cost >= 1 && cost <= maxInterfaceCost) {
			return fmt.Errorf("--interface-cost %s=%v is not between 1 and %d", name, cost, maxInterfaceCost)
		}
	}
	if len(s.Neighbours) > wire.MaxHeard {
		return fmt.Errorf("%d neighbours are too many; give at most %d", len(s.Neighbours), wire.MaxHeard)
	}
	for _, address := range s.Neighbours {
		if !LinkLocal.Contains(address.WithZone("")) {
			return fmt.Errorf("--neighbour %s is not a link-local IPv6 address; give each end of the link one, such as fe80::1/64", address)
		}
		if !slices.Contains(s.Interfaces, address.Zone()) {
			return fmt.Errorf("--neighbour %s must end in %% and the name of an --interface", address)
		}
	}
	return nil
}

func (s *Settings) checkPrefixes() error {
	if len(s.Prefixes) > wire.MaxPrefixes {
		return fmt.Errorf("%d prefixes are too many; use at most %d", len(s.Prefixes), wire.MaxPrefixes)
	}
	for i, p := range s.Prefixes {
		switch {
		case p != p.Masked():
			return fmt.Errorf("--prefix %s has host bits set; use %s", p, p.Masked())
		case !wire.Within(s.Ranges, p):
			return fmt.Errorf("--prefix %s is outside the mesh's ranges %v", p, s.Ranges)
		case slices.Contains(s.Prefixes[:i], p):
			return fmt.Errorf("--prefix %s is given twice", p)
		}
	}
	return nil
}

func (s *Settings) checkUplink() error {
	switch {
	case len(s.Uplinks) == 0 && (len(s.UplinkChecks) > 0 || s.UplinkCapacity != 0 || s.UplinkBackup):
		return errors.New("--uplink-check, --uplink-capacity and --uplink-backup need --uplink")
	case len(s.Uplinks) > MaxUplinks:
		return fmt.Errorf("%d uplinks are too many; use at most %d", len(s.Uplinks), MaxUplinks)
	case len(s.UplinkChecks) > maxUplinkChecks:
		return fmt.Errorf("%d uplink checks are too many; use at most %d", len(s.UplinkChecks), maxUplinkChecks)
	}
	return checkQuantity("--uplink-capacity", s.UplinkCapacity)
}

func (s *Settings) checkMode() error {
	switch {
	case s.Mode == wire.ModeRoute && s.Bridge != "":
		return errors.New("--bridge is for bridge mode, and the token is for route mode")
	case s.Mode == wire.ModeRoute && len(s.TrustedPorts) > 0:
		return errors.New("--trusted-port is for bridge mode, and the token is for route mode")
	case s.Mode == wire.ModeBridge && len(s.Prefixes) > 0:
		return errors.New("--prefix is for route mode, and the token is for bridge mode")
	}
	return checkQuantity("--bridge-cost", s.RelayCost)
}

func (s *Settings) checkController() error {
	if !s.IsPortal() && s.Observe {
		return errors.New("--observe needs --controller, for it makes no routes of its own")
	}
	for _, address := range s.Controllers {
		host, port, err := net.SplitHostPort(address)
		if number, _ := strconv.ParseUint(port, 10, 32); err != nil || host == "" || number == 0 || number > 65535 {
			return fmt.Errorf("--controller %q is not a host and a port, such as 192.0.2.1:%d", address, wire.ControllerPort)
		}
	}
	return nil
}

func checkQuantity(flag string, value float64) error {
	if value >= 0 && value <= wire.MaxQuantity {
		return nil
	}
	return fmt.Errorf("%s %v is not between 0 and %v", flag, value, wire.MaxQuantity)
}
