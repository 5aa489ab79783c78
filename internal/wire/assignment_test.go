package wire

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

func TestAnAssignmentOnFlashIsOneRoutersInOneMesh(t *testing.T) {
	path, network := filepath.Join(t.TempDir(), "assignment"), netip.MustParsePrefix("fd64:0:0:7::/64")
	want := Assigned{Assignment{Naming{"library", "", 3}, []LAN{{"lan", true, []Network{{network, 1}}}}, 2}, slices.Repeat([]netip.Prefix{network}, MaxGuestNetworks)}
	if size := len(cbor.Marshal(Message{Guests: &want.Guests})); size > maxFrame-tagSize {
		t.Errorf("the longest list of guests takes %d bytes", size)
	}
	if err := WriteAssigned(path, PublicKey{1}, 1, want); err != nil {
		t.Fatal(err)
	}
	if got, err := ReadAssigned(path, PublicKey{1}, 1); err != nil || !got.Assignment.Equal(want.Assignment) || !slices.Equal(got.Guests, want.Guests) {
		t.Errorf("got %+v, %v", got.Assignment, err)
	}
	for controller, node := range map[PublicKey]NodeID{{1}: 2, {2}: 1} {
		if got, err := ReadAssigned(path, controller, node); err != nil || len(got.Assignment.LANs) > 0 {
			t.Errorf("another takes %+v, %v", got.Assignment, err)
		}
	}
	if err := os.Truncate(path, 60); err != nil {
		t.Fatal(err)
	}
	if _, err := ReadAssigned(path, PublicKey{1}, 1); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("half a file gives %v", err)
	}
}

func TestOnlyNetworksCanBeAssigned(t *testing.T) {
	for _, text := range []string{"10.64.0.0/16", "10.64.0.1/24", "fd64::/24", ""} {
		p, _ := netip.ParsePrefix(text)
		for _, m := range []Message{{Assignment: &Assignment{LANs: []LAN{{"lan", false, []Network{{p, 1}}}}}}, {Guests: &GuestNetworks{p}}} {
			if m.check() == nil {
				t.Errorf("%q is taken", text)
			}
		}
	}
}

func TestWhenAGivenNameHolds(t *testing.T) {
	added, chosen := Naming{Name: "my box-3f2a", Repeated: "my box"}, Naming{Name: "library"}
	for _, c := range []struct {
		Naming
		own, want string
	}{
		{Naming{}, "mast", "mast"}, {chosen, "mast", "library"}, {added, "my box", "my box-3f2a"}, {added, "my-box-3f2a", "my box-3f2a"}, {added, "mast", "mast"},
	} {
		if got := c.Of(c.own); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
	for name, want := range map[string]string{"-Town hall; $(x)": "Town-hall-x", "塔": "router", strings.Repeat("x", 62) + " y": strings.Repeat("x", 62)} {
		if got := Hostname(name); got != want {
			t.Errorf("the host name of %q is %q", name, got)
		}
	}
}
