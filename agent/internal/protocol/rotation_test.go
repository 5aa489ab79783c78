package protocol

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

var rotationSeeds = flag.Uint64("rotation-seeds", 24, "how many seeds TestRotationSurvivesChaos runs")

const keyTick = 50 * time.Millisecond

// keyedSim adds real keys and seals to a sim, and a controller that router 0 reaches.
type keyedSim struct {
	*sim
	token wire.Token
	key   wire.PrivateKey
	// authority is nil while the controller is down, and stored outlives it.
	authority *rekey.Authority
	stored    wire.Manifest
	members   []*member
}

// member is a router's keys. Only its own key and its disk outlive a run.
type member struct {
	*router
	key  wire.PrivateKey
	disk wire.Grant

	run     *Node
	holder  *rekey.Holder
	ring    *wire.Keyring
	sealer  *wire.Sealer
	courier *rekey.Courier[Hop]
	// session is the run of the controller that it is connected to, which has been told the holding.
	session       *rekey.Authority
	holding, told wire.Holding
}

func newKeyedSim(seed uint64, size int) *keyedSim {
	k := &keyedSim{sim: newSim(seed, wire.ModeRoute, size), key: wire.PrivateKey{0, 1}}
	k.token = wire.Token{MeshKey: wire.MeshKey{2}, Controller: k.key.Public(), Mode: wire.ModeRoute, Ranges: []netip.Prefix{simRange}}
	for i, r := range k.routers {
		m := &member{router: r, key: wire.PrivateKey{1: byte(i), 2: 3}}
		r.id = m.key.Public().ID()
		r.ownAddress = netip.PrefixFrom(wire.NodeAddress(simNetwork, r.id), 128)
		k.members = append(k.members, m)
		k.connect(i, (i+1)%size) // a ring, which no one thief can cut
		if other := k.random.IntN(size); other != i {
			k.connect(i, other)
		}
	}
	k.routers[0].uplink, k.routers[0].class = true, wire.ClassConnected
	k.seal = k.sealFor
	k.startController()
	k.after(keyTick, k.tick)
	return k
}

func (k *keyedSim) wallClock() time.Time { return time.Unix(1e9, 0).Add(k.now) }

func (k *keyedSim) startController() { k.authority = rekey.NewAuthority(k.token, k.key, k.stored) }

// of returns nil for a router whose agent is not running.
func (k *keyedSim) of(r *router) *member {
	m := k.members[r.index]
	if r.node == nil {
		return nil
	}
	if m.run != r.node {
		*m = member{router: r, key: m.key, disk: m.disk, run: r.node, holder: rekey.NewHolder(k.token, r.id, m.disk), ring: wire.NewKeyring(k.token.MeshKey)}
		m.courier, _ = rekey.NewCourier[Hop](m.key, r.node.config.Self.Boot, k.token.Controller)
		m.sealer, m.holding = m.ring.Sealer(), m.holder.Holding()
		m.ring.Set(m.holder.Grant().Keys)
		r.backlog = append(r.backlog, func(n *Node, now Instant) { n.SetRevoked(now, m.holder.Revoked(nil)) })
	}
	return m
}

// later acts after a delay, if the same run of the agent is still there.
func (k *keyedSim) later(m *member, limit time.Duration, do func()) {
	run := m.run
	k.after(k.upTo(limit), func() {
		if m.node == run {
			do()
		}
	})
}

func (k *keyedSim) sealFor(from *router, d Datagram) (opens func(*router) bool) {
	sender := k.of(from)
	if d.Packet.Hello != nil {
		sender.courier.Greeted(k.now-from.bootAt, d.Hop)
	}
	datagram := sender.sealer.Seal(d.Packet, wire.Envelope{})
	return func(to *router) bool {
		m := k.of(to)
		if m == nil {
			return false
		}
		_, err := m.sealer.Open(datagram, wire.Envelope{})
		if err != nil || to.node.table.Revoked(from.id) {
			m.courier.HeardOutsider(k.now - to.bootAt)
		}
		return err == nil
	}
}

// follow puts news into force at once, but stores and reports it only later, so that a crash can come between.
func (k *keyedSim) follow(m *member) {
	grant, holding := m.holder.Grant(), m.holder.Holding()
	m.ring.Set(grant.Keys)
	k.tell(m.router, func(n *Node, now Instant) { n.SetRevoked(now, m.holder.Revoked(nil)) })
	k.later(m, 500*time.Millisecond, func() {
		if holding == m.holder.Holding() {
			m.disk, m.holding = grant, holding
		}
	})
}

func (k *keyedSim) standing(id wire.NodeID) rekey.Standing {
	if slices.Contains(k.authority.Manifest().Revoked(), id) {
		return rekey.Revoked
	}
	return rekey.Admitted
}

func (k *keyedSim) tick() {
	k.after(keyTick, k.tick)
	portal := k.routers[0]
	var enrolled []rekey.Member
	for _, m := range k.members {
		online := k.of(m.router) != nil && k.authority != nil && portal.node != nil && k.standing(m.id) == rekey.Admitted &&
			k.carries(wire.Backbone, m.router, portal) && k.carries(wire.Backbone, portal, m.router)
		k.converse(m, online)
		if m.node != nil {
			k.runKeyRequests(m)
		}
		if k.authority != nil && k.standing(m.id) == rekey.Admitted {
			enrolled = append(enrolled, rekey.Member{ID: m.id, Online: online, Connected: online, Holding: m.told})
		}
	}
	if k.authority != nil {
		if k.authority.Advance(k.wallClock(), enrolled); k.now%time.Second == 0 {
			k.stored = k.authority.Manifest()
		}
	}
}

func (k *keyedSim) converse(m *member, online bool) {
	if !online {
		m.session = nil
		return
	}
	if m.session != k.authority {
		m.session = k.authority
		k.authority.Merge(m.disk.Manifest)
	}
	if m.told = m.holding; k.standing(m.id) == rekey.Admitted && k.authority.Owes(m.id, m.told) {
		grant := k.authority.Grant(nil)
		k.later(m, 2*time.Second, func() {
			if m.session != nil && m.holder.Take(grant) {
				k.follow(m)
			}
		})
	}
}

func (k *keyedSim) runKeyRequests(m *member) {
	m.courier.SetInReach(k.now-m.bootAt, m.session != nil)
	letters, keyRequests, _ := m.courier.Step(k.now-m.bootAt, m.holder, func() []wire.NodeID { return nil })
	for _, keyRequest := range keyRequests {
		if answered, _ := k.authority.Answer(keyRequest, k.standing(keyRequest.From.ID()), nil); answered != nil {
			m.courier.Return(*answered)
		}
	}
	for _, letter := range letters {
		for _, r := range m.inRange {
			to, addressed := k.of(r), letter.To.Address == wire.Group || letter.To.Address == r.address
			if to == nil || !addressed || !k.passes(m.router, r, Datagram{Packet: &wire.Packet{}, Hop: letter.To}) {
				continue
			}
			if reply, mine := to.courier.Receive(k.now-r.bootAt, Hop{Interface: simInterface, Address: m.address}, letter.KeyRequest); mine && to.holder.TakeReply(reply) {
				k.follow(to)
			}
		}
	}
}

// decide stores a decision before it takes effect, as the controller does.
func (k *keyedSim) decide(manifest wire.Manifest) {
	k.stored = manifest
	k.authority.Merge(manifest)
}

func (k *keyedSim) rotate() {
	if k.authority != nil {
		if manifest, err := k.authority.Rotated(k.wallClock(), nil, true); err == nil {
			k.decide(manifest)
		}
	}
}

// behind names a router, other than a revoked one, that does not have the latest key alone on its disk.
func (k *keyedSim) behind() error {
	if k.authority.Rotating() {
		return errors.New("the rotation has not ended")
	}
	for _, m := range k.members {
		if keys := m.disk.Keys; k.standing(m.id) == rekey.Admitted && (keys.Current != k.authority.Token().MeshKey || keys.Overlap()) {
			return fmt.Errorf("router %d has key %d of %d", m.index, keys.Edition.Number, k.authority.Token().Edition.Number)
		}
	}
	return nil
}

func TestRotationDisturbsNoRoute(t *testing.T) {
	k := newKeyedSim(1, 12)
	k.form(t)
	k.run(10 * time.Second)
	k.afterInstall = func(r *router) { t.Errorf("router %d changed its routes at %v", r.index, k.now) }
	for range 3 {
		k.rotate()
		k.expect(t, 10*time.Second, k.behind)
	}
	k.run(5 * time.Second)
}

// rotateInChaos revokes a router, and rotates while agents and the controller are killed, and the mesh is cut.
func rotateInChaos(seed uint64) error {
	k := newKeyedSim(seed, 4+int(seed%6))
	thief, sleeper := k.members[1], k.members[2+k.random.IntN(len(k.members)-2)]
	k.startAll()
	k.run(5 * time.Second)
	k.decide(k.authority.Ruled(k.wallClock(), thief.id, wire.Revoked))
	backup := k.stored
	sleeper.node, sleeper.kernel = nil, kernel{}
	k.weather = rough
	k.rotate()
	for range 30 {
		switch r := k.pick(); k.random.IntN(6) {
		case 0:
			k.rotate()
		case 1, 2:
			if r.node != nil {
				r.node = nil
				k.after(k.upTo(3*time.Second), func() { k.start(r) })
			}
		case 3:
			if k.authority != nil {
				k.authority = nil
				k.after(k.upTo(3*time.Second), k.startController)
			}
		case 4:
			k.partition()
		}
		k.run(k.upTo(3 * time.Second))
	}
	k.weather = calm
	k.run(7 * time.Second) // until every fault has been undone
	k.start(sleeper.router)
	if err := k.await(time.Minute, k.behind); err != nil {
		return err
	}

	// The routers put right a controller that is restored from before the rotations.
	latest := k.authority.Token()
	k.stored = backup
	k.startController()
	k.run(10 * time.Second)
	switch {
	case k.authority.Token().Edition != latest.Edition:
		return errors.New("the restored controller did not learn of the rotations")
	case k.of(thief.router).holder.Token().MeshKey != k.token.MeshKey:
		return errors.New("the thief was given a key")
	case len(thief.node.Status().Links) > 0:
		return errors.New("the thief still has a neighbour")
	}
	k.decide(k.authority.Ruled(k.wallClock(), thief.id, wire.Unrevoked))
	return k.await(longestRecovery, func() error { return cmp.Or(k.behind(), k.unreachable()) })
}

func TestRotationSurvivesChaos(t *testing.T) {
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*rotationSeeds; seed++ {
		if err := rotateInChaos(seed); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}

func TestAPrefixIsRoutedOnlyWhileItsRangeIsTheMeshs(t *testing.T) {
	s := shaped(3, [2]int{0, 1}, [2]int{1, 2})
	s.routers[2].prefix = netip.MustParsePrefix("172.20.1.0/24")
	s.startAll()
	s.run(tree.Youth + 5*time.Second)
	if s.unreachable() == nil {
		t.Fatal("a prefix outside the ranges is routed")
	}
	s.ranges = []netip.Prefix{simRange, netip.MustParsePrefix("172.20.0.0/16")}
	for _, r := range slices.Backward(s.routers) {
		s.configure(r)
		s.run(time.Second)
	}
	s.expect(t, time.Second, s.unreachable)
	s.ranges = s.ranges[:1]
	for _, r := range s.routers {
		s.configure(r)
	}
	s.run(2 * routes.RootHold)
	if _, kept := s.routers[0].forwarding(wire.Backbone).Below[s.routers[2].prefix]; kept {
		t.Error("a prefix is routed after its range was withdrawn")
	}
}
