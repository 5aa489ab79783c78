// Package api holds the JSON types of the controller's HTTP interface, and a
// client for it. Nodes refer to each other by id, as names can repeat.
package api

import (
	"net/netip"
	"time"
)

// DefaultAddress is where the controller serves HTTP unless told otherwise.
const DefaultAddress = "127.0.0.1:7471"

// NodeID is a node's 16 hexadecimal digits. Empty is no node.
type NodeID string

// LinkID is a link's 8 hexadecimal digits, which tell it from others between the same two nodes. Empty is no link.
type LinkID string

// Status is the whole mesh at one moment.
type Status struct {
	Version string `json:"version"`
	// Mode is "route" or "bridge".
	Mode string `json:"mode"`
	// Settled means that there is a plan, every online node is in sync, and no replanning is pending.
	Settled bool        `json:"settled"`
	Plan    PlanSummary `json:"plan"`
	// Gateways and Nodes are sorted by name.
	Gateways []Gateway `json:"gateways"`
	Nodes    []Node    `json:"nodes"`
	Problems []Problem `json:"problems"`

	Objectives Objectives `json:"objectives"`
	HeldBack   []HeldBack `json:"held_back"`
	// Rollout is absent while every router has what `copse node set` has set for it.
	Rollout *Rollout `json:"rollout,omitempty"`

	Health Health `json:"health"`
	// Cuts say why the routers that are not online are not.
	Cuts []Cut `json:"cuts"`
	// BrokenLinks went down in the last day, or lead to a router that has not come back.
	BrokenLinks []LinkSummary `json:"broken_links"`
}

// PlanSummary describes a plan. Its number is zero before the first.
type PlanSummary struct {
	Number uint64    `json:"number"`
	Time   time.Time `json:"time,omitzero"`
	Reason string    `json:"reason"`
	// Bridges counts the relays: the nodes that forward between two or more backbone links.
	Bridges int `json:"bridges"`
	// Changed counts the nodes whose share differs from the plan before;
	// Moved, those among them that were sent to another gateway.
	Changed int `json:"changed"`
	Moved   int `json:"moved"`
}

// Gateway is a node with an uplink. Loads count online nodes, itself included.
type Gateway struct {
	ID   NodeID `json:"id"`
	Name string `json:"name"`
	// State is "up", "down", "held" (back, but not yet given nodes), "drained", "lossy" (a last resort), "idle" (a backup that is not needed)
	// or "unreachable" (out of reach, so that nothing is known of its uplink).
	State string `json:"state"`
	// A Backup serves only while no other gateway works.
	Backup bool `json:"backup,omitempty"`
	// Capacity is in Mbit/s; zero is unknown.
	Capacity    float64 `json:"capacity,omitempty"`
	PlannedLoad int     `json:"planned_load"`
	ActualLoad  int     `json:"actual_load"`
	// EstimatedCapacity is the Mbit/s that the uplink carried when it was last full. Full means that it is so now.
	EstimatedCapacity float64 `json:"estimated_capacity,omitempty"`
	Full              bool    `json:"full,omitempty"`
	// Connections counts those of the mesh that still pass a drained gateway's NAT. It is absent if unknown.
	Connections *uint32 `json:"connections,omitempty"`
	// Traffic is the uplink's: In comes from the Internet.
	Traffic *Traffic `json:"traffic,omitempty"`
}

// The states of a [Gateway].
const (
	GatewayUp          = "up"
	GatewayDown        = "down"
	GatewayHeld        = "held"
	GatewayDrained     = "drained"
	GatewayLossy       = "lossy"
	GatewayIdle        = "idle"
	GatewayUnreachable = "unreachable"
)

// Works reports whether the uplink is known to pass packets.
func (g Gateway) Works() bool { return g.State != GatewayDown && g.State != GatewayUnreachable }

// Node is one router, as it last reported itself, beside what is planned for it.
type Node struct {
	ID      NodeID     `json:"id"`
	Name    string     `json:"name"`
	Address netip.Addr `json:"address"`
	Version string     `json:"version,omitempty"`
	// Online means that the node is part of the mesh. Connected means that its
	// control connection is open; traffic flows without one.
	Online    bool `json:"online"`
	Connected bool `json:"connected"`
	// OutOfReach marks a node that is not online, but may well be working, beyond a failure that [Status.Cuts] names.
	OutOfReach bool `json:"out_of_reach,omitempty"`
	// Observing agents measure links, and apply no plan.
	Observing bool `json:"observing,omitempty"`
	Portal    bool `json:"portal,omitempty"`
	// Role is "root", "bridge" (a relay), "leaf" or "detached".
	Role        string `json:"role"`
	PlannedRole string `json:"planned_role,omitempty"`
	// ForestRole is "gateway", "relay", "leaf" or "detached". It is absent while the node is not online, and in a mesh with no gateways.
	ForestRole string `json:"forest_role,omitempty"`
	// Backbone and Forest give the parent in each tree; Gateway, the forest's root.
	Backbone Choice `json:"backbone"`
	Forest   Choice `json:"forest"`
	Gateway  Choice `json:"gateway"`
	// Plan is the last plan that changed this node's share; a node is sent no other.
	Plan        uint64 `json:"plan"`
	TriedPlan   uint64 `json:"tried_plan"`
	AppliedPlan uint64 `json:"applied_plan"`
	// InSync means that the node has applied Plan and has the planned parents and gateway.
	InSync bool `json:"in_sync"`

	Drained bool `json:"drained,omitempty"`
	Revoked bool `json:"revoked,omitempty"`
	// Pending means that the node awaits approval, and is given no plan and no new key.
	Pending     bool           `json:"pending,omitempty"`
	NeverBridge bool           `json:"never_bridge,omitempty"`
	PinnedTo    NodeID         `json:"pinned_to,omitempty"`
	Prefixes    []netip.Prefix `json:"prefixes"`
	Links       []Link         `json:"links"`
	Problems    []string       `json:"problems"`
	// LANs are those that the controller gives networks.
	LANs []LAN `json:"lans,omitempty"`
	// Replaces lists the routers that stood in this one's place, the latest first.
	Replaces []NodeID `json:"replaces,omitempty"`

	// FirstSeen and LastSeen bound the time in which the node is known to have been online.
	FirstSeen time.Time `json:"first_seen,omitzero"`
	LastSeen  time.Time `json:"last_seen,omitzero"`
	// Uptime is how long an online node's agent has run, in seconds; zero is unknown.
	Uptime     int64       `json:"uptime_seconds,omitempty"`
	Position   *Position   `json:"position,omitempty"`
	Interfaces []Interface `json:"interfaces,omitempty"`
	// Traffic is that of the node and its own clients with the Internet: In is what they download.
	Traffic *Traffic `json:"traffic,omitempty"`
	// Clients counts the hosts on an online node's ports, in bridge mode. It is absent if unknown.
	Clients *int `json:"clients,omitempty"`
	// Share is absent unless the mesh has fair shares, and the node a gateway.
	Share *FairShare `json:"share,omitempty"`
	// Settings are those from afar that it has kept, as FLAG=VALUE.
	Settings []string `json:"settings,omitempty"`
}

// FairShare is what a node may have of the mesh's capacity at this moment.
type FairShare struct {
	// Weight is its demand in the settings.
	Weight float64 `json:"weight"`
	// Down and Up are in Mbit/s, and absent where there is no limit.
	Down float64 `json:"down,omitempty"`
	Up   float64 `json:"up,omitempty"`
	// Limit is what sets them: the "air" around the node At, or the "line" of that gateway.
	Limit string `json:"limit,omitempty"`
	At    NodeID `json:"at,omitempty"`
	// Text says all that.
	Text string `json:"text"`
}

// The limits of a [FairShare].
const (
	LimitAir  = "air"
	LimitLine = "line"
)

// Choice sets what the controller planned beside what the agent did.
type Choice struct {
	Planned NodeID `json:"planned,omitempty"`
	Actual  NodeID `json:"actual,omitempty"`
	// Last takes the place of Actual while the node is not online.
	Last NodeID `json:"last,omitempty"`
	// PlannedLink and ActualLink lead to those parents. A gateway's choice has none.
	PlannedLink LinkID `json:"planned_link,omitempty"`
	ActualLink  LinkID `json:"actual_link,omitempty"`
}

// Link is one end's view of a link.
type Link struct {
	// ID is absent while the other end's interface is unknown.
	ID        LinkID  `json:"id,omitempty"`
	Neighbour NodeID  `json:"neighbour"`
	Interface string  `json:"interface"`
	Cost      float64 `json:"cost"`
	// Capacity is in Mbit/s; zero is unknown.
	Capacity float64 `json:"capacity,omitempty"`
	Fault    string  `json:"fault,omitempty"`
	// Usable means that both ends report the link, and plans may use it.
	Usable bool `json:"usable"`

	// Loss is the share of frames lost, from 0 to 1. It and the rest are absent where unknown.
	Loss      *float64 `json:"loss,omitempty"`
	RoundTrip float64  `json:"round_trip_ms,omitempty"`
	Signal    int      `json:"signal_dbm,omitempty"`
	// BitRate is the radio's, in Mbit/s.
	BitRate float64  `json:"bit_rate,omitempty"`
	Traffic *Traffic `json:"traffic,omitempty"`
}

// Problem is a sentence for the operator, and the nodes that it concerns.
type Problem struct {
	Text  string   `json:"text"`
	Nodes []NodeID `json:"nodes,omitempty"`
}

// Node finds a node by id, or else the first with that name.
func (s *Status) Node(idOrName string) (Node, bool) {
	found := -1
	for i := range s.Nodes {
		if string(s.Nodes[i].ID) == idOrName {
			return s.Nodes[i], true
		}
		if found < 0 && s.Nodes[i].Name == idOrName {
			found = i
		}
	}
	if found < 0 {
		return Node{}, false
	}
	return s.Nodes[found], true
}

// Names maps each node's id to its name.
func (s *Status) Names() map[NodeID]string {
	names := make(map[NodeID]string, len(s.Nodes))
	for i := range s.Nodes {
		names[s.Nodes[i].ID] = s.Nodes[i].Name
	}
	return names
}

// Online counts the nodes that are online.
func (s *Status) Online() int {
	count := 0
	for i := range s.Nodes {
		if s.Nodes[i].Online {
			count++
		}
	}
	return count
}
