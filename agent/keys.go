package agent

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	storeRetry = 30 * time.Second
	// keyRequestSize is about the bytes of one with no reply.
	keyRequestSize = 128
)

// keys follows the mesh's key through rotations. It belongs to the agent's loop.
type keys struct {
	holder  *rekey.Holder
	ring    *wire.Keyring
	courier *rekey.Courier[neighbour.Hop]

	// Flash is slow, so a grant is stored on another goroutine, and is reported only afterwards.
	unstored, stored latest.Value[storedGrant]
	reported         storedGrant

	// planned are the routers that the last plan revokes, and shunned all that are.
	planned, shunned []wire.NodeID
	// refusal is the controller's last reason for giving no key.
	refusal string
}

type storedGrant struct {
	wire.Grant
	holding wire.Holding
	err     error
}

func grantPath(dir string) string { return filepath.Join(dir, "mesh-key") }

// latestToken prefers a key in the state folder to an older token file. If that
// is damaged, the router asks the controller again, as it would after missing a rotation.
func latestToken(token wire.Token, dir string) wire.Token {
	stored, _ := wire.ReadGrant(grantPath(dir), token.Controller)
	return rekey.NewHolder(token, 0, stored).Token()
}

func newKeys(id identity, key wire.PrivateKey) (keys, error) {
	stored, err := wire.ReadGrant(grantPath(id.StateDir), id.token.Controller)
	if err != nil {
		id.Logger.Warn("the stored mesh key is ignored, and will be asked for again", "error", err)
	}
	k := keys{
		holder: rekey.NewHolder(id.token, id.self.ID, stored), ring: wire.NewKeyring(id.token.MeshKey),
		unstored: latest.New[storedGrant](), stored: latest.New[storedGrant](),
	}
	k.reported = storedGrant{Grant: k.holder.Grant(), holding: k.holder.Holding()}
	k.ring.Set(k.reported.Keys)
	k.courier, err = rekey.NewCourier[neighbour.Hop](key, id.self.Boot, id.token.Controller)
	return k, err
}

// storeGrants writes each grant, even one that comes as the context ends.
func (a *agent) storeGrants(ctx context.Context) {
	var next storedGrant
	var retry <-chan time.Time
	for {
		select {
		case next = <-a.keys.unstored:
		case <-retry:
		case <-ctx.Done():
			if len(a.keys.unstored) == 0 {
				return
			}
			continue
		}
		if retry, next.err = nil, wire.WriteGrant(grantPath(a.StateDir), a.token.Controller, next.Grant); next.err != nil {
			retry = time.After(storeRetry)
		}
		a.keys.stored.Set(next)
	}
}

// reportGrant tells the controller even of a key that could not be stored: after a restart, the router can ask for it.
func (a *agent) reportGrant(stored storedGrant) {
	a.keys.reported = stored
	a.client.Manifest.Store(&stored.Manifest)
}

func (a *agent) takeGrant(grant wire.Grant) {
	if a.keys.holder.Take(grant) {
		a.followHolder()
	}
}

// followHolder puts a new key, range or revocation into force.
func (a *agent) followHolder() {
	k := &a.keys
	grant := k.holder.Grant()
	if grant.Keys.After(k.reported.Keys) {
		a.log.Info("mesh key", "number", grant.Keys.Edition.Number, "old_one_retired", !grant.Keys.Overlap())
	}
	k.ring.Set(grant.Keys)
	k.unstored.Set(storedGrant{Grant: grant, holding: k.holder.Holding()})
	a.node.SetRevoked(a.now(), k.shun(k.planned))
	if ranges := grant.Keys.Ranges; !slices.Equal(ranges, a.router.Ranges) {
		a.router.Ranges, a.traffic.Ranges = ranges, ranges
		a.shared.Store(new(a.router))
		a.node.Configure(a.now(), protocol.Settings{Ranges: ranges, Prefixes: a.Prefixes, NeverRelay: a.NeverBridge})
		a.setHost(a.host.All)
	}
}

// shun returns all the routers that are revoked, given those that a plan lists.
func (k *keys) shun(planned []wire.NodeID) []wire.NodeID {
	k.planned, k.shunned = planned, k.holder.Revoked(planned)
	return k.shunned
}

// overhear looks in each datagram for a key request, or for a sign that this router's keys are out of date.
func (a *agent) overhear(in sockets.Arrival) {
	k := &a.keys
	switch {
	case in.KeyRequest != nil:
		if reply, mine := k.courier.Receive(a.now(), in.From, *in.KeyRequest); mine {
			if k.refusal = reply.Refusal; k.holder.TakeReply(reply) {
				a.followHolder()
			}
		}
	case errors.Is(in.Err, wire.ErrWrongToken), in.Packet != nil && in.Multicast && slices.Contains(k.shunned, in.Packet.From.ID):
		k.courier.HeardOutsider(a.now())
	}
}

// runKeyRequests returns when it is next needed.
func (a *agent) runKeyRequests(now clock.Instant, sent []protocol.Datagram, status protocol.Status) clock.Instant {
	k := &a.keys
	for _, d := range sent {
		if d.Packet.Hello != nil {
			k.courier.Greeted(now, d.Hop)
		}
	}
	// A channel through the mesh seems open long after the router has been cut off.
	channel := a.reporter.channel
	inReach := channel.Connected && (channel.Direct || status.Proxy != 0)
	if k.courier.SetInReach(now, inReach); inReach {
		k.refusal = ""
	}
	letters, keyRequests, wake := k.courier.Step(now, k.holder.Holding())
	for _, letter := range letters {
		if a.node.SpendOnKeyRequest(now, letter.To, keyRequestSize+len(letter.KeyRequest.Reply)) {
			a.socket.SendKeyRequest(letter.To, letter.KeyRequest, a.host.Source(letter.To.Interface))
		}
	}
	for _, keyRequest := range keyRequests {
		a.client.Carry(keyRequest)
	}
	return wake
}

func (k *keys) problems() (all []string) {
	if k.reported.err != nil {
		all = append(all, "cannot store the mesh key, so a restart needs the controller: "+k.reported.err.Error())
	}
	if k.refusal != "" {
		all = append(all, "the controller withholds the mesh key: "+k.refusal)
	}
	return all
}
