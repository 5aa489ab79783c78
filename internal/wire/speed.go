package wire

import (
	"encoding/binary"
	"time"
)

// A test of speed loads one link one way, until it has reached either limit.
const (
	SpeedTime  = time.Second
	SpeedBytes = 4_000_000
	// SpeedPacket is the size of each of its IP packets, which every IPv6 link takes.
	SpeedPacket = 1280
)

// SpeedTest names one test. It is random, and only the controller and the two ends know it until the test begins.
type SpeedTest uint64

// SpeedOrder goes to an agent that is [AbleToTestSpeed]: first to the receiver, and once that is ready, to the sender.
type SpeedOrder struct {
	Test      SpeedTest `cbor:"1,keyasint"`
	Neighbour NodeID    `cbor:"2,keyasint"`
	Link      LinkID    `cbor:"3,keyasint"`
	Send      bool      `cbor:"4,keyasint,omitempty"`
}

// SpeedResult answers a [SpeedOrder]. A receiver's has no figures.
type SpeedResult struct {
	Test SpeedTest `cbor:"1,keyasint"`
	// NoLink means that the agent has no such link up.
	NoLink bool `cbor:"2,keyasint,omitempty"`
	// These count packets. Of those that were Sent, the fate of so many is Known.
	Sent    uint32 `cbor:"3,keyasint,omitempty"`
	Known   uint32 `cbor:"4,keyasint,omitempty"`
	Arrived uint32 `cbor:"5,keyasint,omitempty"`
	// Timed packets arrived in Span, after the test had got up to speed.
	Timed uint32        `cbor:"6,keyasint,omitempty"`
	Span  time.Duration `cbor:"7,keyasint,omitempty"`
	// Unfilled means that the link had room for more than the sender may have in flight.
	Unfilled bool `cbor:"8,keyasint,omitempty"`
}

// SpeedDatagram is a test's load, or a receipt for it. It bears no seal, as sealing would take more of a small
// router's processor than forwarding does. It begins with a zero, where any other has a level or a CBOR map.
type SpeedDatagram struct {
	Test SpeedTest
	// Number counts the load from 1, and Sent is the time since the test began. A receipt repeats both.
	Number uint32
	Sent   time.Duration
	// Arrived is, in a receipt, how many have. In the load it is 1 to ask for a receipt, and otherwise 0.
	Arrived uint32
}

// The sizes of a receipt, and of the load, as UDP carries them.
const (
	SpeedReceiptSize = 1 + 8 + 4 + 4 + 4
	SpeedLoadSize    = SpeedPacket - 40 - 8
)

// Put writes over the start of a datagram.
func (d SpeedDatagram) Put(datagram []byte) {
	w := writer(datagram[:0])
	w.byte(0)
	w.fixed64(uint64(d.Test))
	w.fixed32(d.Number)
	w.fixed32(uint32(d.Sent / time.Microsecond))
	w.fixed32(d.Arrived)
}

// ParseSpeedDatagram reports false for a datagram of any other kind.
func ParseSpeedDatagram(datagram []byte) (d SpeedDatagram, ok bool) {
	if len(datagram) != SpeedReceiptSize && len(datagram) != SpeedLoadSize || datagram[0] != 0 {
		return d, false
	}
	word := func(at int) uint32 { return binary.BigEndian.Uint32(datagram[at:]) }
	return SpeedDatagram{SpeedTest(binary.BigEndian.Uint64(datagram[1:])), word(9), time.Duration(word(13)) * time.Microsecond, word(17)}, true
}
