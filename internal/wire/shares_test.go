package wire

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/copse-mesh/copse/internal/wire/cbor"
)

func TestTheLargestPollAndTallySurviveADatagram(t *testing.T) {
	const id = math.MaxUint64
	usage := Usage{Router: id, Clients: Traffic{mostPolledRate, 0.001}, Queueing: math.MaxUint16, Unanswered: true}
	for _, p := range []*Packet{
		{Poll: &Poll{Round: 255, Patience: time.Second, Partial: true, Ceilings: slices.Repeat([]Ceiling{{Router: id, Up: mostPolledRate}}, MaxPolled)}},
		{Tally: &Tally{Round: 255, Held: time.Second, Usages: slices.Repeat([]Usage{usage}, MaxPolled)}},
		{Tally: &Tally{Usages: []Usage{usage, usage}, Hosts: slices.Repeat([]Host{{id, netip.IPv6Loopback()}}, MaxPolled/2-1)}},
		{Hello: &Hello{Interval: time.Second, Tallies: true}},
	} {
		p.From, p.Counter = Peer{id, id}, id
		encoded := Encode(nil, p)
		got, err := Decode(encoded)
		if diff := cmp.Diff(p, got, cmpopts.EquateComparable(netip.Addr{})); err != nil || diff != "" || SealedSize(encoded) > MaxDatagram {
			t.Errorf("%d bytes: %v\n%s", SealedSize(encoded), err, diff)
		}
	}
}

func TestTheLargestSharesFitAMessage(t *testing.T) {
	const id, awkward = math.MaxUint64, 1.0 / 3
	host := []netip.Prefix{netip.MustParsePrefix("2001:db8::1/128")}
	members := slices.Repeat([]Member{{id, awkward, host}}, MaxShared)
	for i := range MaxSharedPrefixes - MaxShared {
		members[i].Prefixes = slices.Repeat(host, 2)
	}
	for _, m := range []Message{
		{Sharing: &Sharing{On: true, Uplink: awkward, Members: members}},
		{Ceilings: &Ceilings{slices.Repeat([]Ceiling{{id, awkward, awkward}}, MaxShared)}},
		{Usages: &Usages{slices.Repeat([]Usage{{id, Traffic{awkward, awkward}, math.MaxUint16, true}}, MaxShared)}},
	} {
		plain := cbor.Marshal(m)
		got, err := decodeMessage(plain)
		if diff := cmp.Diff(m, got, addresses); err != nil || diff != "" || len(plain) > maxFrame-tagSize {
			t.Errorf("%d bytes: %v\n%s", len(plain), err, diff)
		}
	}
}

func TestARateThatIsNoNumberIsRefused(t *testing.T) {
	for _, m := range []Message{
		{Sharing: &Sharing{Members: []Member{{Weight: -1}}}},
		{Ceilings: &Ceilings{[]Ceiling{{Down: math.NaN()}}}},
		{Usages: &Usages{[]Usage{{Clients: Traffic{In: math.Inf(1)}}}}},
	} {
		if _, err := decodeMessage(cbor.Marshal(m)); err == nil {
			t.Errorf("%+v is taken", m)
		}
	}
}
