package protocol

import (
	"container/heap"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

var (
	simNetwork = netip.MustParsePrefix("fd00:7469::/64")
	simRange   = netip.MustParsePrefix("10.64.0.0/16")
)

const simInterface InterfaceIndex = 2

// sim drives real nodes over a shared medium, in virtual time. A seed fixes all of it.
type sim struct {
	random  *rand.Rand
	mode    wire.Mode
	broken  rule
	now     time.Duration
	events  eventQueue
	routers []*router
	// paths[a][b] is how frames fare from a to b; nil if b is out of range.
	paths   [][]*path
	weather weather

	// afterChange runs whenever a router has stepped, or its kernel has changed.
	afterChange func(*router)
	// tap sees every datagram that is sent.
	tap    func(*router, Datagram)
	halted bool
}

// weather is the trouble that all routers have. Delays stay within what letGo allows for.
type weather struct {
	loss, duplication float64
	delay, kernelLag  time.Duration
}

var calm = weather{delay: time.Millisecond, kernelLag: 2 * time.Millisecond}

type path struct {
	loss                          float64
	cut, noUnicast, noLargeFrames bool
}

type router struct {
	index   int
	id      wire.NodeID
	address netip.Addr
	prefix  netip.Prefix

	uplink, busy, neverBridge bool
	noForwarding              [families]bool
	class                     wire.Class

	// node is nil while no agent runs.
	node           *Node
	bootAt, wakeAt time.Duration
	// kernel outlives an agent that crashes.
	kernel     Desired
	installing bool
	handed     Revision
}

type event struct {
	at    time.Duration
	order int
	do    func()
}

type eventQueue struct {
	list  []event
	added int
}

func (q *eventQueue) Len() int      { return len(q.list) }
func (q *eventQueue) Swap(i, j int) { q.list[i], q.list[j] = q.list[j], q.list[i] }
func (q *eventQueue) Push(any)      {}
func (q *eventQueue) Pop() any      { return nil }
func (q *eventQueue) Less(i, j int) bool {
	a, b := q.list[i], q.list[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

func newSim(seed uint64, mode wire.Mode, size int) *sim {
	s := &sim{random: rand.New(rand.NewPCG(seed, 0)), mode: mode, weather: calm, afterChange: func(*router) {}}
	for i := range size {
		s.paths = append(s.paths, make([]*path, size))
		s.routers = append(s.routers, &router{
			index: i, id: wire.NodeID(s.random.Uint64() | 1),
			address: netip.AddrFrom16([16]byte{0xfe, 0x80, 14: byte(i >> 8), 15: byte(i)}),
			prefix:  netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 64, byte(i), 0}), 24),
		})
	}
	return s
}

func (s *sim) connect(a, b int) { s.paths[a][b], s.paths[b][a] = &path{}, &path{} }

func (s *sim) setCut(a, b int, cut bool) { s.paths[a][b].cut, s.paths[b][a].cut = cut, cut }

func (s *sim) after(delay time.Duration, do func()) {
	q := &s.events
	q.added++
	q.list = append(q.list, event{s.now + delay, q.added, do})
	heap.Push(q, nil) // the list is grown and shrunk here, which spares an allocation for each event
}

func (s *sim) upTo(limit time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(limit))) + time.Microsecond
}

func (s *sim) run(span time.Duration) {
	q, end := &s.events, s.now+span
	for !s.halted && q.Len() > 0 && q.list[0].at <= end {
		heap.Pop(q)
		next := q.list[q.Len()-1]
		q.list = q.list[:q.Len()-1]
		s.now = next.at
		next.do()
	}
	s.now = end
}

// await runs until nothing is wrong, and returns what still is when the time is up.
func (s *sim) await(limit time.Duration, wrong func() error) error {
	end := s.now + limit
	for !s.halted && s.now < end && wrong() != nil {
		s.run(min(limit/50, 200*time.Millisecond))
	}
	return wrong()
}

func (s *sim) startAll() {
	for _, r := range s.routers {
		s.after(s.upTo(100*time.Millisecond), func() { s.start(r) })
	}
	s.run(101 * time.Millisecond)
}

func (s *sim) start(r *router) {
	config := Config{
		Self: wire.Peer{ID: r.id, Boot: wire.BootID(s.random.Uint64())}, Mode: s.mode, Network: simNetwork,
		NeverBridge: r.neverBridge, Crashed: r.kernel.Revision > 0,
	}
	if s.mode == wire.ModeRoute {
		config.Ranges, config.Prefixes = []netip.Prefix{simRange}, []netip.Prefix{r.prefix}
	}
	r.node, r.bootAt, r.wakeAt, r.installing, r.handed = New(config), s.now, never, false, 0
	r.node.broken = s.broken
	r.node.SetIPv4(s.mode == wire.ModeRoute)
	s.setCarrier(r, true)
}

func (s *sim) setCarrier(r *router, up bool) {
	s.tell(r, func(n *Node, now Instant) {
		interfaces := []Interface{{Index: simInterface, Address: r.address, MTU: 1600}}
		if !up {
			interfaces = nil
		}
		n.SetInterfaces(now, interfaces)
	})
}

// tell gives a running agent an event, as its loop would, and acts on the outcome.
func (s *sim) tell(r *router, event func(*Node, Instant)) {
	n, now := r.node, s.now-r.bootAt
	if n == nil {
		return
	}
	if event != nil {
		event(n, now)
	}
	n.SetUplink(r.uplink)
	n.SetClass(r.class)
	if r.busy {
		n.SetBusy(now, simInterface)
	}
	datagrams, wake := n.Step(now)
	for _, d := range datagrams {
		s.transmit(r, d)
	}
	s.install(r)
	s.afterChange(r)
	if n.Stopped() {
		r.node, r.kernel = nil, Desired{}
		return
	}
	if wake != never && r.bootAt+wake < r.wakeAt {
		r.wakeAt = r.bootAt + wake
		s.after(wake-now, func() {
			if r.node == n && r.wakeAt == s.now {
				r.wakeAt = never
				s.tell(r, nil)
			}
		})
	}
}

// install is a kernel that lags. It takes one state at a time, and skips to the latest.
func (s *sim) install(r *router) {
	n := r.node
	if r.installing || r.handed == n.Revision() {
		return
	}
	desired := n.Desired()
	r.installing, r.handed = true, desired.Revision
	s.after(s.upTo(s.weather.kernelLag), func() {
		if r.node == n {
			r.kernel, r.installing = desired, false
			s.tell(r, func(n *Node, _ Instant) { n.SetInstalled(desired.Revision) })
		}
	})
}

func (s *sim) transmit(from *router, d Datagram) {
	if s.tap != nil {
		s.tap(from, d)
	}
	multicast := d.Hop.Address == wire.Group
	for _, to := range s.routers {
		if !multicast && to.address != d.Hop.Address || !s.passes(from, to, d) {
			continue
		}
		if d.Echo != nil {
			if to.noForwarding[d.Echo.Family] || to.kernel.Revision == 0 || !s.passes(to, from, d) {
				return
			}
			to = from
		}
		for copies := true; copies; copies = s.random.Float64() < s.weather.duplication {
			s.after(s.upTo(s.weather.delay), func() { s.deliver(from, to, d) })
		}
	}
}

func (s *sim) passes(from, to *router, d Datagram) bool {
	p := s.paths[from.index][to.index]
	if p == nil || p.cut || p.noUnicast && d.Hop.Address != wire.Group || p.noLargeFrames && d.Packet.Size > wire.MaxDatagram {
		return false
	}
	return s.random.Float64() >= max(p.loss, s.weather.loss)
}

func (s *sim) deliver(from, to *router, d Datagram) {
	multicast, source := d.Hop.Address == wire.Group, from.address
	if d.Echo != nil && d.Echo.Family == IPv4 {
		source = from.prefix.Addr()
	}
	// The seal opens only for the run that a unicast was meant for.
	if to.node != nil && (multicast || d.To == to.node.config.Self) {
		s.tell(to, func(n *Node, now Instant) { n.Receive(now, Hop{simInterface, source}, multicast, d.Packet) })
	}
}

func (s *sim) at(hop Hop) *router {
	if !hop.Address.IsValid() {
		return nil
	}
	raw := hop.Address.As16()
	return s.routers[int(raw[14])<<8|int(raw[15])]
}

func (s *sim) trees() []wire.Tree {
	if s.mode == wire.ModeBridge {
		return []wire.Tree{wire.Backbone}
	}
	return []wire.Tree{wire.Backbone, wire.Forest}
}

func (r *router) forwarding(tree wire.Tree) Forwarding {
	if int(tree) < len(r.kernel.Trees) {
		return r.kernel.Trees[tree]
	}
	return Forwarding{}
}

func (s *sim) kernelParent(r *router, tree wire.Tree) *router { return s.at(r.forwarding(tree).Parent) }
