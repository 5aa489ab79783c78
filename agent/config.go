package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	maxUplinkChecks  = 8
	maxInterfaceName = 15
	maxInterfaceCost = 100
	defaultBridge    = "br-copse"
)

// Config is an agent's settings. Each field is a flag of copse-agent.
type Config struct {
	TokenFile string
	// StateDir holds the agent's key and a rotated mesh key, which are all that it writes.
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

	// Uplink makes the router a gateway while that interface passes its check.
	Uplink string
	// UplinkChecks are pinged through the uplink; by default, its own router is.
	UplinkChecks []netip.Addr
	// UplinkCapacity is in Mbit/s; zero is unknown.
	UplinkCapacity float64
	// GuardUplink keeps the mesh's users out of the private networks behind the uplink. Without an uplink it does nothing.
	GuardUplink bool

	// Bridge is the clients' bridge, in bridge mode. It is never created. If none is named, the agent makes br-copse.
	Bridge      string
	NeverBridge bool
	// BridgeCost is the price of making this router an active bridge; zero leaves it to the controller.
	BridgeCost float64

	// Controller, as host and port, makes the router a portal.
	Controller string
	// OtherControllers are further addresses, any of which may be the active controller's.
	OtherControllers []string
	// Observe reports neighbours to the controller, and changes nothing.
	Observe bool

	// Logger defaults to [slog.Default].
	Logger *slog.Logger
}

// Check reports why [Run] would refuse the settings, the token or the key. It changes nothing.
func (c Config) Check() error {
	token, err := c.readToken()
	if err != nil {
		return err
	}
	if _, err := c.complete(token); err != nil {
		return err
	}
	if _, err := readKey(c.StateDir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (c Config) readToken() (wire.Token, error) {
	if c.TokenFile == "" {
		return wire.Token{}, errors.New("give the mesh's token with --token-file; `copse init` writes one")
	}
	token, err := wire.ReadToken(c.TokenFile)
	if err != nil || c.StateDir == "" {
		return token, err
	}
	return latestToken(token, c.StateDir), nil
}

// complete fills in the defaults, and checks the settings against the mesh's token.
func (c Config) complete(token wire.Token) (Config, error) {
	if c.Logger == nil {
		c.Logger = slog.Default()
	}
	if c.Name == "" {
		c.Name, _ = os.Hostname() // an empty name is refused below
	}
	if c.Bridge == "" && token.Mode == wire.ModeBridge {
		c.Bridge = defaultBridge
	}
	if err := wire.CheckName(c.Name); err != nil {
		return c, fmt.Errorf("--name %q: %w", c.Name, err)
	}
	if _, err := wire.ParseLocation(c.Location); err != nil && c.Location != "" {
		return c, fmt.Errorf("--location: %w", err)
	}
	return c, errors.Join(c.checkInterfaces(), c.checkLinks(), c.checkPrefixes(token), c.checkUplink(), c.checkMode(token.Mode), c.checkController())
}

func (c Config) checkInterfaces() error {
	if len(c.Interfaces) == 0 || len(c.Interfaces) > wire.MaxInterfaces {
		return fmt.Errorf("give 1 to %d mesh interfaces with --interface", wire.MaxInterfaces)
	}
	names := slices.Clone(c.Interfaces)
	for _, optional := range []string{c.Uplink, c.Bridge} {
		if optional != "" {
			names = append(names, optional)
		}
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

func (c Config) checkLinks() error {
	for name, cost := range c.InterfaceCosts {
		if !slices.Contains(c.Interfaces, name) {
			return fmt.Errorf("--interface-cost names %s, which is no --interface", name)
		}
		if !(cost >= 1 && cost <= maxInterfaceCost) {
			return fmt.Errorf("--interface-cost %s=%v is not between 1 and %d", name, cost, maxInterfaceCost)
		}
	}
	if len(c.Neighbours) > wire.MaxHeard {
		return fmt.Errorf("%d neighbours are too many; give at most %d", len(c.Neighbours), wire.MaxHeard)
	}
	for _, address := range c.Neighbours {
		if !policy.LinkLocal.Contains(address.WithZone("")) {
			return fmt.Errorf("--neighbour %s is not a link-local IPv6 address; give each end of the link one, such as fe80::1/64", address)
		}
		if !slices.Contains(c.Interfaces, address.Zone()) {
			return fmt.Errorf("--neighbour %s must end in %% and the name of an --interface", address)
		}
	}
	return nil
}

func (c Config) checkPrefixes(token wire.Token) error {
	if len(c.Prefixes) > wire.MaxPrefixes {
		return fmt.Errorf("%d prefixes are too many; use at most %d", len(c.Prefixes), wire.MaxPrefixes)
	}
	for i, p := range c.Prefixes {
		switch {
		case p != p.Masked():
			return fmt.Errorf("--prefix %s has host bits set; use %s", p, p.Masked())
		case !wire.Within(token.Ranges, p):
			return fmt.Errorf("--prefix %s is outside the mesh's ranges %v", p, token.Ranges)
		case slices.Contains(c.Prefixes[:i], p):
			return fmt.Errorf("--prefix %s is given twice", p)
		}
	}
	return nil
}

func (c Config) checkUplink() error {
	switch {
	case c.Uplink == "" && (len(c.UplinkChecks) > 0 || c.UplinkCapacity != 0):
		return errors.New("--uplink-check and --uplink-capacity need --uplink")
	case len(c.UplinkChecks) > maxUplinkChecks:
		return fmt.Errorf("%d uplink checks are too many; use at most %d", len(c.UplinkChecks), maxUplinkChecks)
	}
	return checkQuantity("--uplink-capacity", c.UplinkCapacity)
}

func (c Config) checkMode(mode wire.Mode) error {
	switch {
	case mode == wire.ModeRoute && c.Bridge != "":
		return errors.New("--bridge is for bridge mode, and the token is for route mode")
	case mode == wire.ModeBridge && len(c.Prefixes) > 0:
		return errors.New("--prefix is for route mode, and the token is for bridge mode")
	}
	return checkQuantity("--bridge-cost", c.BridgeCost)
}

func (c Config) controllers() []string {
	if c.Controller == "" {
		return nil
	}
	return append([]string{c.Controller}, c.OtherControllers...)
}

func (c Config) checkController() error {
	switch {
	case c.Controller == "" && len(c.OtherControllers) > 0:
		return errors.New("OtherControllers needs Controller")
	case c.Controller == "" && c.Observe:
		return errors.New("--observe needs --controller, for it makes no routes of its own")
	}
	for _, address := range c.controllers() {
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

func keyPath(dir string) string { return filepath.Join(dir, "key") }

func readKey(dir string) (wire.PrivateKey, error) {
	if dir == "" {
		return wire.PrivateKey{}, errors.New("give a folder for this router's key with --state-dir")
	}
	return wire.ReadKey(keyPath(dir))
}

// loadKey reads the agent's key, or makes it on the first run.
func loadKey(dir string) (wire.PrivateKey, error) {
	key, err := readKey(dir)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	key = wire.NewPrivateKey()
	if err = os.MkdirAll(dir, 0o700); err == nil {
		err = wire.WriteKey(keyPath(dir), key)
	}
	if err != nil {
		return key, fmt.Errorf("store this router's key: %w", err)
	}
	return key, nil
}
