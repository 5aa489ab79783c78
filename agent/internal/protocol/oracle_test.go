package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/internal/wire"
)

// The checks here read only the routers' kernels, and share no logic with the protocol.

var errCycle = errors.New("cycle")

// findCycle looks for one through a router that has just changed.
func (s *sim) findCycle(r *router) error {
	for _, tree := range s.trees() {
		at := r
		for range s.routers {
			if at = s.kernelParent(at, tree); at == nil {
				break
			} else if at == r {
				return fmt.Errorf("%w of %v parents through router %d at %v", errCycle, tree, r.index, s.now)
			}
		}
	}
	for _, port := range r.kernel.Ports {
		if s.bridgeLoop(r, nil, routes.Port{Segment: port.Segment}, r, len(s.routers)) {
			return fmt.Errorf("%w of bridge links through router %d at %v", errCycle, r.index, s.now)
		}
	}
	return s.findLeak(r)
}

// bridgeLoop floods a frame, and reports whether it gets back to its origin.
func (s *sim) bridgeLoop(at, from *router, by routes.Port, origin *router, hops int) bool {
	return slices.ContainsFunc(at.kernel.Ports, func(port routes.Port) bool {
		next := s.at(port.Hop)
		if port.Segment != by.Segment || next == from && port.Network == by.Network || !s.bridged(at, port) {
			return false
		}
		return next == origin || hops == 0 || s.bridgeLoop(next, at, port, origin, hops-1)
	})
}

// bridged reports whether a port has its counterpart.
func (s *sim) bridged(r *router, port routes.Port) bool {
	return slices.ContainsFunc(s.at(port.Hop).kernel.Ports, func(back routes.Port) bool {
		return back.Network == port.Network && s.at(back.Hop) == r && back.Hop.Interface == port.Hop.Interface
	})
}

func (s *sim) rootOf(r *router, tree wire.Tree) *router {
	for range s.routers {
		parent := s.kernelParent(r, tree)
		if parent == nil {
			return r
		}
		r = parent
	}
	return nil
}

// carries reports whether a packet gets from one router to another along a tree.
func (s *sim) carries(tree wire.Tree, from, to *router) bool {
	for range 2 * len(s.routers) {
		if from == to {
			return true
		}
		hop, below := from.forwarding(tree).Below[to.ownAddress]
		if !below {
			hop = from.forwarding(tree).Parent
		}
		next := s.at(hop)
		if next == nil || s.pathOn(hop.Interface, from, next).cut {
			return false
		}
		from = next
	}
	return false
}

func (s *sim) bestRoot() *router {
	return slices.MinFunc(s.routers, func(a, b *router) int { return cmp.Or(cmp.Compare(b.class, a.class), cmp.Compare(a.id, b.id)) })
}

// unattached says what keeps the kernels from holding whole trees, with no route too many.
func (s *sim) unattached() error {
	if i := slices.IndexFunc(s.routers, func(r *router) bool { return r.node == nil || r.node.stopping != never }); i >= 0 {
		return fmt.Errorf("router %d's agent is not running", i)
	}
	for _, tree := range s.trees() {
		surplus := 0
		for _, r := range s.routers {
			top := s.rootOf(r, tree)
			if tree == wire.Backbone && top != s.bestRoot() || tree == wire.Forest && (top == nil || !top.letsOut() || r.uplink && top != r && !r.node.Drained()) {
				return fmt.Errorf("router %d is not attached to the %v", r.index, tree)
			}
			if !s.carries(tree, top, r) || !s.carries(tree, r, top) {
				return fmt.Errorf("the %v does not carry router %d's packets", tree, r.index)
			}
			surplus += len(r.forwarding(tree).Below)
			for above := s.kernelParent(r, tree); above != nil; above = s.kernelParent(above, tree) {
				surplus -= 1 + len(s.settingsOf(r).Prefixes)
			}
			upward := slices.ContainsFunc(r.kernel.Ports, func(p routes.Port) bool { return p.Upward && s.bridged(r, p) })
			if s.mode == wire.ModeBridge && r != top && !upward {
				return fmt.Errorf("router %d is not bridged to its parent", r.index)
			}
		}
		if surplus != 0 {
			return fmt.Errorf("the %v has %d routes too many", tree, surplus)
		}
	}
	return errors.Join(s.segmentsAstray(), s.exitsAstray())
}

// exitsAstray follows frames for the gateways' address, in bridge mode.
func (s *sim) exitsAstray() error {
	if s.mode != wire.ModeBridge || !slices.ContainsFunc(s.routers, func(r *router) bool { return r.uplink }) {
		return nil
	}
	for _, r := range s.routers {
		at := r
		for range s.routers {
			if i := slices.IndexFunc(at.kernel.Ports, func(p routes.Port) bool { return p.Hop == at.kernel.Exit && s.bridged(at, p) }); i >= 0 {
				at = s.at(at.kernel.Exit)
			}
		}
		if !at.kernel.Serving || !at.letsOut() {
			return fmt.Errorf("router %d's frames for a gateway end at router %d", r.index, at.index)
		}
	}
	return nil
}

// astray says which router does not follow its plan.
func (s *sim) astray(plans []wire.Plan) error {
	for i, r := range s.routers {
		for _, tree := range s.trees() {
			planned, parent := placement(&plans[i], tree), s.kernelParent(r, tree)
			if planned.Parent != 0 && (parent == nil || parent.id != planned.Parent) {
				return fmt.Errorf("router %d does not have its planned parent in the %v", i, tree)
			}
			if planned.Link != 0 && planned.Link != linkID(r, parent, r.forwarding(tree).Parent.Interface) {
				return fmt.Errorf("router %d does not take its planned link in the %v", i, tree)
			}
		}
		for _, shortcut := range plans[i].Shortcuts {
			if via := s.at(r.kernel.Shortcuts[shortcut.Prefixes[0]]); via == nil || via.id != shortcut.Via {
				return fmt.Errorf("router %d does not have its shortcut to %v", i, shortcut.Prefixes)
			}
		}
		if !r.node.Status().FollowsPlan {
			return fmt.Errorf("router %d does not say that it follows the plan", i)
		}
	}
	return s.unattached()
}

func placement(plan *wire.Plan, tree wire.Tree) *wire.Placement {
	if tree == wire.Backbone {
		return &plan.Backbone
	}
	return &plan.Forest
}

// soundPlans grows random trees from the right roots, along the links that are not cut.
func (s *sim) soundPlans() []wire.Plan { return s.growPlans(s.random.IntN) }

// shortestPlans are sound, and take the fewest hops.
func (s *sim) shortestPlans() []wire.Plan { return s.growPlans(func(int) int { return 0 }) }

// growPlans adds each router below the one that is picked from those that may have room, oldest first.
func (s *sim) growPlans(pick func(open int) int) []wire.Plan {
	plans := make([]wire.Plan, len(s.routers))
	for _, tree := range s.trees() {
		var grown []*router
		for i, r := range s.routers {
			if tree == wire.Backbone && r == s.bestRoot() || tree == wire.Forest && r.uplink {
				grown, placement(&plans[i], tree).Root = append(grown, r), r.id
			}
		}
		for open := slices.Clone(grown); len(open) > 0; {
			i := pick(len(open))
			parent := open[i]
			free := slices.DeleteFunc(slices.Clone(parent.inRange), func(r *router) bool {
				return len(s.wholeLinks(parent, r)) == 0 || placement(&plans[r.index], tree).Root != 0
			})
			if len(free) == 0 {
				open = slices.Delete(open, i, i+1)
				continue
			}
			child := free[s.random.IntN(len(free))]
			*placement(&plans[child.index], tree) = wire.Placement{Root: placement(&plans[parent.index], tree).Root, Parent: parent.id, Backups: []wire.NodeID{s.pick().id}}
			if links := s.wholeLinks(child, parent); len(links) > 1 {
				placement(&plans[child.index], tree).Link = linkID(child, parent, links[s.random.IntN(len(links))])
			}
			open = append(open, child)
		}
	}
	if s.mode == wire.ModeRoute {
		s.planShortcuts(plans)
	}
	return plans
}

func linkID(a, b *router, index InterfaceIndex) wire.LinkID {
	tag := wire.TagInterface(interfaceNames[index])
	return wire.IdentifyLink(wire.LinkEnd{Node: a.id, Interface: tag}, wire.LinkEnd{Node: b.id, Interface: tag})
}

// absurdPlans has cycles, strangers and wrong roots.
func (s *sim) absurdPlans() []wire.Plan {
	plans := s.soundPlans()
	for i := range plans {
		for _, tree := range s.trees() {
			place := placement(&plans[i], tree)
			place.Parent, place.Backups = s.pick().id, []wire.NodeID{s.pick().id, 42, s.pick().id}
			if s.random.IntN(4) == 0 {
				place.Root = s.pick().id
			}
		}
		for w := range plans[i].Shortcuts {
			plans[i].Shortcuts[w].Via = s.routers[i].inRange[s.random.IntN(len(s.routers[i].inRange))].id
		}
		plans[i].Drained = s.random.IntN(8) == 0
	}
	return plans
}

func (s *sim) send(plan wire.Plan, to *router) {
	s.tell(to, func(n *Node, now Instant) { n.SetPlan(now, plan) })
}

func (s *sim) sendLater(delay time.Duration, plan wire.Plan, to *router) {
	s.plansDue = max(s.plansDue, s.now+delay)
	s.after(delay, func() { s.send(plan, to) })
}

func (s *sim) sendAll(plans []wire.Plan) {
	for i, r := range s.routers {
		s.sendLater(s.upTo(20*s.weather.delay), plans[i], r)
	}
}

func (s *sim) pick() *router { return s.routers[s.random.IntN(len(s.routers))] }

// pickLink returns a random link's interface and ends.
func (s *sim) pickLink() (_ InterfaceIndex, a, b *router) {
	a = s.pick()
	b = a.inRange[s.random.IntN(len(a.inRange))]
	links := s.linksOf(a, b)
	return links[s.random.IntN(len(links))], a, b
}

// wire lays cables beside a share of the links, and has half of those cables replace the radio.
func (s *sim) wire(share float64) {
	for _, a := range s.routers {
		for _, b := range a.inRange {
			if a.index < b.index && s.random.Float64() < share {
				if s.lay(a, b); s.random.IntN(2) == 0 {
					s.paths[a.index][b.index], s.paths[b.index][a.index] = nil, nil
				}
			}
		}
	}
}

// scatter places the routers in a square, each in range of an earlier one, with about the given mean degree.
func (s *sim) scatter(degree float64) {
	reach := math.Sqrt(degree/math.Pi/float64(len(s.routers))) * 1.05
	var places [][2]float64
	for len(places) < len(s.routers) {
		place, linked := [2]float64{s.random.Float64(), s.random.Float64()}, len(places) == 0
		for i, other := range places {
			if math.Hypot(place[0]-other[0], place[1]-other[1]) < reach {
				s.connect(i, len(places))
				linked = true
			}
		}
		if linked {
			places = append(places, place)
		}
	}
}

// planShortcuts adds a path of the fewest hops, chosen at random, to each of a router's nearest.
func (s *sim) planShortcuts(plans []wire.Plan) {
	for _, to := range s.routers {
		open, reached := []*router{to}, map[*router]bool{to: true}
		for i := 0; i < len(open); i++ {
			via := open[i]
			for _, n := range s.random.Perm(len(via.inRange)) {
				if r := via.inRange[n]; !reached[r] && len(s.wholeLinks(via, r)) > 0 && len(open) <= wire.MaxShortcuts/4 && len(plans[r.index].Shortcuts) < wire.MaxShortcuts {
					reached[r], open = true, append(open, r)
					plans[r.index].Shortcuts = append(plans[r.index].Shortcuts, wire.Shortcut{To: to.id, Via: via.id, Prefixes: s.settingsOf(to).Prefixes})
				}
			}
		}
	}
}
