package wire

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
)

func TestABulletinOpensOnlyWhole(t *testing.T) {
	sealer := NewSealer(MeshKey{1})
	want := Bulletin{From: Stamp{Peer{1, 2}, 0, 3}, Trusts: true, Listings: []Listing{
		{DutyRoutes, 4, 42, [6]byte{2, 5: 1}, netip.MustParseAddr("10.9.0.1")},
		{DutyHolds, 0, 0, [6]byte{2, 5: 2}, netip.MustParseAddr("fe80::1")},
		{Duty: DutyDHCP, MAC: [6]byte{2, 5: 3}},
	}}
	raw := sealer.SealBulletin(want)
	if got, ok := sealer.OpenBulletin(raw); !ok || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, ok)
	}
	if _, ok := sealer.OpenFrame(raw); ok {
		t.Error("it passes for one of the guard's frames")
	}
	for i := range raw {
		changed := slices.Clone(raw)
		changed[i] ^= 1
		_, altered := sealer.OpenBulletin(changed)
		if _, cut := sealer.OpenBulletin(raw[:i]); altered || cut {
			t.Errorf("it opens with byte %d altered (%v), or cut there (%v)", i, altered, cut)
		}
	}
}
