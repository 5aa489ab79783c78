package api

import (
	"context"
	"encoding/json"
	"net/http"
	"net/netip"
	"time"
)

// Keys says which mesh key is the latest, and who has it. It holds no secret.
type Keys struct {
	// Edition counts the rotations. Serial and Salt give the key to whoever has the controller's own.
	Edition uint32 `json:"edition"`
	Serial  uint32 `json:"serial,omitempty"`
	Salt    []byte `json:"salt,omitempty"`
	// Rotating means that the key before is not yet retired.
	Rotating bool           `json:"rotating"`
	Ranges   []netip.Prefix `json:"ranges"`
	// Network holds the routers' own addresses, and so tells one mesh from another.
	Network netip.Prefix `json:"network"`
	// Routers are sorted by name. Roster digests the ids of those that may have a key.
	Routers []KeyHolder `json:"routers"`
	Roster  string      `json:"roster"`
}

// KeyHolder is one router's part in a rotation.
type KeyHolder struct {
	ID        NodeID    `json:"id"`
	Name      string    `json:"name"`
	Online    bool      `json:"online"`
	State     KeyState  `json:"state"`
	FirstSeen time.Time `json:"first_seen,omitzero"`
	// Exposed means that it is revoked, but may hold the latest key.
	Exposed bool `json:"exposed,omitempty"`
}

// KeyState is how a router stands with the latest key.
type KeyState string

// The states. The last three are given no key.
const (
	KeyCurrent KeyState = "current" // it has that key alone
	KeyBoth    KeyState = "both"    // it also has the key before
	KeyAwaited KeyState = "awaited" // it lacks the key, and the rotation waits for it
	KeyBehind  KeyState = "behind"  // it lacks the key, and gets it when it returns
	KeyUnable  KeyState = "unable"  // its release cannot rotate
	KeyPending KeyState = "pending"
	KeyRevoked KeyState = "revoked"
)

// Rotation is the body of a request for a new mesh key.
type Rotation struct {
	AddRanges []netip.Prefix `json:"add_ranges,omitempty"`
	// Roster, if set, must still be that of [Keys], so that no router gets the key that the operator did not see.
	Roster string `json:"roster,omitempty"`
	// DryRun only says whether the rotation would be refused.
	DryRun bool `json:"dry_run,omitempty"`
}

// Keys returns the state of the mesh's key.
func (c Client) Keys(ctx context.Context) (*Keys, error) {
	return call[*Keys](ctx, c, http.MethodGet, "token", nil)
}

// Rotate starts a rotation. It is in the store when Rotate returns, and the controller sees it through.
func (c Client) Rotate(ctx context.Context, rotation Rotation) (*Keys, error) {
	body, err := json.Marshal(rotation)
	if err != nil {
		return nil, err
	}
	return call[*Keys](ctx, c, http.MethodPost, "token/rotate", body)
}
