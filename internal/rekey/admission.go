package rekey

import (
	"errors"

	"github.com/copse-mesh/copse/internal/wire"
)

// Standing is what the controller's records say of a router's own key.
type Standing uint8

// The standings. Only an admitted router is given a plan or a mesh key.
const (
	Unknown Standing = iota
	Pending
	Admitted
	Revoked
)

// The reasons for which a router is given nothing. They are shown on the router.
var (
	ErrRevoked = errors.New("this node has been revoked")
	ErrRetired = errors.New("this router is not enrolled, and its token has been retired; give it the current token")
	ErrPending = errors.New("this router awaits `copse node approve`")
	ErrUnsure  = errors.New("the controller's store is older than its token, so it cannot tell whether this router was revoked")
)

// HasKey reports whether a router has proved that it holds the latest key.
func (a *Authority) HasKey(id wire.NodeID, holding wire.Holding) bool {
	return a.proves(id, holding, a.keys.Current)
}

func (a *Authority) proves(id wire.NodeID, holding wire.Holding, key wire.MeshKey) bool {
	// No router gets as far as this without the founding key.
	return key == a.token.Founding() || holding.Proof.Equal(key.Proof(id))
}

// inMesh reports whether a router holds a key that its neighbours take.
func (a *Authority) inMesh(id wire.NodeID, holding wire.Holding) bool {
	return a.HasKey(id, holding) || a.Rotating() && a.proves(id, holding, a.keys.Outgoing)
}

// Admit returns the standing of a router that has connected, or why it is refused.
// With open enrolment the latest key admits a new router. The outgoing one does not, as a thief has that.
func (a *Authority) Admit(id wire.NodeID, holding wire.Holding, was Standing, open bool) (Standing, error) {
	hasKey := a.HasKey(id, holding)
	switch {
	case was == Revoked:
		return was, ErrRevoked
	case was == Admitted && a.manifest.Unsure && !hasKey:
		return was, ErrUnsure
	case was == Admitted, open && hasKey:
		return Admitted, nil
	case was == Pending, a.inMesh(id, holding):
		return Pending, nil
	}
	return was, ErrRetired
}

// Owes reports whether an admitted router lacks anything in the grant.
func (a *Authority) Owes(id wire.NodeID, holding wire.Holding) bool {
	return holding.Manifest != a.manifest.Seal || holding.Overlap && !a.Rotating() || !a.HasKey(id, holding)
}

// Answer returns a key request with its reply, or nil if the router needs none, and the refusal that the reply holds.
// Anybody may send a key request in any router's name, so it changes nothing, and only that router can read the reply.
func (a *Authority) Answer(keyRequest wire.KeyRequest, standing Standing) (answered *wire.KeyRequest, refusal error) {
	id := keyRequest.From.ID()
	if standing == Admitted && !a.Owes(id, keyRequest.Holding) || standing < Admitted && a.inMesh(id, keyRequest.Holding) {
		return nil, nil
	}
	box, err := wire.NewReplyBox(a.key, keyRequest.From, keyRequest.Boot)
	if err != nil {
		return nil, nil
	}
	if standing, refusal = a.Admit(id, keyRequest.Holding, standing, false); standing == Pending {
		refusal = ErrPending
	}
	reply := wire.Reply{Keys: &a.keys, Serial: a.manifest.Serial()}
	if refusal != nil {
		reply = wire.Reply{Refusal: refusal.Error()}
	}
	keyRequest.Reply = box.Seal(reply)
	return &keyRequest, refusal
}
