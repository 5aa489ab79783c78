package mesh_test

import (
	"cmp"
	"crypto/sha256"
	"maps"
	"math"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/history"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/snapshot"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

const (
	tick        = 100 * time.Millisecond
	searchSteps = 2000
)

func seeds(count uint64) uint64 {
	if testing.Short() {
		return 1
	}
	return count
}

// world plays routers against a mesh and its planner, on a clock of its own.
type world struct {
	*testing.T
	settings configs.Settings
	token    wire.Token
	key      wire.PrivateKey
	now      time.Time
	mesh     *mesh.Mesh
	disk     store.State
	routers  []*router
	// sent counts the plans delivered to routers.
	sent int
	// rebalances counts the searches that could move routers between gateways.
	rebalances int
	// tell, if set, takes the word on trials of settings.
	tell func(*router, wire.Trial)
	// The recorder is nil unless a test keeps a history.
	book     *history.Book
	recorder *history.Recorder
}

// router behaves as an agent does: it takes its planned parent if it can, else keeps its own, else finds one.
type router struct {
	key wire.PublicKey
	// keyID spares hashing the key at every step.
	keyID wire.NodeID
	wire.Report
	costs, capacities map[*router]float64
	// others are its views of links on other interfaces than mesh0.
	others []view
	// neighbours are those that it hears in this step.
	neighbours []*router
	// A dead router's connection stays open. A mute one has none, but works.
	dead, mute, connected bool
	plan                  wire.Plan
	reported              *wire.Report
	gatewayChanges        int
}

func (r *router) id() wire.NodeID { return r.keyID }

// view is one end of a link.
type view struct {
	to        *router
	near, far string
	cost      float64
}

func (r *router) describe(v view) wire.Link {
	l := wire.Link{Neighbour: v.to.id(), Interface: v.near, Cost: v.cost}
	if v.near == "mesh0" {
		l.Capacity = r.capacities[v.to]
	}
	if !r.Abilities.Has(wire.AbleToIdentifyLinks) {
		return l
	}
	if !v.to.Abilities.Has(wire.AbleToIdentifyLinks) {
		v.far = "the address of " + v.far
	}
	l.ID = wire.IdentifyLink(wire.LinkEnd{Node: r.id(), Interface: wire.TagInterface(v.near)}, wire.LinkEnd{Node: v.to.id(), Interface: wire.TagInterface(v.far)})
	if v.cost > 1 {
		l.Quality = &wire.Quality{Loss: 1 - 1/math.Sqrt(v.cost)}
	}
	return l
}

// choose returns the planned link to a parent if that works, and else the cheapest.
func (r *router) choose(parent wire.NodeID, planned wire.LinkID) wire.LinkID {
	best := wire.Link{Cost: math.Inf(1)}
	for _, l := range r.Links {
		if l.Neighbour == parent && (l.ID == planned || l.Cost < best.Cost && (best.ID != planned || planned == 0)) {
			best = l
		}
	}
	return best.ID
}

// newWorld starts a controller for a mesh whose first node is the portal.
func newWorld(t *testing.T, g *topology.Graph, adjust ...func(*world)) *world {
	w := &world{
		T: t, settings: configs.Default(), now: time.Unix(0, 0), disk: store.State{Meta: store.Meta{Series: 1}},
		token: wire.Token{Mode: wire.ModeRoute, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}},
	}
	for _, n := range g.Nodes {
		r := w.add(string(n.ID))
		if n.Gateway {
			r.Uplink = &wire.Uplink{Up: true, Capacity: n.UplinkCapacity}
		}
	}
	for _, l := range g.Links {
		w.link(string(l.Source), string(l.Target), l.Cost)
	}
	w.routers[0].Portal = true
	for _, f := range adjust {
		f(w)
	}
	w.restart()
	return w
}

func (w *world) add(name string) *router {
	r := &router{key: sha256.Sum256([]byte(name)), Report: wire.Report{Name: name, Boot: 1}}
	r.costs, r.capacities = map[*router]float64{}, map[*router]float64{}
	r.keyID, w.routers = r.key.ID(), append(w.routers, r)
	return r
}

func (w *world) get(name string) *router {
	return w.routers[slices.IndexFunc(w.routers, func(r *router) bool { return r.Name == name })]
}

func (w *world) byID(id wire.NodeID) *router {
	return w.routers[slices.IndexFunc(w.routers, func(r *router) bool { return r.id() == id })]
}

func (w *world) link(a, b string, cost float64) {
	w.get(a).costs[w.get(b)], w.get(b).costs[w.get(a)] = cost, cost
}

func (w *world) cut(a, b string) {
	delete(w.get(a).costs, w.get(b))
	delete(w.get(b).costs, w.get(a))
}

func (w *world) setUplink(name string, up bool) {
	w.get(name).Uplink = &wire.Uplink{Up: up, Capacity: w.get(name).Uplink.Capacity}
}

func (w *world) restart() {
	w.mesh = mesh.New(w.settings, rekey.NewAuthority(w.token, w.key, w.disk.Meta.Manifest), w.disk, w.now)
	for _, r := range w.routers {
		r.connected = false
	}
}

func (w *world) commit(changes store.State) error {
	gone := slices.Clone(changes.Forgotten)
	for _, n := range changes.Nodes {
		gone = append(gone, n.ID)
	}
	kept := slices.DeleteFunc(slices.Clone(w.disk.Nodes), func(n store.Node) bool { return slices.Contains(gone, n.ID) })
	w.disk = store.State{
		Meta: changes.Meta, Nodes: append(kept, changes.Nodes...),
		Plans: append(w.disk.Plans, changes.Plans...), Events: append(w.disk.Events, changes.Events...),
	}
	return nil
}

func (r *router) findNeighbours() {
	r.neighbours = r.neighbours[:0]
	for o := range r.costs {
		if !o.dead && !slices.Contains(r.plan.Revoked, o.id()) && !slices.Contains(o.plan.Revoked, r.id()) {
			r.neighbours = append(r.neighbours, o)
		}
	}
	slices.SortFunc(r.neighbours, func(a, b *router) int { return cmp.Compare(a.Name, b.Name) })
}

// grow builds one tree from its roots.
func (w *world) grow(isRoot func(*router) bool, wishes func(*router) (planned, present wire.NodeID)) map[*router]wire.Position {
	tree := map[*router]wire.Position{}
	var order []*router
	for _, r := range w.routers {
		if !r.dead && isRoot(r) {
			tree[r], order = wire.Position{Root: r.id()}, append(order, r)
		}
	}
	for fuss, done := 0, 0; fuss < 3; {
		size := len(order)
		for i := done; i < len(order) && (fuss == 0 || len(order) == size); i++ {
			for _, r := range order[i].neighbours {
				planned, present := wishes(r)
				if _, placed := tree[r]; !placed && (order[i].id() == planned || fuss == 1 && order[i].id() == present || fuss == 2) {
					tree[r], order = wire.Position{Root: tree[order[i]].Root, Parent: order[i].id()}, append(order, r)
				}
			}
		}
		if fuss, done = fuss+1, 0; len(order) > size && fuss > 1 {
			fuss, done = 0, size
		}
	}
	return tree
}

func (w *world) runRouters() {
	for _, r := range w.routers {
		r.findNeighbours()
	}
	portal := w.routers[slices.IndexFunc(w.routers, func(r *router) bool { return r.Portal && !r.dead })]
	backbone := w.grow(func(r *router) bool { return r == portal },
		func(r *router) (_, _ wire.NodeID) { return r.plan.Backbone.Parent, r.Backbone.Parent })
	forest := w.grow(func(r *router) bool { return w.isExit(r) },
		func(r *router) (_, _ wire.NodeID) { return r.plan.Forest.Parent, r.Forest.Parent })
	for _, r := range w.routers {
		if r.dead {
			continue
		}
		if !r.Observing {
			if r.Forest.Root != 0 && forest[r].Root != r.Forest.Root {
				r.gatewayChanges++
			}
			r.Backbone, r.Forest, r.Tried, r.Applied = backbone[r], forest[r], r.plan.ID, r.plan.ID
		}
		r.Links = make([]wire.Link, 0, len(r.neighbours))
		for _, o := range r.neighbours {
			for _, v := range append([]view{{o, "mesh0", "mesh0", r.costs[o]}}, r.others...) {
				if v.to == o {
					r.Links = append(r.Links, r.describe(v))
				}
			}
		}
		r.Backbone.Link, r.Forest.Link = r.choose(r.Backbone.Parent, r.plan.Backbone.Link), r.choose(r.Forest.Parent, r.plan.Forest.Link)
		report := r.Report
		switch _, reaches := backbone[r]; {
		case r.mute && r.connected:
			w.mesh.Disconnect(r.id(), w.now)
			r.connected = false
		case r.mute || !reaches && !r.Portal:
		case !r.connected:
			r.connected, r.reported = w.mesh.Connect(r.key, &report, w.now) == nil, &report
		case !reflect.DeepEqual(r.reported, &report):
			w.mesh.Receive(r.id(), &report, w.now)
			r.reported = &report
		}
	}
}

func (w *world) runController() {
	w.Helper()
	p := planner.Planner{Settings: w.settings, Iterations: searchSteps}
	// A search's findings are put into force in the same step.
	for again := true; again; {
		w.mesh.Advance(w.now)
		job := w.mesh.NextJob(w.now)
		if job == nil {
			break
		}
		if again = job.IsSearch(); job.Rebalance {
			w.rebalances++
		}
		plans, err := job.Run(w.Context(), p, uint64(w.now.UnixMilli()))
		if err != nil {
			w.Fatal(err)
		}
		if w.mesh.Finish(job, plans, nil, w.now); !again {
			w.mesh.Advance(w.now)
		}
	}
	if anything, _ := w.mesh.Unsaved(); anything {
		changes := w.mesh.TakeUnsaved()
		w.mesh.Saved(changes, w.commit(changes) == nil)
	}
	for _, d := range w.mesh.Outbox(w.now) {
		r := w.byID(d.To)
		if r.dead || r.Backbone.Root == 0 && !r.Portal {
			continue
		}
		if d.Message.Plan != nil {
			r.plan = *d.Message.Plan
			w.sent++
		}
		if d.Message.Trial != nil && w.tell != nil {
			w.tell(r, *d.Message.Trial)
		}
		if d.Message.Ping {
			r.reported = nil
		}
		r.connected = r.connected && d.Message.Refusal == ""
	}
}

func (w *world) step(span time.Duration) {
	w.Helper()
	w.now = w.now.Add(span)
	w.runRouters()
	w.runController()
	if w.recorder != nil && w.view().Record(w.recorder) {
		w.writeHistory()
	}
}

// run lets time pass, in longer steps while nothing is owed.
func (w *world) run(span time.Duration) {
	w.Helper()
	for end := w.now.Add(span); w.now.Before(end); {
		if w.step(tick); !w.mesh.Planning() && end.Sub(w.now) > time.Second {
			w.step(time.Second - tick)
		}
	}
}

// settle runs until the mesh has settled, which must be within the limit.
func (w *world) settle(limit time.Duration) *api.Status {
	w.Helper()
	for end := w.now.Add(limit); w.now.Before(end); {
		w.step(tick)
		if s := w.status(); s.Settled {
			return s
		}
	}
	w.Fatalf("not settled after %v; the last events:\n%s", limit, w.journal())
	return nil
}

func (w *world) view() *snapshot.Snapshot { return w.mesh.Snapshot() }

func (w *world) status() *api.Status { return w.view().Status() }

func (w *world) node(name string) api.Node {
	n, _ := w.status().Node(w.get(name).id().String())
	return n
}

func (w *world) journal() string {
	var lines []string
	for _, e := range w.view().Events().Find(journal.Filter{}, 20) {
		lines = append(lines, e.Time.Format("04:05.0 ")+e.Text)
	}
	return strings.Join(lines, "\n")
}

// loads counts the routers that use each gateway.
func (w *world) loads() map[string]int {
	loads := map[string]int{}
	for _, r := range w.routers {
		if !r.dead && r.Forest.Root != 0 {
			loads[w.byID(r.Forest.Root).Name]++
		}
	}
	return loads
}

// moves returns how often routers have changed gateway since it was last called, and the most for any one.
func (w *world) moves() (total, most int) {
	for _, r := range w.routers {
		total, most, r.gatewayChanges = total+r.gatewayChanges, max(most, r.gatewayChanges), 0
	}
	return total, most
}

func (w *world) wantNoMoves() {
	w.Helper()
	if total, _ := w.moves(); total > 0 {
		w.Errorf("routers changed gateway %d times; the last events:\n%s", total, w.journal())
	}
}

func (w *world) wantLoads(want map[string]int) {
	w.Helper()
	if got := w.loads(); !maps.Equal(got, want) {
		w.Errorf("loads %v, want %v; the last events:\n%s", got, want, w.journal())
	}
}

// wantProblem looks for one problem that holds all the words.
func (w *world) wantProblem(words ...string) {
	w.Helper()
	problems := w.status().Problems
	if !slices.ContainsFunc(problems, func(p api.Problem) bool {
		return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(p.Text, word) })
	}) {
		w.Errorf("no problem holds %q: %v", words, problems)
	}
}

func (w *world) order(action api.Action, names ...string) {
	w.Helper()
	if err := w.try(action, api.Order{Node: names[0], Gateway: strings.Join(names[1:], "")}, w.commit); err != nil {
		w.Fatal(err)
	}
}

// try proposes an order, writes it, and concludes it.
func (w *world) try(action api.Action, order api.Order, write func(store.State) error) error {
	p, err := w.mesh.ProposeOrder(action, order, w.now)
	if err != nil {
		return err
	}
	err = write(p.Records)
	w.mesh.Conclude(p, err == nil, w.now)
	return err
}

func (w *world) children(parent string, position func(*router) wire.Position) (count int) {
	for _, r := range w.routers {
		if !r.dead && position(r).Parent == w.get(parent).id() {
			count++
		}
	}
	return count
}

func inBackbone(r *router) wire.Position { return r.Backbone }
func inForest(r *router) wire.Position   { return r.Forest }
