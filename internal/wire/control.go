package wire

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"
	"unicode/utf8"
)

// Limits on control messages.
const (
	MaxName       = 64  // bytes in the name of a node or an interface, or a version
	MaxText       = 300 // bytes in a problem
	MaxProblems   = 16
	MaxPrefixes   = 32 // of one node, and likewise its connected networks
	MaxInterfaces = 16
	MaxLinks      = 256
	MaxBackups    = 8
	MaxRevoked    = 4096
)

// Timing of the control channel.
const (
	// KeepaliveInterval is the longest that an agent stays silent. It may be half as long, at random.
	KeepaliveInterval = 60 * time.Second
	// SilenceLimit is how long the controller waits for an agent's next message.
	SilenceLimit = 100 * time.Second
)

// Message is one frame of the control channel. One with no field set is a
// keepalive. Unknown fields are ignored, so later levels may add some.
type Message struct {
	// Report goes to the controller: first on every connection, then after each change.
	Report *Report `cbor:"1,keyasint,omitempty"`
	// Plan goes to an agent, which takes the latest one whatever its number.
	Plan *Plan `cbor:"2,keyasint,omitempty"`
	// Ping asks an agent to send its report now.
	Ping bool `cbor:"3,keyasint,omitempty"`
	// Refusal tells an agent why the controller is about to hang up.
	Refusal string `cbor:"4,keyasint,omitempty"`
	// Names go to an agent that is [AbleToName], and replace those that it has.
	Names *Names `cbor:"30,keyasint,omitempty"`
	// Grant goes to an agent, and Manifest comes back from one. Either may fill a message.
	Grant    *Grant    `cbor:"45,keyasint,omitempty"`
	Manifest *Manifest `cbor:"46,keyasint,omitempty"`
	// KeyRequest goes to the controller for a neighbour, and returns with a reply.
	KeyRequest *KeyRequest `cbor:"47,keyasint,omitempty"`
	// Sharing and Ceilings go to a gateway that is [AbleToShare], and Usages come from one. Each may fill a message.
	Sharing  *Sharing  `cbor:"70,keyasint,omitempty"`
	Ceilings *Ceilings `cbor:"71,keyasint,omitempty"`
	Usages   *Usages   `cbor:"72,keyasint,omitempty"`
	// ClientQuery goes to an agent, and each ClientList that comes back may fill a message.
	ClientQuery *ClientQuery `cbor:"90,keyasint,omitempty"`
	ClientList  *ClientList  `cbor:"91,keyasint,omitempty"`
	// SpeedOrder goes to an agent, and SpeedResult comes back.
	SpeedOrder  *SpeedOrder  `cbor:"140,keyasint,omitempty"`
	SpeedResult *SpeedResult `cbor:"141,keyasint,omitempty"`
	// Trial goes to an agent that is [AbleToTakeSettings].
	Trial *Trial `cbor:"120,keyasint,omitempty"`
	// Assignment goes to an agent that is [AbleToBeAssigned], and Guests to one that is exposed. The second may fill a message.
	Assignment *Assignment    `cbor:"110,keyasint,omitempty"`
	Guests     *GuestNetworks `cbor:"111,keyasint,omitempty"`
}

// Role is a node's part in the backbone.
type Role string

// The roles. A relay has a parent and children; a leaf has only a parent.
const (
	RoleRoot     Role = "root"
	RoleRelay    Role = "bridge"
	RoleLeaf     Role = "leaf"
	RoleDetached Role = "detached"
)

// PlanID names a plan. Series is random for each controller's store, so that
// numbers from a store that was lost are not mistaken for new ones.
type PlanID struct {
	Series uint32 `cbor:"1,keyasint,omitempty"`
	Number uint64 `cbor:"2,keyasint,omitempty"`
}

// Plan is one node's whole share of a plan.
type Plan struct {
	ID       PlanID    `cbor:"1,keyasint"`
	Role     Role      `cbor:"2,keyasint,omitempty"`
	Backbone Placement `cbor:"3,keyasint"`
	Forest   Placement `cbor:"4,keyasint"`
	// Revoked lists the nodes that may be nobody's neighbour.
	Revoked []NodeID `cbor:"5,keyasint,omitempty"`
	// NeverBridge asks neighbours to join this node only if they have no other path.
	NeverBridge bool `cbor:"6,keyasint,omitempty"`
	// Drained is NeverBridge for both trees. A drained gateway stays a root, of last resort.
	Drained   bool       `cbor:"7,keyasint,omitempty"`
	Shortcuts []Shortcut `cbor:"8,keyasint,omitempty"`
}

// Placement is where a plan puts a node in one tree. The zero value leaves it to the agent.
type Placement struct {
	// Root is the backbone's root, or the node's gateway. Agents ignore a
	// backbone placement whose root is not the one that they see.
	Root    NodeID   `cbor:"1,keyasint,omitempty"`
	Parent  NodeID   `cbor:"2,keyasint,omitempty"`
	Backups []NodeID `cbor:"3,keyasint,omitempty"`
	// Link chooses among several to the parent, by the id that this node reports. Zero leaves that to the agent.
	Link LinkID `cbor:"4,keyasint,omitempty"`
}

// Report is an agent's whole state. It names no sender: that is the channel's key.
type Report struct {
	Name    string `cbor:"1,keyasint"`
	Version string `cbor:"2,keyasint,omitempty"`
	Boot    BootID `cbor:"3,keyasint"`
	// Observing agents measure links, join no tree and apply no plan.
	Observing bool `cbor:"4,keyasint,omitempty"`
	// Portal is set if the agent was given the controller's address.
	Portal bool `cbor:"5,keyasint,omitempty"`
	// Prefixes are those that the node announces.
	Prefixes []netip.Prefix `cbor:"6,keyasint,omitempty"`
	// Networks are connected to the node and overlap the mesh's ranges, but
	// are not announced. They hide any other node's prefix from this node.
	Networks []netip.Prefix `cbor:"7,keyasint,omitempty"`
	// Uplink is nil unless the node was given one.
	Uplink      *Uplink     `cbor:"8,keyasint,omitempty"`
	NeverBridge bool        `cbor:"9,keyasint,omitempty"`
	BridgeCost  float64     `cbor:"10,keyasint,omitempty"` // zero is unset
	Interfaces  []Interface `cbor:"11,keyasint,omitempty"`
	Links       []Link      `cbor:"12,keyasint,omitempty"`
	Role        Role        `cbor:"13,keyasint,omitempty"`
	Backbone    Position    `cbor:"14,keyasint"`
	Forest      Position    `cbor:"15,keyasint"`
	// Tried is the plan last received. Applied is the last one whose parents were all in the kernel.
	Tried   PlanID `cbor:"16,keyasint"`
	Applied PlanID `cbor:"17,keyasint"`
	// Problems are sentences for the operator.
	Problems []string `cbor:"18,keyasint,omitempty"`

	Abilities Abilities `cbor:"19,keyasint,omitempty"`
	// Uptime is how long the agent had run when it sent the report.
	Uptime   time.Duration `cbor:"20,keyasint,omitempty"`
	Location *Location     `cbor:"21,keyasint,omitempty"`
	// Clients is the Internet traffic of the node and its own clients: In is what they download.
	Clients Traffic `cbor:"22,keyasint,omitzero"`
	// Hosts counts those on the node's ports, if it is [AbleToListClients].
	Hosts uint32 `cbor:"90,keyasint,omitempty"`
	// Congested means that the mesh's traffic is making the node's radio lose frames, so its clients may want more than they get.
	Congested bool    `cbor:"50,keyasint,omitempty"`
	Holding   Holding `cbor:"45,keyasint,omitzero"`
	Remote    Remote  `cbor:"120,keyasint,omitzero"`

	// Assignment has a LAN for each that the node wants, with what it holds there.
	Assignment Assignment `cbor:"110,keyasint,omitzero"`
	// OwnName is the node's own, if Name is one that it was given.
	OwnName string `cbor:"111,keyasint,omitempty"`
	// Exposed means that the node has an uplink or a public address, so it must know which networks are for guests. Fenced counts those that it does.
	Exposed bool   `cbor:"112,keyasint,omitempty"`
	Fenced  uint32 `cbor:"113,keyasint,omitempty"`
}

// Uplink is a gateway's connection to the Internet.
type Uplink struct {
	Up       bool    `cbor:"1,keyasint,omitempty"`
	Capacity float64 `cbor:"2,keyasint,omitempty"` // Mbit/s; zero is unknown
	Traffic  Traffic `cbor:"3,keyasint,omitzero"`
	// Estimate is the Mbit/s, both ways together, that it carried when last full; zero if it never was.
	Estimate float64 `cbor:"40,keyasint,omitempty"`
	// Full means that packets are queueing for it.
	Full bool `cbor:"41,keyasint,omitempty"`
	// HoldsAddress means that the node has the gateways' shared address, in bridge mode.
	HoldsAddress bool `cbor:"80,keyasint,omitempty"`
	// A Backup serves only while no other gateway works. It is Ready in place of Up, so that no released controller plans for it.
	Backup bool `cbor:"42,keyasint,omitempty"`
	Ready  bool `cbor:"43,keyasint,omitempty"`
	// Lossy means that it is not up, but passes enough to be better than none.
	Lossy bool `cbor:"44,keyasint,omitempty"`
	// Connections counts the mesh's that still pass its NAT. It is nil unless the gateway is drained, and can count them.
	Connections *uint32 `cbor:"24,keyasint,omitempty"`
	// Shared is what the gateway holds the mesh's traffic to, each way; zero is no limit.
	Shared Traffic `cbor:"70,keyasint,omitzero"`
	// OwnersQueue names a qdisc that somebody else has put on it. Fair shares leave the line to that.
	OwnersQueue string `cbor:"71,keyasint,omitempty"`
}

// Interface is one of a node's mesh interfaces.
type Interface struct {
	Name string  `cbor:"1,keyasint"`
	MAC  [6]byte `cbor:"2,keyasint"` // zero if it has none
	// Frequency is a radio's channel in MHz; zero is a wire, or unknown.
	Frequency uint32 `cbor:"3,keyasint,omitempty"`
	// Speed is what a full-duplex Ethernet port has negotiated, in Mbit/s; zero for any other interface, or unknown.
	// An outdoor radio may still lie beyond such a port.
	Speed uint32 `cbor:"4,keyasint,omitempty"`
}

// Link is one end's view of a link. Two nodes may share several.
type Link struct {
	Neighbour NodeID `cbor:"1,keyasint"`
	Interface string `cbor:"2,keyasint"`
	// Cost is the ETX, raised for a slow radio link and for a fault. It is at least 1.
	Cost     float64 `cbor:"3,keyasint"`
	Capacity float64 `cbor:"4,keyasint,omitempty"` // Mbit/s; zero is unknown
	Fault    Fault   `cbor:"5,keyasint,omitempty"`
	// Boot is the neighbour's run. It exposes a second router with the neighbour's key.
	Boot BootID `cbor:"6,keyasint,omitempty"`
	// Quality is nil from an agent that reports only costs.
	Quality *Quality `cbor:"7,keyasint,omitempty"`
	Traffic Traffic  `cbor:"8,keyasint,omitzero"`
	// ID is zero unless the agent is [AbleToIdentifyLinks]. If both ends are, they report the same.
	ID LinkID `cbor:"9,keyasint,omitempty"`
}

// Fault is why a link that passes hellos is unfit for users' packets.
type Fault string

// The faults. A link with FaultNoUnicast is unusable; the others are a last resort.
const (
	FaultNoUnicast    Fault = "no-unicast"
	FaultNoLargeFrame Fault = "no-large-frames"
	FaultNoForwarding Fault = "no-forwarding"
)

// Position is where a node is in one tree, as its kernel has it.
type Position struct {
	// Root is the backbone's root or the node's gateway; zero if the node is detached.
	Root   NodeID `cbor:"1,keyasint,omitempty"`
	Parent NodeID `cbor:"2,keyasint,omitempty"`
	// Link is the one to the parent; zero if the agent cannot say.
	Link LinkID `cbor:"3,keyasint,omitempty"`
}

// CheckName reports why a node cannot have the name.
func CheckName(name string) error {
	if name == "" || len(name) > MaxName || !utf8.ValidString(name) {
		return fmt.Errorf("a name must be 1 to %d bytes of UTF-8", MaxName)
	}
	return nil
}

func (m Message) check() error {
	var report, plan error
	if m.Report != nil {
		report = m.Report.check()
	}
	if m.Plan != nil {
		plan = errors.Join(
			atMost("backups", max(len(m.Plan.Backbone.Backups), len(m.Plan.Forest.Backups)), MaxBackups),
			checkShortcuts(m.Plan.Shortcuts),
			atMost("revoked nodes", len(m.Plan.Revoked), MaxRevoked))
	}
	return errors.Join(report, plan, m.checkKeys(), m.checkShares(), m.Names.check(), m.Trial.check(),
		m.Assignment.check(), m.Guests.check(), m.ClientList.check(), atMost("bytes of refusal", len(m.Refusal), MaxText))
}

func (r *Report) check() error {
	faults := []error{
		CheckName(r.Name),
		atMost("bytes of version or role", max(len(r.Version), len(r.Role)), MaxName),
		atMost("prefixes", max(len(r.Prefixes), len(r.Networks)), MaxPrefixes),
		atMost("interfaces", len(r.Interfaces), MaxInterfaces),
		atMost("links", len(r.Links), MaxLinks),
		atMost("problems", len(r.Problems), MaxProblems),
		atLeast("bridge cost", r.BridgeCost, 0),
		r.Clients.check(),
		r.Remote.check(),
		r.Assignment.check(),
		atMost("bytes of name", len(r.OwnName), MaxName),
	}
	if r.Location != nil {
		faults = append(faults, r.Location.Check())
	}
	if r.Uplink != nil {
		faults = append(faults, atLeast("uplink capacity", r.Uplink.Capacity, 0), r.Uplink.Traffic.check(), r.Uplink.Shared.check(),
			atMost("bytes of qdisc", len(r.Uplink.OwnersQueue), MaxName),
			atLeast("estimated uplink capacity", r.Uplink.Estimate, 0))
	}
	for _, i := range r.Interfaces {
		faults = append(faults, CheckName(i.Name))
	}
	for _, l := range r.Links {
		faults = append(faults, CheckName(l.Interface), atMost("bytes of fault", len(l.Fault), MaxName),
			atLeast("link cost", l.Cost, 1), atLeast("link capacity", l.Capacity, 0), l.Traffic.check())
		if l.Quality != nil {
			faults = append(faults, l.Quality.check())
		}
	}
	for _, p := range r.Problems {
		faults = append(faults, atMost("bytes in a problem", len(p), MaxText))
	}
	for _, fault := range faults {
		if fault != nil {
			return fault
		}
	}
	return nil
}

func atMost(what string, count, limit int) error {
	if count > limit {
		return fmt.Errorf("%d %s; the limit is %d", count, what, limit)
	}
	return nil
}

// MaxQuantity bounds costs and capacities, so that no sum of them overflows.
const MaxQuantity = 1e9

func atLeast(what string, value, least float64) error {
	if math.IsNaN(value) || value < least || value > MaxQuantity {
		return fmt.Errorf("%s %v is not between %v and %v", what, value, least, MaxQuantity)
	}
	return nil
}
