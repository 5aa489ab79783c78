package api

import "time"

// Series is a node's past, oldest first: by default its last 24 hours. The last sample is still being taken.
type Series struct {
	Node NodeID `json:"node"`
	// Step is the seconds that each sample averages. A step in which the controller saw nothing has no sample.
	Step    int      `json:"step_seconds"`
	Samples []Sample `json:"samples"`
	Window
}

// Window is the time that a series covers, and how that was spent.
type Window struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Seconds add up to the time between them.
	Seconds Seconds `json:"seconds"`
}

// Seconds divides a span of time by what the controller saw. A link counts as online while it is up.
type Seconds struct {
	Online  float64 `json:"online"`
	Offline float64 `json:"offline"`
	// OutOfReach is time beyond a failure elsewhere, in which it may have worked.
	OutOfReach float64 `json:"out_of_reach"`
	// Unknown is time in which the controller was not watching it.
	Unknown float64 `json:"unknown"`
}

// Sample is one step of a [Series], which starts at Time.
type Sample struct {
	Time time.Time `json:"time"`
	// Online is the share, from 0 to 1, of the part of the step that is not unknown.
	Online  float64 `json:"online"`
	Seconds Seconds `json:"seconds"`
	// Cost is that of the path to the node's gateway or, where it has none, to the root. It is absent with no path.
	Cost    *float64 `json:"cost,omitempty"`
	Traffic *Traffic `json:"traffic,omitempty"`
}

// LinkSeries is a link's past, as a [Series] is a node's. A link has one from when a tree first uses it.
type LinkSeries struct {
	Link    LinkRef      `json:"link"`
	Step    int          `json:"step_seconds"`
	Samples []LinkSample `json:"samples"`
	Window
}

// LinkSample has the means of a [LinkSummary]'s figures, each absent if unknown. Cost is the link's own.
type LinkSample struct {
	Sample
	Loss      *float64 `json:"loss,omitempty"`
	RoundTrip float64  `json:"round_trip_ms,omitempty"`
	Signal    int      `json:"signal_dbm,omitempty"`
	BitRate   float64  `json:"bit_rate,omitempty"`
}

// PathPast is what has changed on a [Path].
type PathPast struct {
	// Window's seconds are those of the node that the path starts at.
	Window
	// Changes have the oldest first.
	Changes []PathChange `json:"changes"`
}

// PathChange is one thing that happened to a path, or to a node or link on it.
type PathChange struct {
	// Time is within the step in which it happened, or began.
	Time time.Time  `json:"time"`
	Kind ChangeKind `json:"kind"`
	Text string     `json:"text"`
	// Nodes are those that it concerns: a link's two, if Link is present.
	Nodes []NodeID `json:"nodes,omitempty"`
	Link  LinkID   `json:"link,omitempty"`
}

// ChangeKind sorts the changes to a path. Later releases may add kinds.
type ChangeKind string

// The kinds of change.
const (
	ChangeRoute  ChangeKind = "route"
	ChangeOutage ChangeKind = "outage"
	ChangeWorse  ChangeKind = "worse"
	ChangeBetter ChangeKind = "better"
	// ChangeEvent is an [Event] of a link or a gateway, at its exact time.
	ChangeEvent ChangeKind = "event"
)
