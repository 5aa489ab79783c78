package topology

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/topology/internal/formats"
)

const (
	// dead is the cost of a link that delivers nothing.
	dead = math.MaxFloat64
	// brokenETX is the cost by which olsrd, and tools that read it, mean dead.
	brokenETX = 4096
	// unreported marks a direction that the file does not list.
	unreported = -1

	wifiType  = "wifi"
	vpnType   = "vpn"
	otherType = "other"
)

// report is a file's entry for a link, usually for one direction of it.
type report struct {
	Link
	bothWays bool
}

// linkSet merges reports: the cheapest in each direction, then the worse
// direction, as a tree link must work both ways, and last the cheapest type.
type linkSet struct {
	types     []string
	typeIndex map[string]int32
	saysOther bool // some link has the type, and does not just lack one
	reports   int
	index     map[linkKey]int32
	merged    []mergedLink

	kept      []Link
	keptIndex map[[2]int32]int32
}

type linkKey struct{ low, high, kind int32 }

type mergedLink struct {
	ends    [2]int32 // as first listed
	kind    int32
	costs   [2]float64 // from each end
	details *Link      // nil unless there is more to the link than its cost
}

func (l *mergedLink) cost() float64 { return max(l.costs[0], l.costs[1]) }

func newLinkSet() linkSet {
	return linkSet{typeIndex: map[string]int32{}, index: map[linkKey]int32{}, keptIndex: map[[2]int32]int32{}}
}

func (s *linkSet) add(ends [2]int32, r report, t *tally) error {
	if s.reports++; s.reports > maxLinks {
		return formats.OverLimit(maxLinks, "links")
	}
	key := linkKey{min(ends[0], ends[1]), max(ends[0], ends[1]), s.kind(r.Type)}
	i, known := s.index[key]
	if !known {
		i = int32(len(s.merged))
		s.index[key] = i
		s.merged = append(s.merged, mergedLink{ends: ends, kind: key.kind, costs: [2]float64{unreported, unreported}})
	}
	l := &s.merged[i]
	cost := &l.costs[0]
	if ends != l.ends && !r.bothWays {
		cost = &l.costs[1]
	}
	if *cost != unreported {
		t.noteLink(parallelLink, r.Source, r.Target)
		if r.Cost >= *cost {
			return nil
		}
	} else if known {
		t.noteLink(reverseLink, r.Source, r.Target)
	}
	*cost = r.Cost
	if r.Capacity != 0 || r.Distance != 0 || r.Systems != nil || r.Rate != 0 || r.Channel != "" {
		if l.details == nil || r.Cost >= l.cost() {
			l.details = new(r.Link)
		}
	}
	return nil
}

func (s *linkSet) kind(name string) int32 {
	untyped := name == ""
	name = canonicalType(name)
	s.saysOther = s.saysOther || name == otherType && !untyped
	kind, ok := s.typeIndex[name]
	if !ok {
		kind, name = int32(len(s.types)), strings.Clone(name)
		s.typeIndex[name] = kind
		s.types = append(s.types, name)
	}
	return kind
}

// canonicalType folds the names that map servers and OpenWISP give to the same thing.
func canonicalType(name string) string {
	switch name = strings.ToLower(strings.TrimSpace(name)); name {
	case "wireless", "wlan", "radio", "wi-fi":
		return wifiType
	case "tunnel", "fastd", "l2tp", "wireguard", "openvpn":
		return vpnType
	}
	return cmp.Or(name, otherType)
}

// typeFilter says which types to keep. It refuses a name that is neither usual
// nor in the file, and a choice that keeps nothing: both are slips.
func (s *linkSet) typeFilter(names []string) ([]bool, error) {
	wanted := slices.Repeat([]bool{len(names) == 0}, len(s.types))
	missing := func(name string) error {
		have := strings.Join(slices.Sorted(slices.Values(s.types)), ", ")
		return fmt.Errorf("no link has the type %s; choose from: %s", quoted(name), printable.Short(have, 200))
	}
	for _, name := range names {
		name = canonicalType(name)
		if kind, ok := s.typeIndex[name]; ok {
			wanted[kind] = true
		} else if name != wifiType && name != vpnType && name != otherType {
			return nil, missing(name)
		}
	}
	if len(wanted) > 0 && !slices.Contains(wanted, true) {
		return nil, missing(names[0])
	}
	return wanted, nil
}

// all ends the adding, and yields the links in the order first listed.
func (s *linkSet) all() iter.Seq[*mergedLink] {
	s.index = nil
	s.kept = slices.Grow(s.kept, len(s.merged))
	return func(yield func(*mergedLink) bool) {
		for i := range s.merged {
			if !yield(&s.merged[i]) {
				return
			}
		}
	}
}

// keep puts l in the result, unless a link of another type serves the pair better.
func (s *linkSet) keep(l *mergedLink, source, target NodeID, t *tally) {
	var link Link
	if l.details != nil {
		link = *l.details
	}
	link.Source, link.Target, link.Cost = source, target, l.cost()
	if link.Type = s.types[l.kind]; link.Type == otherType && !s.saysOther {
		link.Type = ""
	}
	if len(s.types) > 1 {
		pair := [2]int32{min(l.ends[0], l.ends[1]), max(l.ends[0], l.ends[1])}
		if i, ok := s.keptIndex[pair]; ok {
			t.noteLink(parallelLink, source, target)
			if link.Cost < s.kept[i].Cost {
				s.kept[i] = link
			}
			return
		}
		s.keptIndex[pair] = int32(len(s.kept))
	}
	s.kept = append(s.kept, link)
}
