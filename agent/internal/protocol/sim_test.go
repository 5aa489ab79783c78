package protocol

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/internal/wire"
)

var (
	simNetwork       = netip.MustParsePrefix("fd00:7469::/64")
	floatingPrefixes = [...]netip.Prefix{netip.MustParsePrefix("10.78.0.0/24"), netip.MustParsePrefix("10.78.1.0/24")}
	simRange         = netip.MustParsePrefix("10.64.0.0/12")
)

// sim drives real nodes over a shared medium, in virtual time. A seed fixes all of it.
type sim struct {
	random  *rand.Rand
	mode    wire.Mode
	omitted omission
	ranges  []netip.Prefix
	now     time.Duration
	events  eventQueue
	routers []*router
	// paths[a][b] is how frames fare from a to b; nil if b is out of range.
	paths [][]*path
	// cables are the same for the routers' second interfaces.
	cables [][]*path
	// floating says which router has each of the prefixes that move; nil if none has.
	floating [len(floatingPrefixes)]*router
	weather  weather
	// worst bounds the weather that a storm brings.
	worst weather
	// radio, if set, carries the datagrams in place of the paths, and retune tells it of a change in one.
	radio  func(*router, Datagram, *flight)
	retune func(a, b int)
	buffer []byte
	// plansDue is when the last plan that was sent arrives.
	plansDue time.Duration

	// afterChange runs whenever a router has stepped, or its kernel has changed.
	afterChange func(*router)
	// afterInstall runs whenever a router's kernel has changed.
	afterInstall func(*router)
	// seal, if set, says who can open a datagram. Otherwise all share one key.
	seal func(*router, Datagram) (opens func(*router) bool)
	// tap sees every datagram that is sent.
	tap    func(*router, Datagram)
	halted bool
}

// omission is a safeguard that the routers go without.
type omission struct {
	rule             tree.Rule
	keepingShortcuts bool
}

// weather is the trouble that all routers have. Delays stay within what LetGo allows for.
type weather struct {
	loss, duplication            float64
	delay, leastDelay, kernelLag time.Duration
}

var (
	calm  = weather{delay: time.Millisecond, kernelLag: 2 * time.Millisecond}
	rough = weather{loss: 0.1, duplication: 0.2, delay: 10 * time.Millisecond, kernelLag: 50 * time.Millisecond}
	harsh = weather{loss: 0.5, duplication: 0.2, delay: 150 * time.Millisecond, kernelLag: 150 * time.Millisecond}
)

type path struct {
	loss                          float64
	cut, noUnicast, noLargeFrames bool
}

type router struct {
	index              int
	id                 wire.NodeID
	address            netip.Addr
	prefix, ownAddress netip.Prefix
	morePrefixes       []netip.Prefix
	segments           []string
	// inRange lists the routers that it has a path to.
	inRange []*router

	uplink, neverRelay bool
	// wired routers have a second mesh interface, with the same address. A down interface has no carrier.
	wired bool
	down  [simCable + 1]bool
	// busy routers exchange users' frames with their parents and children.
	busy, ticking bool
	noForwarding  [neighbour.Families]bool
	class         wire.Class
	// fallback is the grade while uplink is not set.
	fallback tree.Grade
	lacking  wire.RangeSet

	// node is nil while no agent runs.
	node           *Node
	bootAt, wakeAt time.Duration
	toldToStop     bool
	// kernel outlives an agent that crashes.
	kernel     kernel
	installing bool
	handed     revision.Number

	// A paused agent does nothing until pausedUntil, and then finds its backlog. Its kernel forwards all the while.
	pausedUntil time.Duration
	backlog     []func(*Node, Instant)
	// A paused radio keeps every frame, in and out, until mutedUntil.
	mutedUntil time.Duration
}

func newSim(seed uint64, mode wire.Mode, size int) *sim {
	s := &sim{random: rand.New(rand.NewPCG(seed, 0)), mode: mode, ranges: []netip.Prefix{simRange}, weather: calm, worst: harsh}
	s.afterChange, s.afterInstall, s.retune = func(*router) {}, func(*router) {}, func(int, int) {}
	for i := range size {
		s.paths, s.cables = append(s.paths, make([]*path, size)), append(s.cables, make([]*path, size))
		s.routers = append(s.routers, &router{
			index: i, fallback: tree.GradeNone, id: wire.NodeID(s.random.Uint64() | 1),
			address: netip.AddrFrom16([16]byte{0xfe, 0x80, 14: byte(i >> 8), 15: byte(i)}),
			prefix:  netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 64 + byte(i>>8), byte(i), 0}), 24),
		})
		s.routers[i].ownAddress = netip.PrefixFrom(wire.NodeAddress(simNetwork, s.routers[i].id), 128)
	}
	return s
}

func (s *sim) connect(a, b int) {
	if s.paths[a][b] == nil {
		x, y := s.routers[a], s.routers[b]
		x.inRange, y.inRange = append(x.inRange, y), append(y.inRange, x)
	}
	s.paths[a][b], s.paths[b][a] = &path{}, &path{}
}

func (r *router) meshInterfaces() []InterfaceIndex {
	if r.wired {
		return []InterfaceIndex{simInterface, simCable}
	}
	return []InterfaceIndex{simInterface}
}

// pathOn is nil unless the routers are linked by that interface.
func (s *sim) pathOn(index InterfaceIndex, from, to *router) *path {
	if index == simCable {
		return s.cables[from.index][to.index]
	}
	return s.paths[from.index][to.index]
}

// linksOf lists the interfaces by which two routers are linked.
func (s *sim) linksOf(a, b *router) []InterfaceIndex {
	return slices.DeleteFunc(a.meshInterfaces(), func(index InterfaceIndex) bool { return s.pathOn(index, a, b) == nil })
}

// wholeLinks leaves out those that are cut.
func (s *sim) wholeLinks(a, b *router) []InterfaceIndex {
	return slices.DeleteFunc(s.linksOf(a, b), func(index InterfaceIndex) bool { return s.pathOn(index, a, b).cut })
}

// setCut is for all the links between two routers.
func (s *sim) setCut(a, b int, cut bool) {
	for _, index := range s.linksOf(s.routers[a], s.routers[b]) {
		s.setCutOn(index, s.routers[a], s.routers[b], cut)
	}
}

func (s *sim) setCutOn(index InterfaceIndex, a, b *router, cut bool) {
	s.pathOn(index, a, b).cut, s.pathOn(index, b, a).cut = cut, cut
	s.retune(a.index, b.index)
}

// lay adds a cable between two routers that are connected.
func (s *sim) lay(a, b *router) {
	a.wired, b.wired, s.cables[a.index][b.index], s.cables[b.index][a.index] = true, true, &path{}, &path{}
}

func (s *sim) after(delay time.Duration, do func()) { s.events.push(s.now+delay, do) }

func (s *sim) upTo(limit time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(limit))) + time.Microsecond
}

func (s *sim) run(span time.Duration) {
	q, end := &s.events, s.now+span
	for !s.halted && len(q.list) > 0 && q.list[0].at <= end {
		next := q.pop()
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
		Crashed: r.kernel.Revision > 0,
	}
	r.node, r.bootAt, r.wakeAt, r.installing, r.handed = New(config, s.settingsOf(r)), s.now, never, false, 0
	r.pausedUntil, r.backlog, r.toldToStop = 0, nil, false
	r.node.shortcuts.Hasty = s.omitted.keepingShortcuts
	for _, t := range r.node.trees {
		t.Omit(s.omitted.rule)
	}
	r.node.SetIPv4(s.mode == wire.ModeRoute)
	r.down = [len(r.down)]bool{}
	s.setCarrier(r, simInterface, true)
}

func (s *sim) settingsOf(r *router) Settings {
	if s.mode == wire.ModeBridge {
		segments := slices.Clone(r.segments)
		for _, p := range r.morePrefixes { // so that some come and go
			segments = append(segments, p.Addr().String())
		}
		return Settings{NeverRelay: r.neverRelay, Segments: segments}
	}
	return Settings{Ranges: s.ranges, Prefixes: append([]netip.Prefix{r.prefix}, r.morePrefixes...), NeverRelay: r.neverRelay}
}

// configure gives a running agent its settings as they are now.
func (s *sim) configure(r *router) {
	settings := s.settingsOf(r)
	s.tell(r, func(n *Node, now Instant) { n.Configure(now, settings) })
}

func (s *sim) setCarrier(r *router, index InterfaceIndex, up bool) {
	var interfaces []Interface
	r.down[index] = !up
	for _, index := range r.meshInterfaces() {
		if !r.down[index] {
			interfaces = append(interfaces, Interface{Index: index, Name: interfaceNames[index], Address: r.address, MTU: 1600})
		}
	}
	s.tell(r, func(n *Node, now Instant) { n.SetInterfaces(now, interfaces) })
}

// pause stalls an agent, as a shortage of memory does.
func (s *sim) pause(r *router, span time.Duration) {
	n := r.node
	r.pausedUntil = max(r.pausedUntil, s.now+span)
	s.after(span, func() {
		if r.node == n {
			s.tell(r, nil)
		}
	})
}

// pauseRadio holds a router's frames back, as a scan of other channels does. None is lost.
func (s *sim) pauseRadio(r *router, span time.Duration) { r.mutedUntil = max(r.mutedUntil, s.now+span) }

// tell gives a running agent an event, as its loop would, and acts on the outcome.
func (s *sim) tell(r *router, event func(*Node, Instant)) {
	n, now := r.node, s.now-r.bootAt
	if n == nil {
		return
	}
	if event != nil {
		r.backlog = append(r.backlog, event)
	}
	if s.now < r.pausedUntil {
		return
	}
	for _, queued := range r.backlog {
		queued(n, now)
	}
	r.backlog = r.backlog[:0]
	if r.uplink {
		n.SetUplink(tree.GradeGood, r.lacking)
	} else {
		n.SetUplink(r.fallback, 0)
	}
	n.SetClass(r.class)
	if r.busy && !r.ticking {
		r.ticking = true
		s.after(frameGap, func() { s.carry(r) })
	}
	datagrams, wake := n.Step(now)
	for _, d := range datagrams {
		s.transmit(r, d)
	}
	s.install(r)
	s.afterChange(r)
	if n.Stopped() {
		r.node, r.kernel = nil, kernel{}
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

const frameGap = 20 * time.Millisecond

// carry tells a busy router of its users' frames.
func (s *sim) carry(r *router) {
	if r.ticking = r.busy; !r.busy {
		return
	}
	s.after(frameGap, func() { s.carry(r) })
	if r.node == nil || s.now < r.pausedUntil {
		return
	}
	for _, l := range r.node.table.Links {
		if r.node.related(l) {
			other, f, users := s.at(l.Hop), Frames{Out: 2, Local: true}, Datagram{Packet: &wire.Packet{}, Hop: l.Hop}
			if other.kernel.Revision > 0 && s.now >= max(r.mutedUntil, other.mutedUntil) && s.passes(other, r, users) &&
				s.passes(r, other, users) && other.noForwarding == [neighbour.Families]bool{} {
				f.In, f.Heard = 2, true
			}
			r.node.SetFrames(s.now-r.bootAt, l.Hop, f)
		}
	}
	s.tell(r, nil)
}

// flight is a datagram on its way.
type flight struct {
	packet    *wire.Packet
	source    Hop
	to        wire.Peer
	multicast bool
	opens     func(*router) bool
}

func flightOf(from *router, d Datagram) *flight {
	f := &flight{packet: d.Packet, source: Hop{Interface: d.Hop.Interface, Address: from.address}, to: d.To, multicast: d.Hop.Address == wire.Group}
	if d.Echo != nil && d.Echo.Family == neighbour.IPv4 {
		f.source.Address = from.prefix.Addr()
	}
	return f
}

func (f *flight) arrive(n *Node, now Instant) {
	n.Receive(now, f.source, f.multicast, f.packet)
}

func (s *sim) transmit(from *router, d Datagram) {
	if s.tap != nil {
		s.tap(from, d)
	}
	f := flightOf(from, d)
	if s.seal != nil {
		f.opens = s.seal(from, d)
	}
	if f.packet = s.overTheWire(d.Packet); s.radio != nil {
		s.radio(from, d, f)
		return
	}
	for _, to := range from.inRange {
		if !f.multicast && to.address != d.Hop.Address || !s.passes(from, to, d) {
			continue
		}
		muted := max(s.now, from.mutedUntil, to.mutedUntil) - s.now
		if d.Echo != nil {
			if to.noForwarding[d.Echo.Family] || to.kernel.Revision == 0 || !s.passes(to, from, d) {
				return
			}
			to = from
		}
		for copies := true; copies; copies = s.random.Float64() < s.weather.duplication {
			s.after(muted+s.weather.leastDelay+s.upTo(s.weather.delay), func() { s.deliver(f, to) })
		}
	}
}

// overTheWire returns what the real decoder makes of what the real encoder makes of a packet.
func (s *sim) overTheWire(sent *wire.Packet) *wire.Packet {
	const sealSize = 16
	s.buffer = wire.Encode(s.buffer, sent)
	got, err := wire.Decode(s.buffer)
	if err != nil || len(s.buffer)+sealSize > max(wire.MaxDatagram, sent.Size) {
		panic(fmt.Sprintf("at %v, %d bytes, %v: %+v", s.now, len(s.buffer), err, sent))
	}
	return got
}

func (s *sim) passes(from, to *router, d Datagram) bool {
	p := s.pathOn(d.Hop.Interface, from, to)
	if p == nil || p.cut || p.noUnicast && d.Hop.Address != wire.Group || p.noLargeFrames && d.Packet.Size > wire.MaxDatagram {
		return false
	}
	return s.random.Float64() >= max(p.loss, s.weather.loss)
}

func (s *sim) deliver(f *flight, to *router) {
	// The seal opens only for the run that a unicast was meant for.
	if (f.opens == nil || f.opens(to)) && to.node != nil && (f.multicast || f.to == to.node.config.Self) {
		s.tell(to, f.arrive)
	}
}

func (s *sim) at(hop Hop) *router {
	if !hop.Address.Is6() {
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

func (r *router) forwarding(tree wire.Tree) routes.Forwarding {
	if int(tree) < len(r.kernel.Trees) {
		return r.kernel.Trees[tree]
	}
	return routes.Forwarding{}
}

func (s *sim) kernelParent(r *router, tree wire.Tree) *router { return s.at(r.forwarding(tree).Parent) }
