// Package topology describes a mesh as an undirected graph, and reads and
// writes the file formats that meshes are published in.
package topology

import (
	"cmp"
	"math"
)

// NodeID names a router. It is the user's own text, and is never interpreted.
type NodeID string

// LinkID tells apart the links between one pair of routers. Like a NodeID, it is never interpreted.
type LinkID string

// Graph is a mesh. Links are undirected. Two routers may have several, each with its own [Link.Identity].
type Graph struct {
	Label string
	// Metric names the unit of link costs, such as [MetricETX].
	Metric string
	Nodes  []Node
	Links  []Link
}

// MetricETX marks costs as expected transmissions per packet: 1 is a perfect link.
const MetricETX = "etx"

// TypeWired is the [Link.Type] of a link that shares no air: a cable, a way through a switch, or a tunnel.
const TypeWired = "wired"

// TypeMeasuredRadio is the [Link.Type] of a live radio link that gives figures. Its air is shared for two hops around.
const TypeMeasuredRadio = "wifi-measured"

// Node is a router. The zero value of each field but ID is a sensible default.
type Node struct {
	ID    NodeID
	Label string
	// Gateway marks a router with a working uplink.
	Gateway bool
	// UplinkCapacity is what a gateway can carry, in the unit of Demand; zero is unknown.
	UplinkCapacity float64
	// Demand is the traffic that the router's own clients offer; nil counts as 1.
	Demand *float64
	// Clients is how many clients a map counted at the router. It is not the Demand.
	Clients int
	// BridgeCost is the price of making the router a relay; nil counts as 1.
	BridgeCost *float64
	// NeverBridge keeps the router a leaf.
	NeverBridge bool
	// Position is nil where the router's place is unknown.
	Position *Position
}

// Position is a place on a plane, or on the Earth.
type Position struct {
	X, Y float64
	// Geographic means that X is a longitude and Y a latitude, in degrees.
	Geographic bool
}

// Distance is in the plane's own unit, or in metres along the Earth. Both places must be of one kind.
func (p Position) Distance(q Position) float64 {
	const earthRadius, radians = 6371e3, math.Pi / 180
	if !p.Geographic {
		return math.Hypot(p.X-q.X, p.Y-q.Y)
	}
	north, east := math.Sin((p.Y-q.Y)*radians/2), math.Sin((p.X-q.X)*radians/2)
	haversine := north*north + math.Cos(p.Y*radians)*math.Cos(q.Y*radians)*east*east
	return 2 * earthRadius * math.Asin(math.Sqrt(min(haversine, 1)))
}

// Link joins two routers.
type Link struct {
	Source, Target NodeID
	Cost           float64
	// Capacity is what the link can carry, in the unit of Demand; zero is unlimited.
	Capacity float64
	// Distance is the link's length; zero is unknown.
	Distance float64
	// Type is the medium, such as "wifi" or "vpn"; empty is unknown, and is planned as a radio.
	Type string
	// Channel names the radio channel, in the map's own words; empty is unknown.
	// Radio links share the air only with those that have the same text here.
	Channel string
	// Rate is the link's speed in Mbit/s; zero is unknown.
	Rate float64
	// Systems lists the equipment that could realise the link.
	Systems []System
	// ID may be empty. It need only be unique among the links between these two routers.
	ID LinkID
}

// Identity is what plans call l: its ID, or failing that its type and channel, such as "wifi/36".
// It is never empty. Entries with the same ends and identity are one link.
func (l Link) Identity() LinkID {
	medium := cmp.Or(l.Type, otherType)
	if l.ID == "" && l.Channel != "" {
		medium += "/" + l.Channel
	}
	return cmp.Or(l.ID, LinkID(medium))
}

// System is equipment for one link, usable while neither end has more than
// MaxDegree links in the tree.
type System struct {
	Name      string
	Cost      float64
	MaxDegree int
}
