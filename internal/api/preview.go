package api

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
