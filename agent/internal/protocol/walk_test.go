package protocol

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// The walks here follow the installed rules and routes, as packets would.

var errLoop = errors.New("forwarding loop")

// journey is a kind of packet.
type journey struct {
	// to is nil for the Internet, and for a prefix that moves.
	to *router
	// floating is 1 more than the index of that prefix.
	floating int
	// inbound packets come from the Internet, and control packets are for the router's own address.
	inbound, control bool
}

func (j journey) destination() netip.Addr {
	switch {
	case j.floating > 0:
		return floatingPrefixes[j.floating-1].Addr().Next()
	case j.to == nil:
		return internetHost
	case j.control:
		return j.to.ownAddress.Addr()
	}
	return j.to.prefix.Addr().Next()
}

// origin is the interface by which it enters the mesh.
func (j journey) origin() InterfaceIndex {
	switch {
	case j.control:
		return simLoopback
	case j.inbound:
		return simUplink
	}
	return simLAN
}

func (j journey) String() string {
	return fmt.Sprintf("to %v (inbound %v)", j.destination(), j.inbound)
}

func (s *sim) journeys() (all []journey) {
	for _, r := range s.routers {
		if all = append(all, journey{to: r, control: true}); s.mode == wire.ModeRoute {
			all = append(all, journey{to: r}, journey{to: r, inbound: true})
		}
	}
	if s.mode == wire.ModeRoute {
		all = append(all, journey{})
		for i := range floatingPrefixes {
			all = append(all, journey{floating: i + 1}, journey{floating: i + 1, inbound: true})
		}
	}
	return all
}

// next returns nil where a packet leaves the mesh, arrives, or is lost.
func (s *sim) next(at *router, j journey, in InterfaceIndex) (*router, Hop) {
	hop := at.kernel.route(j, in)
	next := s.at(hop)
	if next == nil {
		return nil, hop
	}
	if p := s.pathOn(hop.Interface, at, next); p.cut || p.noUnicast {
		return nil, Hop{}
	}
	return next, hop
}

// trace returns where a packet ends, by which interface it leaves there, and after how many hops. The end is nil if there is none.
func (s *sim) trace(from *router, j journey) (end *router, out InterfaceIndex, hops int) {
	hop := Hop{Interface: j.origin()}
	for hops = range len(s.routers) + 1 {
		var next *router
		if next, hop = s.next(from, j, hop.Interface); next == nil {
			return from, hop.Interface, hops
		}
		from = next
	}
	return nil, 0, hops
}

func (s *sim) walk(from *router, j journey) (end *router, hops int) {
	end, _, hops = s.trace(from, j)
	return end, hops
}

// circles reports whether a packet that a neighbour hands the router comes back to it.
func (s *sim) circles(r *router, j journey) bool {
	at, hop := r, Hop{Interface: simInterface}
	for range s.routers {
		if at, hop = s.next(at, j, hop.Interface); at == nil || at == r {
			return at == r
		}
	}
	return false
}

// arrives reports whether a packet ends where it should. One for a prefix that nobody has is refused.
func (s *sim) arrives(from *router, j journey) bool {
	end, out, _ := s.trace(from, j)
	switch {
	case end == nil:
		return false
	case j.floating > 0 && s.floating[j.floating-1] == nil:
		return out == 0
	case j.floating > 0:
		return end == s.floating[j.floating-1] && out == simLAN
	case j.to == nil:
		return end.letsOut() && out == simUplink
	}
	return end == j.to && (out == simLAN || out == simLoopback)
}

// unreachable names a packet that does not arrive.
func (s *sim) unreachable() error {
	for _, j := range s.journeys() {
		for _, from := range s.routers {
			if !s.arrives(from, j) {
				return fmt.Errorf("no packet gets from router %d %v at %v", from.index, j, s.now)
			}
		}
	}
	return nil
}

// loopWatch times every forwarding loop.
type loopWatch struct {
	*sim
	all     []journey
	loops   []loop
	ticking bool
	longest time.Duration
	worst   error
}

type loop struct {
	journey
	through *router
	age     time.Duration
}

// watchLoops looks for one after every change of a kernel. A new loop must pass the router that changed.
func (s *sim) watchLoops() *loopWatch {
	w := &loopWatch{sim: s, all: s.journeys()}
	s.onInstall(w.look)
	return w
}

func (w *loopWatch) look(r *router) {
	for _, j := range w.all {
		if w.circles(r, j) && !slices.ContainsFunc(w.loops, func(l loop) bool { return l.journey == j && l.through == r }) {
			w.loops = append(w.loops, loop{journey: j, through: r})
		}
	}
	if len(w.loops) > 0 && !w.ticking {
		w.ticking = true
		w.after(frameGap, w.tick)
	}
}

// lookEverywhere is for when links have returned.
func (w *loopWatch) lookEverywhere() {
	for _, r := range w.routers {
		w.look(r)
	}
}

// tick shows the agents the packets that circle. A loop does not age while an agent is paused or gone, as none can then change its routes.
func (w *loopWatch) tick() {
	w.loops = slices.DeleteFunc(w.loops, func(l loop) bool { return !w.circles(l.through, l.journey) })
	absent := w.anyAbsent()
	type crossing struct {
		from *router
		hop  Hop
	}
	fed := map[crossing]bool{}
	for i := range w.loops {
		l := &w.loops[i]
		if !absent {
			l.age += frameGap
		}
		if l.age > w.longest {
			w.longest, w.worst = l.age, fmt.Errorf("%w of %v through router %d %v at %v", errLoop, l.age, l.through.index, l.journey, w.now)
		}
		for at, in := l.through, simInterface; ; {
			next, hop := w.next(at, l.journey, in)
			if c := (crossing{at, hop}); !fed[c] {
				fed[c] = true
				w.after(0, func() { w.showFrames(c.from, c.hop) })
			}
			if at, in = next, hop.Interface; at == l.through {
				break
			}
		}
	}
	if w.ticking = len(w.loops) > 0; w.ticking {
		w.after(frameGap, w.tick)
	}
}
