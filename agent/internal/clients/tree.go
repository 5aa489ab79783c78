package clients

import (
	"github.com/copse-mesh/copse/internal/wire"
)

// Tree says by which tunnel each router is reached. Zero is no tunnel, or one that is in doubt.
type Tree struct {
	// Up leads to every router that is not Below.
	Up    int
	Below map[wire.NodeID]int
	// Neighbours are the routers at the tunnels' other ends.
	Neighbours map[wire.NodeID]int
}

func (t Tree) equal(other Tree) bool {
	for id, port := range t.Below {
		if same, below := other.Below[id]; !below || same != port {
			return false
		}
	}
	return t.Up == other.Up && len(t.Below) == len(other.Below)
}
