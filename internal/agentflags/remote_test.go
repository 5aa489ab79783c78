package agentflags

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/wire"
)

var routed = Mesh{Mode: wire.ModeRoute, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}

func settingsIn(line string) (settings wire.Settings) {
	for word := range strings.SplitSeq(line, " ") {
		settings = append(settings, wire.Setting(word))
	}
	return settings
}

func TestBadSettingsFromAfarAreRefusedByName(t *testing.T) {
	for line, want := range map[string]string{
		"log-levle=debug":                "no flag \"log-levle\"; these can be set: location,",
		"token-file=/tmp/x":              "names a file",
		"link-figures=/etc/shadow":       "names a file",
		"no-remote-settings=false":       "owner's choice",
		"log-level=loud":                 "use debug",
		"log-level=":                     "give a value",
		"log-level=warn log-level=debug": "takes one value",
		"never-bridge=perhaps":           "true or false",
		"bridge-cost=NaN":                "not between",
		"interface=":                     "give 1 to",
		"interface=../all":               "cannot name an interface",
		"interface=a\x1b":                "printable",
		"uplink=wan uplink=":             "give a value",
		"prefix=192.168.0.0/24":          "outside the mesh's ranges",
		"neighbour=10.0.0.1":             "not a link-local",
		"bridge=br0":                     "for bridge mode",
		"controller=host":                "not a host and a port",
	} {
		if _, err := (Config{}).With(settingsIn(line), routed); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v; want %q", line, err, want)
		}
	}
}

func TestSettingsReplaceWholeFlagsAndSpareTheOriginal(t *testing.T) {
	local := func() Config {
		return Config{
			Interfaces: slices.Grow([]string{"mesh0"}, 4), InterfaceCosts: map[string]float64{"mesh0": 2}, Uplink: "wan", OtherUplinks: []string{"lte"},
			UplinkCapacity: 5, NeverBridge: true, BridgeCost: 3,
		}
	}
	flags := local()
	got, err := flags.With(settingsIn("interface=b interface=a interface-cost=a=4 interface-cost=wg0=8 never-bridge=false uplink="), routed)
	want := Config{Interfaces: []string{"b", "a"}, InterfaceCosts: map[string]float64{"a": 4}, BridgeCost: 3}
	if err != nil || !reflect.DeepEqual(got.WithoutIdle(), want) || !reflect.DeepEqual(flags, local()) {
		t.Errorf("got %+v, %v, and the flags are now %+v", got.WithoutIdle(), err, flags)
	}
}
