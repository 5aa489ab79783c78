package diameter

const (
	// partners is how many of a node's nearest neighbours a random move may involve.
	partners = 8
	// mostShifts limits the nodes that one move takes along.
	mostShifts = 40
)

// stage proposes the move that the dice pick, and reports whether there is one.
func (s *levels) stage(dice uint64) (found bool) {
	v, kind, pick := int((dice>>32)*uint64(s.N())>>32), dice&15, int(dice>>4&0xfffffff)
	switch level := s.level[v]; {
	case kind < 4 || level == 0:
		return s.swap(v, int(s.near[v][pick%min(partners, len(s.near[v]))].to))
	case s.leaf[v]:
		return false
	case kind < 6:
		found = s.push(v, level+1)
	case kind < 9:
		found = s.rank[v] > 0 && s.court(v, int(s.near[v][(pick>>1)%min(partners, s.rank[v])].to), pick&1 == 0)
	default:
		if level += 2*(pick&1) - 1; kind == 15 {
			level = 1 + pick%s.limit[v]
		}
		if found = level >= 1 && level <= s.limit[v] && level != s.level[v]; found {
			s.shift(v, level)
		}
	}
	if !found {
		s.drop()
	}
	return found
}

// swap exchanges two nodes' levels, if they differ and the limits allow it.
func (s *levels) swap(v, u int) bool {
	a, b := s.level[v], s.level[u]
	if a == b || s.leaf[v] || s.leaf[u] || b > s.limit[v] || a > s.limit[u] || s.rooted && min(a, b) == 0 {
		return false
	}
	s.shift(v, b)
	s.shift(u, a)
	return true
}

// court lets v hang from u, a nearer neighbour than its parent, by moving v outwards or u inwards.
func (s *levels) court(v, u int, outwards bool) bool {
	switch {
	case s.leaf[u]:
		return false
	case outwards:
		return s.push(v, s.level[u]+1)
	}
	return s.pull(u, s.level[v]-1)
}

// push moves v outwards, and its children ahead of it while they have room.
func (s *levels) push(v, level int) bool {
	if level > s.limit[v] || len(s.shifts) >= mostShifts {
		return false
	}
	s.shift(v, level)
	for c := s.firstChild[v]; c != none; c = s.nextSibling[c] {
		if s.level[c] <= level && level < s.limit[c] && !s.push(c, level+1) {
			return false
		}
	}
	return true
}

// pull moves v inwards, and its ancestors ahead of it while they have room.
func (s *levels) pull(v, level int) bool {
	for ; level >= 1 && s.level[v] > level && len(s.shifts) < mostShifts; v, level = s.parent[v], level-1 {
		s.shift(v, level)
	}
	return len(s.shifts) > 0
}
