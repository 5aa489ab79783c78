package agent

import (
	"errors"
	"log/slog"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/wire"
)

func quiet(slog.Level, string, ...string) {}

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
		if _, _, err := identify(config, quiet); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}

func TestBadSegmentsAreRefusedByName(t *testing.T) {
	config := soundConfig(t)
	config.Segments = []string{"guests=br1"}
	if err := config.Check(); err == nil || !strings.Contains(err.Error(), "--segment is for bridge mode") {
		t.Errorf("in route mode: %v", err)
	}
	token := wire.Token{Controller: wire.NewPrivateKey().Public(), Mode: wire.ModeBridge, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}
	config.TokenFile, config.Bridge = filepath.Join(t.TempDir(), "token"), "br0"
	if err := errors.Join(wire.WriteSecret(config.TokenFile, token.Encode()), config.Check()); err != nil {
		t.Fatal(err)
	}
	for segments, want := range map[string]string{
		"br1":         "such as guests=br-guest",
		"=br1":        `"" cannot name a segment`,
		"a/b=br1":     `"a/b" cannot name a segment`,
		"a=":          `"" cannot name an interface`,
		"a=br1 a=br2": "--segment a is given twice",
		"a=br1 b=br1": "bridge br1 is given twice",
		"a=br0":       "bridge br0 is given twice, for the main segment",
		"a=mesh0":     "interface mesh0 is given twice",
	} {
		config.Segments = strings.Fields(segments)
		if err := config.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want %q", segments, err, want)
		}
	}
}

func TestARouterKeepsItsIDUntilItsKeyIsDeletedOrBothCopiesAreDamaged(t *testing.T) {
	config := soundConfig(t)
	restart := func(damaged ...string) wire.NodeID {
		for _, name := range damaged {
			if err := os.WriteFile(filepath.Join(config.StateDir, name), []byte("copsekey1-torn"), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		refusal := config.Check()
		s, _, err := identify(config, quiet)
		if err := errors.Join(refusal, err); err != nil {
			t.Fatalf("with %v damaged: %v", damaged, err)
		}
		return s.ID
	}
	first := restart()
	if restart() != first || restart("key") != first || restart("key.spare") != first || restart("key") != first {
		t.Error("the id changed while one copy was sound")
	}
	second := restart("key", "key.spare")
	if _, err := os.Stat(filepath.Join(config.StateDir, "key.damaged")); err != nil || second == first || restart() != second {
		t.Errorf("with both copies damaged, the id went from %v to %v: %v", first, second, err)
	}
	if err := os.Remove(filepath.Join(config.StateDir, "key")); err != nil {
		t.Fatal(err)
	}
	if third := restart(); third == second || restart("key") != third {
		t.Error("the spare brought back a key that was deleted")
	}
}

func TestARouterThatHasRunWithholdsAPrefixOutsideItsRanges(t *testing.T) {
	config := soundConfig(t)
	if _, _, err := identify(config, quiet); err != nil {
		t.Fatal(err)
	}
	inside, outside := netip.MustParsePrefix("10.64.1.0/24"), netip.MustParsePrefix("10.65.1.0/24")
	config.Prefixes = []netip.Prefix{outside, inside}
	s, _, err := identify(config, quiet)
	if err != nil || !slices.Equal(s.Prefixes, config.Prefixes[1:]) || !slices.Equal(s.Withheld, config.Prefixes[:1]) || len(s.Ranges) != 1 {
		t.Fatalf("%+v, %v", s, err)
	}
	if config.Check() == nil {
		t.Error("a check lets what may be a slip pass")
	}
	config.Prefixes[0] = netip.MustParsePrefix("10.65.1.1/24")
	if _, _, err := identify(config, quiet); err == nil {
		t.Error("a prefix that no range could hold is taken")
	}
}
