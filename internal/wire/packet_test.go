package wire

import (
	"errors"
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

var (
	addresses    = cmpopts.EquateComparable(netip.Prefix{}, netip.Addr{})
	testEnvelope = Envelope{Source: netip.MustParseAddr("fe80::1"), Destination: netip.MustParseAddr("fe80::2"), To: Peer{2, 20}}
)

func fullPacket() *Packet {
	return &Packet{
		From: Peer{0x0102030405060708, 0x1112131415161718}, Counter: 300,
		Hello: &Hello{Sequence: 65535, Heard: []Heard{{0xa1a2a3a4, 255}}},
		Announcements: []Announcement{{
			Tree: Forest, Attached: true, Epoch: 1 << 40, Class: ClassPortal, Root: 9, Depth: 3, Wanted: 1<<40 + 1,
			LastResort: true, Parent: 0xb1b2b3b4, Cost: 4000, Children: 2, Neighbours: 7,
		}},
		Probe:  &Probe{Sent: 90 * time.Hour, Fast: true},
		Answer: &Answer{Sent: time.Microsecond, Padded: true, Via: 5},
		Joins: []Join{{
			Tree: Forest, Lease: 4, Sequence: 2, Digest: 0xc1c2c3c4c5c6c7c8, Waiting: true,
			Add: []netip.Prefix{netip.MustParsePrefix("10.64.1.0/24")}, Remove: []netip.Prefix{netip.MustParsePrefix("2001:db8::/48")},
		}},
		Receipts: []Receipt{{Lease: 1, Sequence: 1, Settled: true}},
		Goodbye:  true,
	}
}

func TestPacketsSurviveTheWire(t *testing.T) {
	sealer := NewSealer(MeshKey{1})
	for _, size := range []int{0, 1452} {
		sent := fullPacket()
		sent.Size = size
		datagram := sealer.Seal(sent, testEnvelope)
		got, err := sealer.Open(datagram, testEnvelope)
		if diff := cmp.Diff(fullPacket(), got, addresses); err != nil || diff != "" || size > 0 && len(datagram) != size {
			t.Errorf("padded to %d: %d bytes, %v\n%s", size, len(datagram), err, diff)
		}
	}
}

func TestAnAnnouncementsLaterFieldsSurviveTheWire(t *testing.T) {
	for _, sent := range []Announcement{{Aware: true}, {Ranges: 5}, {Reached: 1 << 15}, {Failed: 9}, {Ranges: 1, Reached: 3, Failed: 1 << 31}} {
		got, err := Decode(Encode(nil, &Packet{From: Peer{1, 1}, Announcements: []Announcement{sent}}))
		if err != nil || got.Announcements[0] != sent {
			t.Errorf("sent %+v, and got %+v, %v", sent, got, err)
		}
	}
}

func TestAHellosLaterFieldsSurviveTheWire(t *testing.T) {
	for _, sent := range []*Hello{
		{Interval: time.Second},
		{Interval: 2500 * time.Millisecond, Partial: true, Heard: []Heard{{7, 128}}},
		{Interval: intervalUnit, Busy: true, Load: 255},
		{Interval: time.Second, Troubled: true},
	} {
		got, err := Decode(Encode(nil, &Packet{From: Peer{1, 1}, Hello: sent}))
		if err != nil || !cmp.Equal(got.Hello, sent, cmpopts.EquateEmpty()) {
			t.Errorf("sent %+v, and got %+v, %v", sent, got, err)
		}
	}
}

// Agents of every release must read this datagram.
func TestLevelOneDatagram(t *testing.T) {
	golden(t, "level1-datagram", NewSealer(MeshKey{1}).Seal(fullPacket(), testEnvelope))
}

func TestASealCoversEverything(t *testing.T) {
	sealer := NewSealer(MeshKey{1})
	datagram := sealer.Seal(fullPacket(), testEnvelope)
	refused := func(what string, opener *Sealer, datagram []byte, e Envelope) {
		t.Helper()
		if _, err := opener.Open(datagram, e); !errors.Is(err, ErrWrongToken) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	refused("another mesh", NewSealer(MeshKey{2}), datagram, testEnvelope)
	for what, change := range map[string]func(*Envelope){
		"another source":      func(e *Envelope) { e.Source = e.Source.Next() },
		"another destination": func(e *Envelope) { e.Destination = Group },
		"another node":        func(e *Envelope) { e.To.ID++ },
		"after a reboot":      func(e *Envelope) { e.To.Boot++ },
	} {
		e := testEnvelope
		change(&e)
		refused(what, sealer, datagram, e)
	}
	for i := range datagram {
		refused("cut short", sealer, datagram[:i], testEnvelope)
		datagram[i] ^= 1
		refused("one bit changed", sealer, datagram, testEnvelope)
		datagram[i] ^= 1
	}
}

func TestLaterLevels(t *testing.T) {
	var body writer
	body.packet(&Packet{From: Peer{1, 1}})
	body.part(200, func() { body.fixed64(7) })
	body.part(partGoodbye, func() { body.fixed64(7) })
	if p, err := Decode(body); err != nil || !p.Goodbye {
		t.Errorf("unknown parts and fields: got %+v, %v", p, err)
	}
	body[0] = Level + 1
	if _, err := Decode(body); !errors.Is(err, LevelError{Theirs: Level + 1}) {
		t.Errorf("another level: got %v", err)
	}
}

func TestAProbeCannotAskForMoreThanItSends(t *testing.T) {
	var body writer
	body.packet(&Packet{From: Peer{1, 1}, Probe: &Probe{Size: 1400}})
	if _, err := Decode(body); err == nil {
		t.Error("it was accepted")
	}
}

func TestTheLargestHelloFits(t *testing.T) {
	p := fullPacket()
	hello := &Packet{From: p.From, Counter: 1 << 63, Hello: &Hello{Heard: make([]Heard, MaxHeard), Interval: time.Minute}, Announcements: append(p.Announcements, p.Announcements...)}
	if size := len(NewSealer(MeshKey{}).Seal(hello, testEnvelope)); size > MaxDatagram {
		t.Errorf("%d bytes", size)
	}
}

func FuzzDecodePacket(f *testing.F) {
	var seed writer
	seed.packet(fullPacket())
	f.Add([]byte(seed))
	f.Fuzz(func(t *testing.T, body []byte) {
		first, err := Decode(body)
		if err != nil {
			return
		}
		padded := *first
		padded.Size = len(body) + sealSize
		var again writer
		again.packet(&padded)
		second, err := Decode(again)
		if diff := cmp.Diff(first, second, addresses); err != nil || diff != "" {
			t.Errorf("it does not read back: %v\n%s", err, diff)
		}
	})
}
