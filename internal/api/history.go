package api

import "time"

// Event is something that happened to the mesh. Numbers rise by one, across restarts.
type Event struct {
	Number uint64    `json:"number"`
	Time   time.Time `json:"time"`
	Kind   EventKind `json:"kind"`
	Text   string    `json:"text"`
	Nodes  []NodeID  `json:"nodes,omitempty"`
	// Link is present in an event of the kind [EventLink].
	Link LinkID `json:"link,omitempty"`
}

// EventKind sorts events. Later releases may add kinds.
type EventKind string

// The kinds of event.
const (
	EventController EventKind = "controller"
	EventNode       EventKind = "node"
	EventLink       EventKind = "link"
	EventGateway    EventKind = "gateway"
	EventPlan       EventKind = "plan"
	EventProblem    EventKind = "problem"
	EventOperator   EventKind = "operator"
)

// Plan is the plan in force, with every node's share.
type Plan struct {
	PlanSummary
	Nodes []Share `json:"nodes"`
}

// Share is one node's part of a plan.
type Share struct {
	ID   NodeID `json:"id"`
	Name string `json:"name"`
	// Since is the plan that last changed the share.
	Since    uint64    `json:"since"`
	Role     string    `json:"role,omitempty"`
	Backbone Placement `json:"backbone"`
	Forest   Placement `json:"forest"`
}

// Placement is a node's place in one tree. An empty one is left to the agent.
type Placement struct {
	Root    NodeID   `json:"root,omitempty"`
	Parent  NodeID   `json:"parent,omitempty"`
	Backups []NodeID `json:"backups,omitempty"`
	// Link is the one to the parent, unless that is left to the agent.
	Link LinkID `json:"link,omitempty"`
}

// Action is something that an operator does to a node.
type Action string

// The actions.
const (
	Drain    Action = "drain"
	Undrain  Action = "undrain"
	Pin      Action = "pin"
	Unpin    Action = "unpin"
	Forget   Action = "forget"
	Revoke   Action = "revoke"
	Unrevoke Action = "unrevoke"
	Approve  Action = "approve"
	Rename   Action = "rename"
	Replace  Action = "replace"
)

// Order is the body of a request for an [Action]. Nodes are given by id or name.
type Order struct {
	Node string `json:"node"`
	// Gateway is for [Pin] alone.
	Gateway string `json:"gateway,omitempty"`
	// Name is for [Rename] alone, and Spare for [Replace].
	Name  string `json:"name,omitempty"`
	Spare string `json:"spare,omitempty"`
}

// Outcome answers an [Order].
type Outcome struct {
	Node NodeID `json:"node"`
	Text string `json:"text"`
	// Advice is what the operator may have to do next.
	Advice string `json:"advice,omitempty"`
}

// Error is the body of every refusal.
type Error struct {
	// Code is the HTTP status.
	Code int    `json:"-"`
	Text string `json:"error"`
	// Active is where a standby sends the request, if it knows.
	Active *Controller `json:"active,omitempty"`
}

// Controller is where one of several controllers runs.
type Controller struct {
	Host string `json:"host"`
	// HTTP is HOST:PORT. A loopback address serves only on Host.
	HTTP string `json:"http"`
}

func (e *Error) Error() string { return e.Text }
