package wire

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

func TestARosterOpensOnlyWhole(t *testing.T) {
	sealer := NewKeyring(NewMeshKey()).Sealer()
	want := Roster{From: Stamp{Peer{1, 2}, 0, 3}, Partial: true, Entries: []Entry{
		{Says: SaysLeft, Subject: [6]byte{2, 5: 1}},
		{SaysHolds, [6]byte{2, 5: 2}, NoStance, 4094, netip.MustParseAddr("10.9.0.1")},
		{Says: 7, Subject: [6]byte{9}}, // of a later release
		{SaysHolds, [6]byte{2, 5: 2}, StanceRouter, 0, netip.MustParseAddr("fe80::1")},
	}}
	raw := sealer.SealRoster(want)
	if got, ok := sealer.OpenRoster(raw); !ok || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v", got, ok)
	}
	for i := range raw {
		changed := slices.Clone(raw)
		changed[i] ^= 1
		_, altered := sealer.OpenRoster(changed)
		if _, cut := sealer.OpenRoster(raw[:i]); altered || cut {
			t.Errorf("it opens with byte %d changed (%v), or missing (%v)", i, altered, cut)
		}
	}
	_, asFrame := sealer.OpenFrame(raw)
	if _, asBulletin := sealer.OpenBulletin(raw); asFrame || asBulletin {
		t.Error("it opens as something else")
	}
}

func TestAListOfClientsIsCutIntoPartsThatFit(t *testing.T) {
	largest := Client{Port: strings.Repeat("p", MaxName), Segment: strings.Repeat("s", MaxSegmentName)}
	sought := netip.MustParseAddr("2001:db8::ffff")
	for i := range byte(20) {
		if largest.Add(netip.AddrFrom16([16]byte{0x20, 15: i}), sought); i == 12 {
			largest.Add(sought, sought)
		}
	}
	if !(ClientQuery{Address: sought}).Matches(largest) {
		t.Errorf("the address that is sought is not among %v", largest.Addresses)
	}
	list, count := ClientList{Serial: 7, Clients: slices.Repeat([]Client{largest}, 2*MaxListedClients+1)}, 0
	for more := true; more; {
		part := list.Cut()
		if size := len(cbor.Marshal(Message{ClientList: part})); part.check() != nil || size > maxFrame-tagSize || part.Serial != 7 {
			t.Fatalf("part %d has %d bytes: %v", part.Serial, size, part.check())
		}
		count, more = count+len(part.Clients), part.More
	}
	if count != 2*MaxListedClients+1 {
		t.Errorf("the parts have %d clients", count)
	}
}
