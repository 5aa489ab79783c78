package agent

import (
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/wire"
)

func soundConfig(t *testing.T) Config {
	dir := t.TempDir()
	token := wire.Token{Controller: wire.NewPrivateKey().Public(), Mode: wire.ModeRoute, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}
	config := Config{TokenFile: filepath.Join(dir, "token"), StateDir: filepath.Join(dir, "state"), Name: "a", Interfaces: []string{"mesh0"}}
	if err := wire.WriteSecret(config.TokenFile, token.Encode()); err != nil {
		t.Fatal(err)
	}
	return config
}

func TestBadSettingsAreRefusedByName(t *testing.T) {
	prefix := func(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }
	for want, spoil := range map[string]func(*Config){
		"--token-file":                      func(c *Config) { c.TokenFile = "" },
		"--state-dir":                       func(c *Config) { c.StateDir = "" },
		"--interface":                       func(c *Config) { c.Interfaces = nil },
		`"../all" cannot name an interface`: func(c *Config) { c.Interfaces = []string{"../all"} },
		"mesh0 is given twice":              func(c *Config) { c.Uplink = "mesh0" },
		"use 10.64.1.0/24":                  func(c *Config) { c.Prefixes = prefix("10.64.1.1/24") },
		"outside the mesh's ranges":         func(c *Config) { c.Prefixes = prefix("192.168.1.0/24") },
		"need --uplink":                     func(c *Config) { c.UplinkCapacity = 5 },
		"--bridge-cost NaN":                 func(c *Config) { c.BridgeCost = math.NaN() },
		"--bridge is for bridge mode":       func(c *Config) { c.Bridge = "br0" },
		"not a host and a port":             func(c *Config) { c.Controller = "192.0.2.1" },
		"--location":                        func(c *Config) { c.Location = "NaN,0" },
		"--name":                            func(c *Config) { c.Name = strings.Repeat("x", 65) },
	} {
		config := soundConfig(t)
		spoil(&config)
		if _, _, err := identify(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}

func TestTheKeyIsMadeOnceAndNeverReplaced(t *testing.T) {
	config := soundConfig(t)
	first, firstRun, err := identify(config)
	if err != nil {
		t.Fatal(err)
	}
	second, secondRun, err := identify(config)
	if err != nil || second.ID != first.ID || secondRun.Boot == firstRun.Boot {
		t.Errorf("two runs are %v, %v and %v, %v: %v", first.ID, firstRun.Boot, second.ID, secondRun.Boot, err)
	}
	if err := os.WriteFile(filepath.Join(config.StateDir, "key"), []byte("torn"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, _, err := identify(config); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("a damaged key: %v", err)
	}
}
