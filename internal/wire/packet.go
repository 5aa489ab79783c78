package wire

import (
	"net/netip"
	"time"
)

// Limits on datagrams between neighbours.
const (
	// MaxDatagram bounds every datagram but a padded probe and its answer.
	MaxDatagram = 1200
	// MaxHeard bounds the neighbours that one hello lists.
	MaxHeard = 128
	// MaxChanges bounds the prefixes that the joins of one datagram add and remove.
	MaxChanges = 56
)

// Group is where hellos go. It is a transient group with link-local scope.
var Group = netip.MustParseAddr("ff12::7469")

// Tree names one of the two trees.
type Tree uint8

// The trees.
const (
	Backbone Tree = iota
	Forest
	Trees = 2
)

func (t Tree) String() string { return [Trees]string{"backbone", "forest"}[t] }

// Class ranks the candidates for the backbone's root. Higher is better.
type Class uint8

// The classes.
const (
	ClassPlain     Class = iota
	ClassPortal          // has the controller's address
	ClassConnected       // reaches the controller at that address
)

// Epoch counts a tree's fresh starts.
type Epoch uint64

// Tag is a short name for a node or a link, where a rare clash is harmless.
type Tag uint32

// Mix is the finaliser of SplitMix64, from which tags and digests are made. It spreads bits; it keeps no secret.
func Mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

// Peer is one run of one agent.
type Peer struct {
	ID   NodeID
	Boot BootID
}

// Packet is a datagram between neighbours. Any of its parts may be absent.
type Packet struct {
	From Peer
	// Counter rises with each datagram of a run, which exposes replays.
	Counter uint64

	Hello         *Hello
	Announcements []Announcement
	Probe         *Probe
	Answer        *Answer
	Joins         []Join
	Receipts      []Receipt
	Shortcuts     *ShortcutUpdate
	// These follow the joins and the receipts.
	SegmentRequest *SegmentRequest
	SegmentReply   *SegmentReply
	// A Poll or a Tally has a datagram to itself.
	Poll  *Poll
	Tally *Tally
	// Goodbye says that the sender is stopping.
	Goodbye bool
	// Size pads the datagram to this many bytes. It is not read back.
	Size int
}

// AmongUsers reports whether the packet is to queue as users' do, and not ahead of them.
func (p *Packet) AmongUsers() bool { return p.Poll != nil || p.Tally != nil }

// Hello is multicast, to find neighbours and to measure loss.
type Hello struct {
	// Sequence counts the hellos of one interface.
	Sequence uint16
	Heard    []Heard

	// Interval is the most time until the next, give or take a tenth. It is zero from an agent that sends none of the rest.
	Interval time.Duration
	// Partial means that Heard leaves out some neighbours that are heard.
	Partial bool
	// Load is the share of the air, in 255ths, that users' packets from the sender take.
	Load uint8
	// Busy means that such loads add up to much around the sender, and Troubled that it is losing frames to the channel.
	Busy, Troubled bool
	// Tallies means that the sender answers a [Poll].
	Tallies bool
}

// intervalUnit is that of [Hello.Interval] on the wire.
const intervalUnit = 20 * time.Millisecond

// Heard tells a neighbour how many of its hellos arrive.
type Heard struct {
	Link     Tag
	Delivery uint8 // in 255ths
}

// Announcement is a node's place in one tree.
type Announcement struct {
	Tree     Tree
	Attached bool

	// Epoch, Depth and, on the backbone, Class and Root make the node's rank.
	Epoch Epoch
	Class Class
	Root  NodeID
	Depth uint16

	// Wanted is the highest epoch seen or asked for. Urgent says that a detached node waits for it.
	Wanted Epoch
	Urgent bool
	// RootLost says that Root gave up being a gateway during Epoch.
	RootLost bool
	// LastResort asks neighbours to join only if they have no other path.
	LastResort bool

	Parent Tag
	// Cost is that of the path to the root, in sixteenths.
	Cost                 uint16
	Children, Neighbours uint8

	// Aware is never set by the first release. In the forest, it says that every router from here to the gateway passes Ranges on.
	Aware bool
	// Ranges are, in the forest, those that the gateway cannot carry. On the backbone they are
	// those that a gateway in the subtree can, and Reached are those that any gateway can.
	Ranges, Reached RangeSet
	// Failed is the gateway that asked for Wanted because its uplink had failed, if one did.
	Failed Tag
}

// RangeSet has a bit for each of the mesh's ranges, in the token's order.
type RangeSet uint16

// AllRanges holds the first count ranges.
func AllRanges(count int) RangeSet { return 1<<count - 1 }

// Has reports whether the range with that index is in the set.
func (s RangeSet) Has(index int) bool { return s>>index&1 != 0 }

// Probe asks for an [Answer] by unicast.
type Probe struct {
	// Sent is the time since the sender started. Its echo proves an answer fresh.
	Sent time.Duration
	// Fast promises another probe soon, so that the receiver can act on silence.
	Fast bool
	// Unidentified asks for [Answer.From].
	Unidentified bool
	// Size asks for an answer padded to this many bytes.
	Size uint16
}

// Answer echoes a [Probe].
type Answer struct {
	Sent   time.Duration
	Padded bool
	// Via is set in a datagram that a node sends to itself, to test that link's neighbour.
	Via Tag
	// From is the sender's interface, if the probe asked for it. It is zero from an agent that is not [AbleToIdentifyLinks].
	From InterfaceTag
}

// Join asks for, renews or ends a lease as a child, and lists changes to the
// prefixes in the child's subtree.
type Join struct {
	Tree Tree
	// Lease rises with each fresh start, and Sequence counts its joins from 1.
	Lease, Sequence uint32
	// Digest covers all prefixes once the changes are made.
	Digest uint64
	Leave  bool
	// Waiting asks for a further receipt once it can be Settled.
	Waiting bool
	// Broken says that the old path to a withdrawn prefix leads nowhere, so the parent gains nothing by holding it.
	Broken      bool
	Add, Remove []netip.Prefix
}

// Receipt answers a [Join].
type Receipt struct {
	Tree            Tree
	Lease, Sequence uint32
	// Settled says that the parent's kernel no longer sends the child a prefix that it withdrew.
	Settled bool
	// Unknown says that there is no such lease.
	Unknown bool
	// Segments says that the parent replies to a [SegmentRequest].
	Segments bool
}
