package protocol

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// The walks here follow the installed routes, as packets would. They are also run on the first release, so
// what they need of the routers is in kernel_test.go.

var errLoop = errors.New("forwarding loop")

// journey is a kind of packet.
type journey struct {
	// to is nil for the Internet.
	to *router
	// inbound packets come from the Internet, and control packets are for the router's own address.
	inbound, control bool
}

func (j journey) String() string {
	if j.to == nil {
		return "to the Internet"
	}
	return fmt.Sprintf("to router %d (inbound %v, control %v)", j.to.index, j.inbound, j.control)
}

func (s *sim) journeys() (all []journey) {
	for _, r := range s.routers {
		if all = append(all, journey{to: r, control: true}); s.mode == wire.ModeRoute {
			all = append(all, journey{to: r}, journey{to: r, inbound: true})
		}
	}
	if s.mode == wire.ModeRoute {
		all = append(all, journey{})
	}
	return all
}

// next returns nil where a packet leaves the mesh, arrives, or is lost.
func (s *sim) next(at *router, j journey) *router {
	if at == j.to {
		return nil
	}
	next := s.at(at.route(j))
	if next == nil || s.paths[at.index][next.index].cut || s.paths[at.index][next.index].noUnicast {
		return nil
	}
	return next
}

// walk returns where a packet ends and after how many hops, or nil if it never does.
func (s *sim) walk(from *router, j journey) (end *router, hops int) {
	for hops = range len(s.routers) + 1 {
		next := s.next(from, j)
		if next == nil {
			return from, hops
		}
		from = next
	}
	return nil, hops
}

// circles reports whether a packet comes back to the router.
func (s *sim) circles(r *router, j journey) bool {
	at := r
	for range s.routers {
		if at = s.next(at, j); at == nil || at == r {
			return at == r
		}
	}
	return false
}

// unreachable names a packet that does not arrive.
func (s *sim) unreachable() error {
	for _, j := range s.journeys() {
		for _, from := range s.routers {
			end, _ := s.walk(from, j)
			if j.to != nil && end != j.to || j.to == nil && (end == nil || !end.letsOut() || end.route(j) != Hop{}) {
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
	fed := map[[2]*router]bool{}
	for i := range w.loops {
		l := &w.loops[i]
		if !absent {
			l.age += frameGap
		}
		if l.age > w.longest {
			w.longest, w.worst = l.age, fmt.Errorf("%w of %v through router %d %v at %v", errLoop, l.age, l.through.index, l.journey, w.now)
		}
		for at := l.through; ; {
			next := w.next(at, l.journey)
			if hop := [2]*router{at, next}; !fed[hop] {
				fed[hop] = true
				w.after(0, func() { w.showFrames(hop[0], hop[1]) })
			}
			if at = next; at == l.through {
				break
			}
		}
	}
	if w.ticking = len(w.loops) > 0; w.ticking {
		w.after(frameGap, w.tick)
	}
}
