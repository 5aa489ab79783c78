package history

import (
	"slices"
	"time"
)

// age folds the frames that are due into the next grain, and drops those of the last.
func (s *shelf) age() {
	for g := range grain(len(grains)) {
		for due := dueFrames(s.headers(), g); len(due) > 0; due = dueFrames(s.headers(), g) {
			if int(g) == len(grains)-1 {
				s.dropOldest()
			} else {
				s.fold(due)
			}
		}
	}
}

// dueFrames returns the oldest of a grain that would make one frame of the next, if their time has come.
func dueFrames(all []header, g grain) []header {
	first := slices.IndexFunc(all, func(h header) bool { return h.grain == g })
	if first < 0 {
		return nil
	}
	end, count := first+1, 0
	for int(g)+1 < len(grains) && end < len(all) && all[end].grain == g && continues(&all[end-1], &all[end], grains[g+1].step) {
		end++
	}
	var since time.Duration
	for _, h := range all[end:] {
		if since += h.Watched; h.grain == g {
			count++
		}
	}
	// Each restart cuts frames short, and many must not fill the disk.
	if crowded := count >= 2*int(grains[g].kept/grains[g].step); since < grains[g].kept && !crowded {
		return nil
	}
	return all[first:end]
}

// continues reports whether one frame follows another within a step, by the clock as it was.
func continues(earlier, later *header, step time.Duration) bool {
	return later.Start.Truncate(step).Equal(earlier.Start.Truncate(step)) && !later.Start.Before(earlier.End().Add(-clockSlack))
}

func (s *shelf) fold(frames []header) {
	sum, rows := frames[0], chunks{}
	sum.grain, sum.Length, sum.Watched = sum.grain+1, frames[len(frames)-1].End().Sub(sum.Start), 0
	for i := range frames {
		h := &frames[i]
		sum.Watched += h.Watched
		for _, index := range s.chunkIndexes(h) {
			for place, r := range s.chunk(h, index) {
				if r == nil {
					continue
				}
				if into := rows.place(number(index)*chunkRows + number(place)); *into == nil {
					*into = r
				} else {
					(*into).follow(r, 1)
				}
			}
		}
		s.deleteFrame(h)
	}
	s.putFrame(&sum, rows)
}

// dropOldest also forgets the subjects that no other frame has.
func (s *shelf) dropOldest() {
	all := s.headers()
	if len(all) == 0 {
		return
	}
	for _, index := range s.chunkIndexes(&all[0]) {
		left := s.chunk(&all[0], index)
		for i := len(all) - 1; i > 0 && *left != (chunk{}); i-- {
			for place, r := range s.chunk(&all[i], index) {
				if r != nil {
					left[place] = nil
				}
			}
		}
		for place, r := range left {
			if n := number(index)*chunkRows + number(place); r != nil {
				s.delete(numberBucket, s.subject(n).encode())
				s.delete(subjectBucket, n.encode())
			}
		}
	}
	s.deleteFrame(&all[0])
}
