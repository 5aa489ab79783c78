package inventory_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

const tick = 250 * time.Millisecond

// sim plays the controller's real decisions against routers with real holders, couriers and seals. It has no trees:
// a link works while its ends open each other's datagrams, and a router reaches the controller while links join it to a portal.
type sim struct {
	*testing.T
	random   *rand.Rand
	now      time.Time
	settings configs.Settings
	key      wire.PrivateKey
	first    wire.Token

	// mesh is nil while the controller is down. Its clock is slow by lag.
	mesh *mesh.Mesh
	host host
	lag  time.Duration

	routers []*router
	cables  []*cable
	// told holds every problem that the operator has been shown.
	told map[string]bool
	// beforeChange is called when a router is about to take news, and returns what to call afterwards.
	beforeChange func(*router) func()
	trace        []string
}

// host is what the controller has on disk.
type host struct {
	store    store.State
	manifest wire.Manifest
	token    wire.Token
}

type cable struct {
	ends [2]*router
	cut  bool
	// upAt is zero unless the link works.
	upAt time.Time
	// opens says whether the ends share a key, as of those runs' keys.
	opens   bool
	checked [2]*wire.Keyring
}

// router has an agent running unless run is nil.
type router struct {
	name   string
	portal bool
	key    wire.PrivateKey
	public wire.PublicKey
	id     wire.NodeID
	token  wire.Token
	disk   wire.Grant
	cables []*cable
	*run
}

type run struct {
	boot    wire.BootID
	began   time.Time
	holder  *rekey.Holder
	ring    *wire.Keyring
	courier *rekey.Courier[*router]
	// holding is that of the grant on disk, which lags the holder's.
	holding wire.Holding
	plan    wire.Plan

	// reported is nil unless the router is connected.
	reported *wire.Report
	inbox    []wire.Message
	retryAt  time.Time
}

// newSim starts a mesh of the routers r0, r1 and so on, of which r0 is the portal.
func newSim(t *testing.T, seed uint64, size int, links ...[2]int) *sim {
	s := &sim{T: t, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0), settings: configs.Default(), key: wire.PrivateKey{1: 1}, told: map[string]bool{}}
	s.first = wire.Token{MeshKey: wire.MeshKey{2}, Controller: s.key.Public(), Mode: wire.ModeRoute, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}
	s.host.token = s.first
	for i := range size {
		s.add(fmt.Sprint("r", i), s.first)
	}
	for _, l := range links {
		s.join(s.routers[l[0]], s.routers[l[1]])
	}
	s.routers[0].portal = true
	s.startController()
	s.pass(5 * time.Second)
	return s
}

func (s *sim) note(format string, args ...any) {
	s.trace = append(s.trace, s.now.Format("04:05.00 ")+fmt.Sprintf(format, args...))
}

func (s *sim) fail(format string, args ...any) {
	s.Helper()
	s.Fatalf("%s\n%s", fmt.Sprintf(format, args...), strings.Join(s.trace, "\n"))
}

func (s *sim) clock() time.Time { return s.now.Add(-s.lag) }

func (s *sim) add(name string, token wire.Token) *router {
	r := &router{name: name, token: token}
	s.routers = append(s.routers, r)
	s.giveID(r)
	return r
}

// giveID restarts a router with a new key of its own.
func (s *sim) giveID(r *router) {
	s.stop(r)
	for i := range r.key {
		r.key[i] = byte(s.random.Uint32())
	}
	r.public = r.key.Public()
	r.id = r.public.ID()
	s.start(r)
}

func (s *sim) join(a, b *router) *cable {
	c := &cable{ends: [2]*router{a, b}}
	a.cables, b.cables, s.cables = append(a.cables, c), append(b.cables, c), append(s.cables, c)
	return c
}

func (c *cable) other(r *router) *router {
	if c.ends[0] == r {
		return c.ends[1]
	}
	return c.ends[0]
}

func (s *sim) start(r *router) {
	s.stop(r)
	// As the agent does, it starts from the token with the latest key that it has.
	token := rekey.NewHolder(r.token, 0, r.disk).Token()
	r.run = &run{boot: wire.BootID(s.random.Uint64()), began: s.now, holder: rekey.NewHolder(token, r.id, r.disk)}
	r.courier, _ = rekey.NewCourier[*router](r.key, r.boot, token.Controller)
	r.holding = r.holder.Holding()
	r.follow()
}

func (s *sim) stop(r *router) {
	if r.run != nil {
		s.hangUp(r)
	}
	r.run = nil
	for _, c := range r.cables {
		c.upAt = time.Time{}
	}
}

func (r *router) keys() wire.Keys { return r.holder.Grant().Keys }

func (r *router) follow() {
	r.ring = wire.NewKeyring(wire.MeshKey{})
	r.ring.Set(r.keys())
}

func (s *sim) take(r *router, news func() (changed bool)) {
	after := func() {}
	if s.beforeChange != nil {
		after = s.beforeChange(r)
	}
	if news() {
		r.follow()
		keys := r.keys()
		s.note("%s has key %d (%x), overlap %v, %d former for %d", r.name, keys.Edition.Number, keys.Edition.Salt[0], keys.Overlap(), len(keys.Former), len(keys.Lagging))
		after()
	}
}

func (s *sim) hangUp(r *router) {
	if r.reported != nil && s.mesh != nil {
		s.mesh.Disconnect(r.id, s.clock())
	}
	r.reported, r.inbox = nil, nil
}

func (s *sim) stopController() {
	s.mesh = nil
	for _, r := range s.routers {
		if r.run != nil {
			s.hangUp(r)
		}
	}
}

func (s *sim) startController() {
	s.stopController()
	h := &s.host
	h.store.Meta.Series = cmp.Or(h.store.Meta.Series, s.random.Uint32())
	s.mesh = mesh.New(s.settings, rekey.NewAuthority(h.token, s.key, h.store.Meta.Manifest, h.manifest), h.store, s.clock())
	s.mesh.Advance(s.clock())
}

func (s *sim) write(changes store.State) {
	disk := &s.host.store
	kept := slices.DeleteFunc(slices.Clone(disk.Nodes), func(old store.Node) bool {
		return slices.Contains(changes.Forgotten, old.ID) || slices.ContainsFunc(changes.Nodes, func(n store.Node) bool { return n.ID == old.ID })
	})
	*disk = store.State{Meta: changes.Meta, Nodes: append(kept, changes.Nodes...), Plans: slices.Concat(disk.Plans, changes.Plans), Events: slices.Concat(disk.Events, changes.Events)}
}

func (s *sim) save() {
	changes := s.mesh.TakeUnsaved()
	s.write(changes)
	s.mesh.Saved(changes, true)
	manifest, token := s.mesh.Keys()
	if s.host.manifest = manifest; manifest.Outgoing == nil {
		s.host.token = token
	}
}

func (s *sim) commit(p *mesh.Proposal, err error) (api.Outcome, error) {
	if err != nil {
		return api.Outcome{}, err
	}
	s.write(p.Records)
	s.mesh.Conclude(p, true, s.clock())
	s.mesh.Advance(s.clock())
	s.note("order: %s", p.Outcome.Text)
	return p.Outcome, nil
}

func (s *sim) order(action api.Action, id wire.NodeID) (api.Outcome, error) {
	return s.commit(s.mesh.ProposeOrder(action, api.Order{Node: id.String()}, s.clock()))
}

func (s *sim) rotate(added ...netip.Prefix) error {
	_, err := s.commit(s.mesh.ProposeRotation(api.Rotation{AddRanges: added}, s.clock()))
	return err
}

func (r *router) shuns(other *router) bool { return slices.Contains(r.holder.Revoked(nil), other.id) }

func opens(from, to *router) bool {
	_, err := to.ring.Sealer().Open(from.ring.Sealer().Seal(&wire.Packet{From: wire.Peer{ID: from.id}}, wire.Envelope{}), wire.Envelope{})
	return err == nil
}

func (c *cable) live() bool { return !c.cut && c.ends[0].run != nil && c.ends[1].run != nil }

func (c *cable) works() bool {
	a, b := c.ends[0], c.ends[1]
	if !c.live() {
		return false
	}
	if rings := [2]*wire.Keyring{a.ring, b.ring}; rings != c.checked {
		c.checked, c.opens = rings, opens(a, b) && opens(b, a)
	}
	return c.opens && !a.shuns(b) && !b.shuns(a)
}

func (r *router) neighbours() (found []*router) {
	for _, c := range r.cables {
		if !c.upAt.IsZero() {
			found = append(found, c.other(r))
		}
	}
	return found
}

func (s *sim) pass(span time.Duration) {
	for end := s.now.Add(span); s.now.Before(end); {
		s.step()
	}
}

// await reports whether a condition came to hold within the limit.
func (s *sim) await(limit time.Duration, holds func() bool) bool {
	for end := s.now.Add(limit); !holds(); s.step() {
		if !s.now.Before(end) {
			return false
		}
	}
	return true
}

func (s *sim) step() {
	s.now = s.now.Add(tick)
	for _, c := range s.cables {
		if c.upAt = cmp.Or(c.upAt, s.now); !c.works() {
			c.upAt = time.Time{}
		}
	}
	reached := s.reached()
	for _, r := range s.routers {
		if r.run == nil {
			continue
		}
		if r.holding != r.holder.Holding() && s.random.IntN(2) == 0 {
			r.disk, r.holding = r.holder.Grant(), r.holder.Holding()
		}
		if slices.Contains(reached, r) {
			s.converse(r)
		} else {
			s.hangUp(r)
		}
		s.carry(r)
	}
	if s.mesh != nil {
		s.runController()
	}
}

// reached returns the portals, and the routers that links join to one that is connected.
func (s *sim) reached() (found []*router) {
	for _, r := range s.routers {
		if r.portal && r.run != nil && s.mesh != nil {
			found = append(found, r)
		}
	}
	for i := 0; i < len(found); i++ {
		for _, next := range found[i].neighbours() {
			if (!found[i].portal || found[i].reported != nil) && !slices.Contains(found, next) {
				found = append(found, next)
			}
		}
	}
	return found
}

func (s *sim) converse(r *router) {
	report := &wire.Report{
		Name: r.name, Boot: r.boot, Portal: r.portal, Abilities: wire.AllAbilities(), Holding: r.holding,
		Backbone: wire.Position{Root: s.routers[0].id}, Tried: r.plan.ID, Applied: r.plan.ID,
	}
	for _, n := range r.neighbours() {
		report.Links = append(report.Links, wire.Link{Neighbour: n.id, Interface: "mesh0", Cost: 1})
	}
	switch {
	case r.reported != nil:
		if !reflect.DeepEqual(report, r.reported) {
			s.mesh.Receive(r.id, report, s.clock())
			r.reported = report
		}
	case s.now.Before(r.retryAt) || s.random.IntN(3) > 0:
	default:
		if s.mesh.Recall(r.disk.Manifest, s.clock()); s.mesh.Connect(r.public, report, s.clock()) == nil {
			r.reported = report
		} else {
			r.retryAt = s.now.Add(5 * time.Second)
		}
	}
	for len(r.inbox) > 0 && s.random.IntN(2) == 0 {
		m := r.inbox[0]
		if r.inbox = r.inbox[1:]; m.Refusal != "" {
			s.hangUp(r)
			return
		}
		if m.Grant != nil {
			s.take(r, func() bool { return r.holder.Take(*m.Grant) })
		}
		if m.KeyRequest != nil {
			r.courier.Return(*m.KeyRequest)
		}
		if m.Plan != nil {
			r.plan = *m.Plan
		}
		if m.Ping {
			s.mesh.Receive(r.id, r.reported, s.clock())
		}
	}
}

// carry runs a router's courier. One letter in eight is lost.
func (s *sim) carry(r *router) {
	now := s.now.Sub(r.began)
	for _, c := range r.cables {
		if r.courier.Greeted(now, c.other(r)); c.live() && (!c.opens || r.shuns(c.other(r))) {
			r.courier.HeardOutsider(now)
		}
	}
	r.courier.SetInReach(now, r.reported != nil)
	letters, requests, _ := r.courier.Step(now, r.holder, func() (ids []wire.NodeID) {
		for _, n := range r.neighbours() {
			ids = append(ids, n.id)
		}
		return ids
	})
	for _, request := range requests {
		if answered := s.mesh.Answer(r.id, request, s.clock()); answered != nil {
			r.inbox = append(r.inbox, wire.Message{KeyRequest: answered})
		}
	}
	for _, letter := range letters {
		to := letter.To
		if size := letter.KeyRequest.Size(); size > wire.MaxDatagram {
			s.fail("a key request has %d bytes", size)
		}
		if !slices.ContainsFunc(r.cables, func(c *cable) bool { return c.live() && c.other(r) == to }) || s.random.IntN(8) == 0 {
			continue
		}
		if reply, mine := to.courier.Receive(s.now.Sub(to.began), r, letter.KeyRequest); mine {
			s.take(to, func() bool { return to.holder.TakeReply(reply) })
		}
	}
}

func (s *sim) runController() {
	now := s.clock()
	s.mesh.Advance(now)
	if job := s.mesh.NextJob(now); job != nil {
		plans, err := job.Run(s.Context(), planner.Planner{Settings: s.settings, Iterations: 1}, 1)
		if s.mesh.Finish(job, plans, err, now).Changed > 0 {
			s.save()
		}
		s.mesh.Advance(now)
	}
	for _, d := range s.mesh.Outbox(now) {
		if r := s.byID(d.To); r != nil && r.run != nil && r.reported != nil {
			r.inbox = append(r.inbox, d.Message)
		}
	}
	if s.now.Nanosecond() != 0 {
		return
	}
	if _, important := s.mesh.Unsaved(); important {
		s.save()
	}
	for _, text := range s.problems() {
		if !s.told[text] {
			s.note("problem: %s", text)
		}
		s.told[text] = true
	}
}

func (s *sim) byID(id wire.NodeID) *router {
	if i := slices.IndexFunc(s.routers, func(r *router) bool { return r.id == id }); i >= 0 {
		return s.routers[i]
	}
	return nil
}

func (s *sim) problems() (texts []string) {
	for _, p := range s.mesh.Snapshot().Status().Problems {
		texts = append(texts, p.Text)
	}
	return texts
}

// wasTold reports whether the operator has been shown a problem, or can find an event, with those words.
func (s *sim) wasTold(words string) bool {
	for text := range s.told {
		if strings.Contains(text, words) {
			return true
		}
	}
	return slices.ContainsFunc(s.host.store.Events, func(e api.Event) bool { return strings.Contains(e.Text, words) })
}

func (s *sim) state(r *router) api.KeyState {
	for _, holder := range s.mesh.Snapshot().Keys().Routers {
		if string(holder.ID) == r.id.String() {
			return holder.State
		}
	}
	return ""
}

// inStep reports whether routers are admitted and connected, with the controller's latest key and no other.
func (s *sim) inStep(routers ...*router) bool {
	_, token := s.mesh.Keys()
	return !slices.ContainsFunc(routers, func(r *router) bool {
		keys := r.keys()
		return r.reported == nil || keys.Current != token.MeshKey || keys.Overlap() || len(keys.Former) > 0 || r.holding != r.holder.Holding()
	}) && !slices.ContainsFunc(routers, func(r *router) bool { return s.state(r) != api.KeyCurrent })
}

// backup is a copy of the controller's host, which is also the first portal's.
type backup struct {
	host
	portal wire.Grant
	at     time.Time
}

func (s *sim) backUp() backup {
	s.save()
	s.note("backup")
	return backup{s.host, s.routers[0].disk, s.clock()}
}

// extent is how much is restored.
type extent int

const (
	storeAlone extent = iota
	allButToken
	controllerFolder
	wholeHost
	extents
)

func (s *sim) restore(b backup, how extent) {
	s.note("restore of extent %d, with %d nodes and key %d", how, len(b.store.Nodes), b.manifest.Edition.Number)
	s.stopController()
	s.pass(3 * time.Second)
	if s.host.store = b.store; how >= allButToken {
		s.host.manifest = b.manifest
	}
	if how >= controllerFolder {
		s.host.token = b.token
	}
	if portal := s.routers[0]; how == wholeHost {
		portal.disk = b.portal
		s.start(portal)
	}
	s.startController()
}
