package clients

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const up, down = 8, 9

// station is a host that behaves as a real one's stack does, but never checks its cache.
type station struct {
	mac     MAC
	address netip.Addr
	at      *fakeRouter
	// mute means that it answers nothing.
	mute  bool
	cache map[netip.Addr]MAC
}

// fakeRouter is a directory, and a bridge that only records.
type fakeRouter struct {
	*Directory
	mesh  *mesh
	ports map[MAC]int
	out   DirectoryOutput
	dead  bool
}

// mesh is a line of routers, each with one port.
type mesh struct {
	now      time.Duration
	routers  []*fakeRouter
	stations []*station
	// loses is asked of each roster at each router.
	loses func() bool

	queue                     []func()
	floods, rosters, unicasts int
	// sent holds what was neither ARP nor neighbour discovery.
	sent [][]byte
}

func newMesh(routers int) *mesh {
	m := &mesh{loses: func() bool { return false }}
	for i := range routers {
		r := &fakeRouter{mesh: m, ports: map[MAC]int{}}
		r.Directory = NewDirectory(New(wire.Peer{ID: wire.NodeID(i + 1)}), r)
		m.routers = append(m.routers, r)
		r.change(func(s *Scene) {
			*s = Scene{
				Bridge: bridge, MAC: MAC{6, 4: byte(i >> 8), byte(i)}, LinkLocal: netip.MustParseAddr("fe80::99"), Linked: true, Ports: []Port{{lan, "lan", false}},
				Tunnels: []int{up, down}, Tree: Tree{Up: up, Below: map[wire.NodeID]int{}},
			}
			for below := i + 1; below < routers; below++ {
				s.Tree.Below[wire.NodeID(below+1)] = down
			}
		})
	}
	return m
}

func (r *fakeRouter) change(edit func(*Scene)) {
	s := r.scene
	s.Tree.Below = maps.Clone(s.Tree.Below)
	edit(&s)
	r.watch.SetScene(r.mesh.now, s)
	r.Follow(r.mesh.now)
}

func (r *fakeRouter) Each(visit func(MAC, int)) bool {
	for host, port := range r.ports {
		visit(host, port)
	}
	return true
}

func (r *fakeRouter) Port(host MAC) int        { return r.ports[host] }
func (r *fakeRouter) Point(host MAC, port int) { r.ports[host] = port }

func (r *fakeRouter) Forget(host MAC, port int) {
	if r.ports[host] == port {
		delete(r.ports, host)
	}
}

func (r *fakeRouter) Flush(port int) {
	maps.DeleteFunc(r.ports, func(_ MAC, at int) bool { return at == port })
}

func (r *fakeRouter) Send(frame []byte) {
	m := r.mesh
	message, ok := ReadDiscovery(frame)
	if !ok {
		m.sent = append(m.sent, frame)
		return
	}
	to := MAC(frame)
	if !message.Quiet {
		m.floods++
	} else if r.ports[to] != lan {
		m.unicasts++
	}
	m.queue = append(m.queue, func() {
		for _, other := range m.routers {
			if !message.Quiet && other != r {
				other.Observe(m.now, Elsewhere, 0, message)
			}
		}
		for _, s := range m.stations {
			if s.mac == to || !message.Quiet && s.at != r {
				m.deliver(s, message)
			}
		}
	})
}

func (r *fakeRouter) SendToPorts(frame []byte) {
	message, _ := ReadDiscovery(frame)
	for _, s := range r.mesh.stations {
		if s.at == r && s.mac != message.Link {
			r.mesh.queue = append(r.mesh.queue, func() { r.mesh.deliver(s, message) })
		}
	}
}

func (m *mesh) deliver(s *station, message Discovery) {
	if _, cached := s.cache[message.Sender]; cached || !message.Target.IsValid() {
		s.cache[message.Sender] = message.Link
	}
	if message.Target != s.address || s.mute || s.at.dead {
		return
	}
	reply := Discovery{From: s.mac, Link: s.mac, Sender: s.address, Quiet: true}
	if s.address.Is6() {
		reply.Stance = wire.StanceHost
	}
	s.at.Observe(m.now, lan, 0, reply)
	if i := slices.IndexFunc(m.stations, func(asker *station) bool { return asker.mac == message.Link }); i >= 0 {
		m.deliver(m.stations[i], reply)
	}
}

func (m *mesh) settle() {
	for ; len(m.queue) > 0; m.queue = m.queue[1:] {
		m.queue[0]()
	}
}

func (m *mesh) add(router int, address string) *station {
	count := len(m.stations)
	s := &station{mac: MAC{2, 4: byte(count >> 8), byte(count)}, address: netip.MustParseAddr(address), cache: map[netip.Addr]MAC{}}
	m.stations = append(m.stations, s)
	m.move(s, router)
	return s
}

// move does what the greeting of a newcomer does.
func (m *mesh) move(s *station, router int) {
	s.at = m.routers[router]
	for i, r := range m.routers {
		port := map[bool]int{true: down, false: up}[i < router]
		if i == router {
			port = lan
		}
		r.ports[s.mac] = port
		r.Learned(m.now, port, s.mac)
	}
}

// ask returns the answer that the station has at once, and whether its request was flooded.
func (m *mesh) ask(s *station, target netip.Addr) (_ MAC, flooded bool) {
	delete(s.cache, target)
	floods, frame := m.floods, Discovery{From: s.mac, Sender: s.address, Target: target}.request(MAC{})
	message, _ := ReadDiscovery(frame)
	s.at.Observe(m.now, lan, 0, message)
	s.at.Serve(m.now, Held{Frame: frame})
	for _, other := range m.stations {
		if other.at == s.at && other != s {
			m.deliver(other, message)
		}
	}
	m.settle()
	return s.cache[target], m.floods > floods
}

func (m *mesh) run(span time.Duration) {
	for end := m.now + span; m.now < end; {
		m.now += StepGap
		for _, r := range m.routers {
			if r.dead {
				continue
			}
			r.out = r.Step(m.now)
			for _, roster := range r.out.Rosters {
				m.rosters++
				for _, other := range m.routers {
					if !m.loses() {
						other.Hear(m.now, roster)
					}
				}
			}
			m.settle()
		}
	}
}

func pick[T any](random *rand.Rand, all []T) T { return all[random.IntN(len(all))] }
