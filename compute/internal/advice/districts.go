package advice

import "slices"

// A brief search overrates a site that helps at once, over one whose gain must be handed on from tree to tree. The
// best sites of the first heat may then all be neighbours. So each district sends its best, and the winners bring others.
const districts, followers, followersEach = 64, 32, 5

// district lists the routers nearest to a site. Districts overlap, so each has twice its share of the sites.
func (s *study) district(e *entry, sites int) []int {
	members := []int{s.index[e.site.Node.ID]}
	for i, size := 0, 2*sites/districts; i < len(members); i++ {
		for _, a := range s.mesh.Adj[members[i]] {
			if len(members) < size && !slices.Contains(members, a.To) {
				members = append(members, a.To)
			}
		}
	}
	return members
}

func (s *study) bestOfDistricts(ranked []*entry) (best []*entry) {
	spokenFor := make([]bool, s.mesh.N())
	for _, e := range ranked {
		if len(best) < districts && !spokenFor[s.index[e.site.Node.ID]] {
			best = append(best, e)
			for _, v := range s.district(e, len(ranked)) {
				spokenFor[v] = true
			}
		}
	}
	return best
}

// followersOfBest lists sites in the leaders' districts that have had no more than a brief search.
func (s *study) followersOfBest(ranked []*entry) (chosen []*entry) {
	for _, leader := range ranked[:min(len(ranked), Listed)] {
		members, most := s.district(leader, len(ranked)), min(len(chosen)+followersEach, followers)
		for _, e := range ranked {
			if len(chosen) < most && e.trial == nil && slices.Contains(members, s.index[e.site.Node.ID]) && !slices.Contains(chosen, e) {
				chosen = append(chosen, e)
			}
		}
	}
	return chosen
}
