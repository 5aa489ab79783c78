package imagecmd

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	defaultGatewayAddress = "10.64.0.1/16"

	maxInterfaceName = 15
	maxDNS           = 8 // as many as an agent takes for --uplink-check
)

// settings are what the first boot reads, by name. A list is its words, and a switch is 1 or missing.
type settings map[string]string

func (s settings) add(name string, word string) {
	if !slices.Contains(strings.Fields(s[name]), word) {
		s[name] = strings.TrimSpace(s[name] + " " + word)
	}
}

func (s settings) uci() []byte {
	text := []byte("config image 'image'\n")
	for _, name := range slices.Sorted(maps.Keys(s)) {
		if s[name] != "" {
			text = fmt.Appendf(text, "\toption %s %s\n", name, quote(s[name]))
		}
	}
	return text
}

// settings checks the flags. A slip here would be in every router, and is hard to take back.
func (o *options) settings(token wire.Token) (settings, error) {
	s := settings{"mode": string(token.Mode), "mesh": token.Network().Addr().String()}
	uniqueLocal := slices.ContainsFunc(token.Ranges, func(r netip.Prefix) bool { return r.Addr().Is6() && r.Addr().IsPrivate() })
	for name, on := range map[string]bool{"gateways": o.gateways, "with_controller": o.withController, "nat6": uniqueLocal} {
		if on {
			s[name] = "1"
		}
	}
	return s, errors.Join(o.checkMode(token), o.addGatewayAddress(s, token), o.addRadio(s, token), o.addPorts(s), o.addDNS(s, token), o.addControllers(s, token))
}

func (o *options) checkMode(token wire.Token) error {
	switch {
	case token.Mode == wire.ModeBridge && o.guests.ssid != "":
		return errors.New("--guest-ssid is for route mode, and the token is for bridge mode")
	case token.Mode == wire.ModeRoute && len(o.trustedPorts) > 0:
		return errors.New("--trusted-port is for bridge mode, and the token is for route mode")
	case o.gatewayAddress != "" && (token.Mode == wire.ModeRoute || !o.gateways):
		return errors.New("--gateway-address needs --gateways, and a token for bridge mode")
	}
	return nil
}

func (o *options) addGatewayAddress(s settings, token wire.Token) error {
	if token.Mode != wire.ModeBridge || !o.gateways {
		return nil
	}
	shared, err := netip.ParsePrefix(cmp.Or(o.gatewayAddress, defaultGatewayAddress))
	if err != nil || !shared.Addr().Is4() || !shared.Addr().IsGlobalUnicast() || shared.Bits() != 16 || shared.Addr() != shared.Masked().Addr().Next() {
		return fmt.Errorf("--gateway-address %q: use the first address of a /16, such as %s, of which each gateway draws a pool", o.gatewayAddress, defaultGatewayAddress)
	}
	s["gateway_address"] = shared.String()
	return nil
}

func (o *options) addPorts(s settings) error {
	uses := map[string][]string{"mesh-port": o.meshPorts, "trusted-port": o.trustedPorts}
	if o.wanPort != "" {
		uses["wan-port"] = []string{o.wanPort}
	}
	taken := map[string]string{}
	for _, flag := range slices.Sorted(maps.Keys(uses)) {
		for _, port := range uses[flag] {
			if !madeOf(port, "._-") || len(port) > maxInterfaceName || !madeOf(port[:1], "") || strings.HasPrefix(port, "br-") || port == "lo" {
				return fmt.Errorf("--%s %q is not an Ethernet port, such as lan4 or eth1", flag, port)
			}
			if other := cmp.Or(taken[port], flag); other != flag {
				return fmt.Errorf("%s is a --%s and a --%s; each may have one use", port, other, flag)
			}
			taken[port] = flag
			s.add(strings.ReplaceAll(flag, "-", "_"), port)
		}
	}
	return nil
}

func (o *options) addDNS(s settings, token wire.Token) error {
	if len(o.dns) == 0 || len(o.dns) > maxDNS {
		return fmt.Errorf("give 1 to %d servers with --dns", maxDNS)
	}
	for _, text := range o.dns {
		address, err := netip.ParseAddr(text)
		if address = address.Unmap(); err != nil || !address.IsGlobalUnicast() || address.Zone() != "" {
			return fmt.Errorf("--dns %q is not a server's address, such as 9.9.9.9", text)
		}
		if address.IsPrivate() && !inMesh(token, address) && token.Mode == wire.ModeRoute {
			return fmt.Errorf("--dns %s is in a private network, which gateways close to the mesh; use a public server, or one in %v", address, token.Ranges)
		}
		s.add("dns", address.String())
		if o.gateways && !address.IsPrivate() && !inMesh(token, address) {
			s.add("uplink_check", address.String())
		}
	}
	return nil
}

func (o *options) addControllers(s settings, token wire.Token) error {
	for _, text := range o.controllers {
		host, port, err := net.SplitHostPort(text)
		if err != nil {
			host, port = strings.Trim(text, "[]"), strconv.Itoa(wire.ControllerPort)
		}
		address, err := netip.ParseAddr(host)
		named := err != nil
		if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || named && !isHostName(host) {
			return fmt.Errorf("--controller %q is not a host, or a host and a port, such as 192.168.1.20:%d", text, wire.ControllerPort)
		}
		if host == "localhost" || !named && (!address.IsGlobalUnicast() || address.Zone() != "" || inMesh(token, address)) {
			return fmt.Errorf("--controller %s cannot be reached through a WAN port; give its address there, or put it on a router with --with-controller", host)
		}
		s.add("controller", net.JoinHostPort(host, port))
		if named {
			s.add("controller_name", host)
		}
	}
	return nil
}

func isHostName(host string) bool {
	badLabel := func(label string) bool { return !madeOf(label, "-") || label != strings.Trim(label, "-") }
	return strings.Trim(host, "0123456789.") != "" && !slices.ContainsFunc(strings.Split(strings.TrimSuffix(host, "."), "."), badLabel)
}
