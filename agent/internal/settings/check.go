package settings

import (
	"errors"
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// Check reports local settings that do not fit each other, by the flags that give them. The table of flags checks each by itself.
func (s *Settings) Check() error {
	return errors.Join(s.checkInterfaces(), s.checkLANs(), s.checkLinks(), s.checkUplink(), s.checkController())
}

func (s *Settings) checkInterfaces() error {
	names := slices.Concat(s.Interfaces, s.Uplinks, s.LANs, s.GuestLANs, s.TrustedPorts)
	if s.Bridge != "" {
		names = append(names, s.Bridge)
	}
	for _, segment := range s.Segments {
		if segment.Bridge == s.Bridge {
			return fmt.Errorf("bridge %s is given twice, for the main segment and for --segment %s; each needs its own", s.Bridge, segment.Name)
		}
		names = append(names, segment.Bridge)
	}
	for i, name := range names {
		if slices.Contains(names[:i], name) {
			return fmt.Errorf("interface %s is given twice; each may have one use", name)
		}
	}
	return nil
}

func (s *Settings) checkLANs() error {
	switch lans := len(s.LANs) + len(s.GuestLANs); {
	case lans > wire.MaxLANs:
		return fmt.Errorf("%d LANs are too many; use --lan and --guest-lan at most %d times together", lans, wire.MaxLANs)
	case lans > 0 && s.Observe:
		return errors.New("--observe changes nothing, so it cannot have --lan or --guest-lan")
	}
	return nil
}

func (s *Settings) checkLinks() error {
	for name := range s.InterfaceCosts {
		if !slices.Contains(s.Interfaces, name) {
			return fmt.Errorf("--interface-cost names %s, which is no --interface", name)
		}
	}
	for _, address := range s.Neighbours {
		if !slices.Contains(s.Interfaces, address.Zone()) {
			return fmt.Errorf("--neighbour %s must end in %% and the name of an --interface", address)
		}
	}
	return nil
}

func (s *Settings) checkUplink() error {
	if len(s.Uplinks) == 0 && (len(s.UplinkChecks) > 0 || s.UplinkCapacity != 0 || s.UplinkBackup) {
		return errors.New("--uplink-check, --uplink-capacity and --uplink-backup need --uplink")
	}
	return nil
}

func (s *Settings) checkController() error {
	if !s.IsPortal() && s.Observe {
		return errors.New("--observe needs --controller, for it makes no routes of its own")
	}
	return nil
}
