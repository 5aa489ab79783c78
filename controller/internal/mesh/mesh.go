// Package mesh is the controller's picture of a mesh: what the agents report,
// what is planned for them, and when to plan again. It does no I/O, is not safe
// for concurrent use, and is told the time, of which it uses only differences.
package mesh

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// Mesh is the state of one mesh. Inputs only leave marks on it; [Mesh.Advance] draws the conclusions.
type Mesh struct {
	settings  configs.Settings
	overrides map[string]configs.Node
	mode      wire.Mode
	ranges    []netip.Prefix
	network   netip.Prefix
	authority *rekey.Authority

	nodes map[wire.NodeID]*node
	// sorted has the nodes in order of id, or is nil after one came or went.
	sorted  []*node
	revoked []wire.NodeID
	// dismissed were forgotten while their connections were still open.
	dismissed []wire.NodeID
	// strangers are heard by a node, but have never reported.
	strangers map[wire.NodeID]stranger

	started, advanced time.Time
	meta              store.Meta
	plans             []api.PlanSummary
	// issued is the highest plan number known to have been used.
	issued   uint64
	schedule schedule
	demand   demand
	// gatewayLoads is the Mbit/s that the plan in force puts on each gateway.
	gatewayLoads map[wire.NodeID]float64
	events       []api.Event
	notices      notices
	pluginFaults []string
	// settingsFault is why the last reload was not taken whole.
	settingsFault string
	// renamings counts the times that a router has got a name, and readAt dates the series' last reading.
	renamings int
	readAt    time.Time
	unsaved   unsaved
}

// node is a router. Its Report is blank if it was revoked before it ever connected.
type node struct {
	store.Node
	label topology.NodeID
	links map[wire.NodeID]*link
	liveness
	gateway  gateway
	appetite appetite
	// presence follows whether the node is online.
	presence presence
	// root is the backbone's root in the node's part of the mesh.
	root wire.NodeID

	// sent is the share that the present connection has been given.
	sent *wire.Plan
	// granted is the seal of the last manifest that the present connection was given, or had.
	granted wire.Digest
	// onTrack is when the node was last in sync, or given a new share.
	onTrack time.Time
	// names are those that the present connection has been given, as of namesChecked renamings and one.
	names        wire.Names
	namesChecked int

	// began is when its agent started, if known.
	began  time.Time
	series *series
}

// New resumes from a stored state, which is blank but for its series at the first start.
func New(settings configs.Settings, authority *rekey.Authority, stored store.State, now time.Time) *Mesh {
	token := authority.Token()
	m := &Mesh{
		authority: authority, mode: token.Mode, ranges: token.Ranges, network: token.Network(),
		nodes: map[wire.NodeID]*node{}, strangers: map[wire.NodeID]stranger{},
		started: now, advanced: now, meta: stored.Meta, plans: stored.Plans, events: stored.Events,
		unsaved: unsaved{nodes: map[wire.NodeID]bool{}},
	}
	m.issued, m.demand.busyAt = m.plan().Number, now
	m.configure(settings)
	for _, record := range stored.Nodes {
		m.add(record.ID).Node = record
	}
	m.listRevoked()
	for _, n := range m.all() {
		m.restore(n, now)
	}
	m.loadLinks()
	m.resumeSchedule(now)
	m.resumeManifest(now)
	m.record(now, api.EventController, nil, "the controller started with %d nodes and plan %d in its store", len(m.nodes), m.plan().Number)
	return m
}

// restore presumes that all is as it was, until the agents have had time to say otherwise.
func (m *Mesh) restore(n *node, now time.Time) {
	m.updateLinks(n, nil, now)
	if n.Online && n.Report.Portal {
		n.trustedUntil = now.Add(restartGrace)
	}
	n.onTrack, n.disconnectedAt = now, now
	if n.Habit.Weight == burstyWeight {
		n.appetite.since = now // any other's spell has lasted already
	}
	n.presence = settledPresence(n.Share != nil)
	n.gateway.up = m.hasUplink(n)
	n.gateway.everUp = n.gateway.up
	n.gateway.presence = settledPresence(m.serves(n))
	for _, l := range n.links {
		l.presence = settledPresence(l.good())
	}
}

// Advance brings the mesh up to date with its inputs and with the time.
func (m *Mesh) Advance(now time.Time) {
	m.smoothCosts(now)
	m.findOnline(now)
	m.followRotation(now)
	m.followGateways(now)
	m.findStrangers(now)
	m.findDoubles(now)
	m.followCapacities(now)
	m.followDemand(now)
	m.checkPlan(now)
	m.followSightings(now)
	m.takeReadings(now)
	m.announceProblems(now)
	m.advanced = now
}

// Size counts the nodes that are known.
func (m *Mesh) Size() int { return len(m.nodes) }

func (m *Mesh) add(id wire.NodeID) *node {
	n := &node{Node: store.Node{ID: id}, label: label(id), links: map[wire.NodeID]*link{}}
	m.nodes[id], m.sorted = n, nil
	return n
}

func (m *Mesh) all() []*node {
	if m.sorted == nil {
		m.sorted = slices.SortedFunc(maps.Values(m.nodes), func(a, b *node) int { return cmp.Compare(a.ID, b.ID) })
	}
	return m.sorted
}

func (m *Mesh) plan() api.PlanSummary {
	if len(m.plans) == 0 {
		return api.PlanSummary{}
	}
	return m.plans[len(m.plans)-1]
}

// override returns the settings' entry for a node. One by id wins over one by name.
func (m *Mesh) override(n *node) configs.Node {
	if entry, found := m.overrides[string(n.label)]; found {
		return entry
	}
	return m.overrides[n.Report.Name]
}

func (m *Mesh) neverBridges(n *node) bool {
	return valueOr(m.override(n).NeverBridge, n.Report.NeverBridge)
}

func valueOr[T any](value *T, fallback T) T {
	if value == nil {
		return fallback
	}
	return *value
}

// name is safe to put in a sentence.
func (n *node) name() string { return cmp.Or(printable.String(n.Report.Name), string(n.label)) }

func (m *Mesh) nameOf(id wire.NodeID) string {
	if n := m.nodes[id]; n != nil {
		return n.name()
	}
	return id.String()
}

// label names a node in graphs, where routers' own names could clash.
func label(id wire.NodeID) topology.NodeID {
	if id == 0 {
		return ""
	}
	return topology.NodeID(id.String())
}

func unlabel(name topology.NodeID) wire.NodeID {
	if name == "" {
		return 0
	}
	id, _ := wire.ParseNodeID(string(name))
	return id
}

// label is the function of that name, but reuses a known node's string.
func (m *Mesh) label(id wire.NodeID) topology.NodeID {
	if n := m.nodes[id]; n != nil {
		return n.label
	}
	return label(id)
}
