package api

import "time"

// Series is a node's last 24 hours, oldest first. The last sample is still being taken.
type Series struct {
	Node NodeID `json:"node"`
	// Step is the seconds that each sample averages.
	Step    int      `json:"step_seconds"`
	Samples []Sample `json:"samples"`
}

// Sample is one step of a [Series], which starts at Time.
type Sample struct {
	Time time.Time `json:"time"`
	// Online is the share of the step, from 0 to 1.
	Online float64 `json:"online"`
	// Cost is that of the path to the node's gateway or, where it has none, to the root. It is absent with no path.
	Cost    *float64 `json:"cost,omitempty"`
	Traffic *Traffic `json:"traffic,omitempty"`
}

// Preview is what an [Order] would do. A search draws on chance, so the real plan may differ a little.
type Preview struct {
	Outcome
	Moves []Move `json:"moves"`
	// CutOff lists the nodes that have no path but through a node to be drained, and so lose the mesh or the Internet with it.
	CutOff []NodeID `json:"cut_off"`
	// Problems are the constraints that the new plan could not meet.
	Problems []Problem `json:"problems"`
}

// Move is a node whose place would change. Only what changes is present.
type Move struct {
	Node     NodeID  `json:"node"`
	Gateway  *Change `json:"gateway,omitempty"`
	Forest   *Change `json:"forest,omitempty"`
	Backbone *Change `json:"backbone,omitempty"`
}

// Change is from one parent or gateway to another. Either may be none.
type Change struct {
	From NodeID `json:"from,omitempty"`
	To   NodeID `json:"to,omitempty"`
}
