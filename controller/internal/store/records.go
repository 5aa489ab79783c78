package store

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Format is the layout that this release writes. Later releases must read every
// earlier one. New fields need no new format, as unknown ones are ignored.
//   - 1: the buckets meta, nodes, plans and events
const Format = 1

// How much history is kept.
const (
	MaxEvents = 10_000
	MaxPlans  = 1_000
)

// State is all that a store holds or, given to [Store.Write], what has changed.
type State struct {
	Meta  Meta
	Nodes []Node
	// Forgotten lists the nodes to delete.
	Forgotten []wire.NodeID
	// Plans and Events have the oldest first.
	Plans  []api.PlanSummary
	Events []api.Event
}

// Meta is what belongs to no one node.
type Meta struct {
	// Series tells this store's plan numbers from another's.
	Series uint32 `cbor:"1,keyasint"`
	// Searched digests the settings of the last full search. It is empty while another is owed.
	Searched string `cbor:"2,keyasint,omitempty"`
	// Breaches are the constraints that the plan in force does not meet.
	Breaches []api.Problem `cbor:"3,keyasint,omitempty"`
	// RevokedChanged means that the shares predate the list of revoked nodes.
	RevokedChanged bool `cbor:"4,keyasint,omitempty"`
	// WholeSince is the oldest plan of which every share is kept.
	WholeSince uint64 `cbor:"30,keyasint,omitempty"`
	// Loaded means that plans go by measured traffic.
	Loaded bool `cbor:"60,keyasint,omitempty"`
	// Manifest holds no secret.
	Manifest wire.Manifest `cbor:"45,keyasint,omitzero"`
	// Orders counts those that only the store holds, which a restore can lose.
	Orders uint64 `cbor:"46,keyasint,omitempty"`
	// Fleet is what is set for all routers.
	Fleet Ordered `cbor:"120,keyasint,omitzero"`
}

// Node is a router's last report, its share of the plan, and the operator's choices for it.
type Node struct {
	ID      wire.NodeID    `cbor:"1,keyasint"`
	Key     wire.PublicKey `cbor:"2,keyasint"`
	Report  wire.Report    `cbor:"3,keyasint"`
	Online  bool           `cbor:"4,keyasint,omitempty"`
	Choices Choices        `cbor:"5,keyasint"`
	// Share is nil while the node is not in the plan. Its list of revoked nodes is left out.
	Share *wire.Plan `cbor:"6,keyasint,omitempty"`
	// Former holds its shares of earlier plans, oldest first.
	Former    []FormerShare `cbor:"30,keyasint,omitempty"`
	FirstSeen time.Time     `cbor:"31,keyasint,omitzero"`
	LastSeen  time.Time     `cbor:"32,keyasint,omitzero"`
	Profile   Profile       `cbor:"60,keyasint,omitzero"`
	Trial     Trial         `cbor:"120,keyasint,omitzero"`
	// Found are settings that it had before this store knew of it.
	Found wire.Settings `cbor:"121,keyasint,omitempty"`
	// BrokenLinks are down, so that no report shows them. Each is in the record of one of its ends.
	BrokenLinks []BrokenLink `cbor:"130,keyasint,omitempty"`

	// Assignment is its name and networks, which its report may not have caught up with.
	Assignment wire.Assignment `cbor:"110,keyasint,omitzero"`
	// Replaces lists the routers that stood in its place, the latest first. Place is where they did, unless it says otherwise.
	Replaces []wire.NodeID  `cbor:"111,keyasint,omitempty"`
	Place    *wire.Location `cbor:"112,keyasint,omitempty"`
	// Entry is the name under which the controller's settings listed the last of those.
	Entry string `cbor:"113,keyasint,omitempty"`
}

// BrokenLink gives this end's interface and id first, and then the neighbour's.
type BrokenLink struct {
	Neighbour  wire.NodeID    `cbor:"1,keyasint"`
	Interfaces [2]string      `cbor:"2,keyasint"`
	IDs        [2]wire.LinkID `cbor:"3,keyasint"`
	Lost       time.Time      `cbor:"4,keyasint"`
}

// Profile is what has been learnt of a router's traffic. To learn it again would move routers.
type Profile struct {
	Busy   bool `cbor:"1,keyasint,omitempty"`
	Bursty bool `cbor:"2,keyasint,omitempty"`
	// Switches counts its recent changes between busy and idle.
	Switches float64 `cbor:"3,keyasint,omitempty"`
	// Period is how long it stays either, as the mean of the last Periods.
	Period  time.Duration `cbor:"4,keyasint,omitempty"`
	Periods int           `cbor:"5,keyasint,omitempty"`
	// Weight and Uplink are what plans go by.
	Weight float64 `cbor:"6,keyasint,omitempty"`
	Uplink float64 `cbor:"7,keyasint,omitempty"`
}

// FormerShare was in force from its own plan, and is not in the plan Until.
type FormerShare struct {
	Share wire.Plan `cbor:"1,keyasint"`
	Until uint64    `cbor:"2,keyasint"`
}

// Choices are what the operator has ordered for a node.
type Choices struct {
	Drained  bool        `cbor:"1,keyasint,omitempty"`
	Revoked  bool        `cbor:"2,keyasint,omitempty"`
	PinnedTo wire.NodeID `cbor:"3,keyasint,omitempty"`
	// Pending means that the node awaits approval.
	Pending bool `cbor:"45,keyasint,omitempty"`
	// Enrolled is zero unless a token alone admitted the node.
	Enrolled Enrolment `cbor:"46,keyasint,omitzero"`
	// Settings are those for this node alone.
	Settings *Ordered `cbor:"120,keyasint,omitempty"`
}

// Enrolment says which edition of the mesh key admitted a node, and when.
type Enrolment struct {
	Key wire.Serial `cbor:"1,keyasint,omitempty"`
	At  wire.Serial `cbor:"2,keyasint"`
}

var (
	metaBucket  = []byte("meta")
	nodeBucket  = []byte("nodes")
	planBucket  = []byte("plans")
	eventBucket = []byte("events")
	formatKey   = []byte("format")
	metaKey     = []byte("state")

	encoder, _ = cbor.EncOptions{Time: cbor.TimeRFC3339Nano, ShortestFloat: cbor.ShortestFloat16}.EncMode()
	decoder, _ = cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()
)

func numberKey(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

// checksum covers what bbolt's own does not: the keys and values.
func checksum(key, body []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, body)
}

func seal[T any](key []byte, record T) ([]byte, error) {
	body, err := encoder.Marshal(record)
	return binary.BigEndian.AppendUint32(body, checksum(key, body)), err
}

func unseal[T any](key, value []byte) (record T, err error) {
	end := len(value) - crc32.Size
	if end < 0 || checksum(key, value[:end]) != binary.BigEndian.Uint32(value[end:]) {
		return record, errors.New("a record fails its checksum")
	}
	err = decoder.Unmarshal(value[:end], &record)
	return record, err
}
