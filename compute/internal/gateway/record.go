package gateway

import "github.com/copse-mesh/copse/compute/internal/graph"

// record is the best forest that an annealing has met: least overflow, then the
// lowest worst level, then for fairness the least sum of levels, then least flow.
// Testing a forest against it, and saving one, take constant time on average.
type record struct {
	parent                        []int
	overflow, worst, levels, flow float64

	// The present forest has that many hubs above the worst level, and at it or above.
	above, atOrAbove int
	presentLevels    float64
	// stale lists the nodes that may have moved since the last save.
	stale   []int32
	isStale []bool
}

func (r *record) count(level float64, by int) {
	margin := float64(1e-9 * r.worst)
	if level > r.worst+margin {
		r.above += by
	}
	if level >= r.worst-margin {
		r.atOrAbove += by
	}
	r.presentLevels += float64(level * float64(by))
}

func (r *record) touch(v int32) {
	if !r.isStale[v] {
		r.isStale[v], r.stale = true, append(r.stale, v)
	}
}

// begin loads parent, and makes it the record.
func (s *state) begin(parent []int) {
	s.load(parent)
	s.record = record{parent: append(s.record.parent[:0], parent...), isStale: graph.Filled(len(parent), false)}
	s.saveLevels()
	s.save()
}

// beatsRecord saves the present forest if it is better, and reports whether it was.
func (s *state) beatsRecord() bool {
	r := &s.record
	switch {
	case s.overflow > r.overflow+s.tiny:
		return false
	case s.overflow < r.overflow-s.tiny || r.atOrAbove == 0:
		s.saveLevels()
	case r.above > 0:
		return false
	case s.fair && r.presentLevels > r.levels+1e-9:
		return false
	case s.fair && r.presentLevels < r.levels-1e-9:
	case s.flow >= r.flow-float64(s.unit*1e-7):
		return false
	}
	s.save()
	return true
}

func (s *state) saveLevels() {
	r := &s.record
	r.worst = 0
	for _, h := range s.hubs {
		r.worst = max(r.worst, h.level)
	}
	s.recount()
}

func (s *state) save() {
	r := &s.record
	r.overflow, r.levels, r.flow = s.overflow, r.presentLevels, s.flow
	for _, v := range r.stale {
		r.parent[v], r.isStale[v] = int(s.nodes[v].parent), false
	}
	r.stale = r.stale[:0]
}

// jump makes parent the present forest, and keeps the record.
func (s *state) jump(parent []int) {
	s.load(parent)
	for v := range s.nodes {
		s.record.touch(int32(v))
	}
	s.recount()
}

func (s *state) recount() {
	r := &s.record
	r.above, r.atOrAbove, r.presentLevels = 0, 0, 0
	for _, h := range s.hubs {
		r.count(h.level, 1)
	}
}
