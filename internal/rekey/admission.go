package rekey

import (
	"errors"
	"slices"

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
	ErrRetired = errors.New("this router is not enrolled, and its token has been retired; approve its id, or give it the current token")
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

// Foreign reports whether a router holds a rotated key that is not in use: one that is long retired, or one that a restore has lost.
func (a *Authority) Foreign(id wire.NodeID, holding wire.Holding) bool {
	holds := func(key wire.MeshKey) bool { return holding.Proof.Equal(key.Proof(id)) }
	return holding.Proof != wire.Digest{} && !holds(a.token.Founding()) && !slices.ContainsFunc(a.keys.Granted(), holds)
}

// Admit returns the standing of a router that has connected, or why it is refused. With open enrolment the latest key
// admits a new router, but not during a rotation: the outgoing key is a thief's, and no token has the new one yet.
func (a *Authority) Admit(id wire.NodeID, holding wire.Holding, was Standing, open bool) (Standing, error) {
	switch {
	case was == Revoked:
		return was, ErrRevoked
	case was == Admitted, open && !a.Rotating() && a.HasKey(id, holding):
		return Admitted, nil
	case was == Pending, a.inMesh(id, holding):
		return Pending, nil
	}
	return was, ErrRetired
}

// Ahead reports whether a router has taken the manifest in force, but not its key. It then has a later one, which a restore has lost.
func (a *Authority) Ahead(id wire.NodeID, holding wire.Holding) bool {
	return holding.Manifest == a.manifest.Seal && !a.HasKey(id, holding)
}

// Owes reports whether an admitted router lacks anything in the grant.
func (a *Authority) Owes(id wire.NodeID, holding wire.Holding) bool {
	return holding.Manifest != a.manifest.Seal || holding.Overlap && !a.Rotating() || !a.HasKey(id, holding)
}

// Withholds reports whether an admitted router is given nothing, as it may have been revoked before a rotation that only the token tells of.
func (a *Authority) Withholds(id wire.NodeID, holding wire.Holding) bool {
	return a.manifest.Unsure && !a.HasKey(id, holding)
}

// Answer returns a key request with its reply, or nil if the router needs none, and the refusal that the reply holds.
// Anybody may send a key request in any router's name, so it changes nothing, and only that router can read the reply.
func (a *Authority) Answer(request wire.KeyRequest, standing Standing, lagging []wire.NodeID) (answered *wire.KeyRequest, refusal error) {
	var reply wire.Reply
	switch id, holding := request.From.ID(), request.Holding; {
	case a.behind(request):
		reply.Wanted = new(a.collected(holding.Manifest))
	case standing == Admitted && !a.Owes(id, holding), standing < Admitted && a.inMesh(id, holding):
		return nil, nil
	case standing == Admitted && !a.Withholds(id, holding):
		reply = wire.Reply{Keys: new(a.Grant(lagging).Keys), Serial: a.manifest.Serial()}
	default:
		refusal = [...]error{Unknown: ErrRetired, Pending: ErrPending, Admitted: ErrUnsure, Revoked: ErrRevoked}[standing]
		reply.Refusal = refusal.Error()
	}
	box, err := wire.NewReplyBox(a.key, request.From, request.Boot)
	if err != nil {
		return nil, nil
	}
	return &wire.KeyRequest{From: request.From, Boot: request.Boot, Reply: box.Seal(reply)}, refusal
}
