package gateway

// change is a hub as a move would leave it.
type change struct {
	hub
	number int32
}

// try hangs a node, with its subtree, from a new parent, unless that breaks a
// rule or worsens flow plus weighted strain by more than tolerance. The cheap tests come first.
func (s *state) try(m *move, tolerance float64) bool {
	v, u := &s.nodes[m.node], &s.nodes[m.parent]
	dist := u.dist + m.length
	if v.parent == m.parent || dist > v.limit {
		return false
	}
	// A subtree with no demand still counts a little, or it would wander.
	flow := float64(v.load*(dist-v.dist)) + s.parentToll(v, m.parent) - s.parentToll(v, v.parent)
	tolerance -= float64(s.meanDemand / 64 * (dist - v.dist))
	// Relief is the most that capacities could give back. A return to the old gateway may give back any amount.
	relief := float64(s.overflowWeight * s.overflow)
	mayReturn := v.hub != u.hub && v.oldHub == u.hub
	s.changes = s.changes[:0]
	if v.hub != u.hub || s.fair && v.branch != u.branch {
		from, to := &s.hubs[v.hub], &s.hubs[u.hub]
		if flow-relief-float64(from.weight*from.strain)-float64(to.weight*to.strain) > tolerance && !mayReturn && m.plain {
			return false
		}
		tolerance -= s.strainChange(m)
	}
	if flow-relief > tolerance && !mayReturn || s.below(m.parent, m.node) {
		return false
	}
	toll, ok := s.gather(m.node, dist-v.dist, u.hub)
	if flow += toll; !ok || flow-relief > tolerance {
		return false
	}
	capacity := infinity
	if s.limited {
		capacity = s.Capacity(int(m.link))
	}
	overflow := s.carry(v.parent, -v.load) + s.carry(m.parent, v.load) + max(0, v.load-capacity) - max(0, v.load-v.capacity)
	if s.limited && flow+float64(s.overflowWeight*overflow) > tolerance {
		s.carry(m.parent, -v.load)
		s.carry(v.parent, v.load)
		return false
	}
	s.flow, s.overflow = s.flow+flow, s.overflow+overflow
	s.detach(m.node)
	s.attach(m.node, m.parent)
	v.length, v.capacity = m.length, capacity
	for _, x := range s.subtree {
		s.inherit(x)
	}
	for _, c := range s.changes {
		s.record.count(s.hubs[c.number].level, -1)
		s.record.count(c.level, 1)
		s.hubs[c.number] = c.hub
	}
	s.record.touch(m.node)
	return true
}

// strainChange fills changes, and returns the rise in weighted strain.
func (s *state) strainChange(m *move) (rise float64) {
	v, u := &s.nodes[m.node], &s.nodes[m.parent]
	s.change(v.hub).load -= v.load
	s.change(u.hub).load += v.load
	if s.fair {
		left, joined := s.nodes[v.branch].load, 0.0
		if u.branch != none {
			joined = s.nodes[u.branch].load
		}
		from := s.change(v.hub)
		from.sum, from.squares = from.sum-v.load, from.squares+float64(v.load*(v.load-left-left))
		to := s.change(u.hub)
		to.sum, to.squares = to.sum+v.load, to.squares+float64(v.load*(v.load+joined+joined))
		for _, g := range s.beside[m.node] {
			if by := s.counts(g, m.parent) - s.counts(g, v.parent); by != 0 {
				s.change(g.hub).count += by
			}
		}
	}
	for i := range s.changes {
		h := &s.changes[i].hub
		before := h.strain
		s.assess(h)
		rise += float64(h.weight * (h.strain - before))
	}
	return rise
}

func (s *state) change(number int32) *hub {
	for i := range s.changes {
		if s.changes[i].number == number {
			return &s.changes[i].hub
		}
	}
	s.changes = append(s.changes, change{s.hubs[number], number})
	return &s.changes[len(s.changes)-1].hub
}

// below reports whether x is in top's subtree.
func (s *state) below(x, top int32) bool {
	t := &s.nodes[top]
	if s.nodes[x].branch != t.branch {
		return false
	}
	for x != none && x != top && s.nodes[x].dist >= t.dist {
		x = s.nodes[x].parent
	}
	return x == top
}

// gather lists top's subtree, parents first. It fails if a node could not
// lengthen its path by shift, or use that hub; otherwise it returns the rise in tolls.
func (s *state) gather(top int32, shift float64, hub int32) (toll float64, ok bool) {
	s.subtree = append(s.subtree[:0], top)
	for i := 0; i < len(s.subtree); i++ {
		n := &s.nodes[s.subtree[i]]
		if n.dist+shift > n.limit || n.pinnedHub != none && n.pinnedHub != hub {
			return 0, false
		}
		toll += s.gatewayToll(n, hub) - s.gatewayToll(n, n.hub)
		for c := n.child; c != none; c = s.nodes[c].next {
			s.subtree = append(s.subtree, c)
		}
	}
	return toll, true
}

// carry adds load to the links from v up to its gateway, and returns the rise in overflow.
func (s *state) carry(v int32, load float64) (rise float64) {
	for n := &s.nodes[v]; n.parent != none; n = &s.nodes[n.parent] {
		if s.limited {
			rise += max(0, n.load+load-n.capacity) - max(0, n.load-n.capacity)
		}
		n.load += load
	}
	return rise
}
