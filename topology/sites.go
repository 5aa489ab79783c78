package topology

import (
	"cmp"
	"fmt"
	"math"
)

// siteNames gives ids to the sites of a map, whose names need not be unique.
type siteNames struct {
	first map[NodeID]*Position
	// namesakes has the id of each later place of a name, and count their number.
	namesakes map[namedPlace]NodeID
	count     map[NodeID]int
}

type namedPlace struct {
	name NodeID
	at   Position
}

// siteReach, in degrees, is about 100 m. Within it, an id that is repeated is one site, surveyed twice.
const siteReach = 0.001

// addSite lists a node of a map. Two of one name at different places are two nodes, and the
// later is "NAME #2". One with no name is called by its coordinates.
func (b *builder) addSite(ownID, label, coordinates string, e *entry, at *Position) (NodeID, error) {
	s, name := &b.sites, NodeID(cmp.Or(ownID, label, coordinates))
	if err := b.budget.CheckName(string(name)); err != nil {
		return "", err
	}
	if s.first == nil {
		s.first, s.namesakes, s.count = map[NodeID]*Position{}, map[namedPlace]NodeID{}, map[NodeID]int{}
	}
	id, first := name, s.first[name]
	if first == nil {
		s.first[name] = at
	} else if at != nil && *at != *first && (ownID == "" || math.Hypot(at.X-first.X, at.Y-first.Y) > siteReach) {
		place := namedPlace{name, *at}
		for id = s.namesakes[place]; id == ""; {
			s.count[name]++
			if next := NodeID(fmt.Sprintf("%s #%d", name, s.count[name]+1)); !b.has(next) && !b.offline[next] {
				id, s.namesakes[place], s.first[next] = next, next, at
				b.noteNode(sameName, name)
			}
		}
	}
	return id, b.addEntry(id, e, at)
}

// isShared reports whether several sites have the name.
func (s *siteNames) isShared(name NodeID) bool { return s.count[name] > 0 }
