package topology

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/printable"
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

// linkSet merges the reports of each link: the cheapest in each direction, then the worse direction,
// as a tree link must work both ways. Reports that differ in id, type or channel are of parallel links.
type linkSet struct {
	types     []string
	typeIndex map[string]int32
	saysOther bool // some link has the type, and does not just lack one
	names     map[linkName]int32
	reports   int
	index     map[linkKey]int32
	merged    []mergedLink

	kept  []Link
	taken map[linkIdentity]bool
}

// linkName is what tells apart links of one type.
type linkName struct {
	id      LinkID
	channel string
}

type linkKey struct{ low, high, kind, name int32 }

type mergedLink struct {
	ends [2]int32 // as first listed
	kind int32
	// bothWays is that of the first report, and answered means that one came from the other end.
	bothWays, answered bool
	// absorbed means that it was only the other direction of an earlier link.
	absorbed bool
	costs    [2]float64 // from each end
	details  *Link      // nil unless there is more to the link than its cost
}

func (l *mergedLink) cost() float64 { return max(l.costs[0], l.costs[1]) }

func (l *mergedLink) link() (link Link) {
	if l.details != nil {
		link = *l.details
	}
	link.Cost = l.cost()
	return link
}

func newLinkSet() linkSet {
	return linkSet{typeIndex: map[string]int32{}, names: map[linkName]int32{}, index: map[linkKey]int32{}, taken: map[linkIdentity]bool{}}
}

func (s *linkSet) add(ends [2]int32, r report, t *tally) {
	s.reports++
	key := linkKey{min(ends[0], ends[1]), max(ends[0], ends[1]), s.kind(r.Type), s.number(linkName{r.ID, r.Channel})}
	i, known := s.index[key]
	if !known {
		i = int32(len(s.merged))
		s.index[key] = i
		s.merged = append(s.merged, mergedLink{ends: ends, kind: key.kind, bothWays: r.bothWays, costs: [2]float64{unreported, unreported}})
	}
	s.merged[i].hear(ends, r, t)
}

// number is zero for a link with neither id nor channel.
func (s *linkSet) number(name linkName) int32 {
	if name != (linkName{}) && s.names[name] == 0 {
		s.names[name] = int32(len(s.names) + 1)
	}
	return s.names[name]
}

func (l *mergedLink) hear(ends [2]int32, r report, t *tally) {
	cost, was := &l.costs[0], l.link()
	if l.answered = l.answered || ends != l.ends; ends != l.ends && !r.bothWays {
		cost = &l.costs[1]
	}
	if *cost != unreported {
		t.noteLink(parallelLink, r.Source, r.Target)
	} else if was.Cost != unreported {
		t.noteLink(reverseLink, r.Source, r.Target)
	}
	if *cost == unreported || r.Cost < *cost {
		*cost = r.Cost
		if (r.Capacity != 0 || r.Distance != 0 || r.Systems != nil || r.Rate != 0) && (!l.measured() || r.Cost >= l.cost()) {
			l.details = new(r.Link)
		}
	}
	if id, channel := cmp.Or(was.ID, r.ID), cmp.Or(was.Channel, r.Channel); id != "" || channel != "" {
		if l.details == nil {
			l.details = &Link{}
		}
		l.details.ID, l.details.Channel = id, channel
	}
}

// measured reports whether the details hold more than a name.
func (l *mergedLink) measured() bool { return l.details != nil && l.details.Source != "" }

// pairDirections joins a link that is listed from one end only to one of its medium that is listed
// from the other. Many files number their rows, and not their links, or give a channel just once.
func (s *linkSet) pairDirections(nodes []Node, t *tally) {
	if len(s.names) == 0 {
		return
	}
	type direction struct {
		from, to, kind int32
		channel        string
	}
	sameChannel := func(channel string) (mine, theirs string) { return channel, channel }
	oneUnknown := func(channel string) (mine, theirs string) {
		if channel == "" {
			return "", "known"
		}
		return "known", ""
	}
	for _, match := range []func(string) (string, string){sameChannel, oneUnknown} {
		waiting := map[direction][]*mergedLink{}
		for i := range s.merged {
			l := &s.merged[i]
			if l.answered || l.absorbed {
				continue
			}
			r := report{l.link(), l.bothWays}
			mine, theirs := match(r.Channel)
			forth, back := direction{l.ends[0], l.ends[1], l.kind, mine}, direction{l.ends[1], l.ends[0], l.kind, theirs}
			if len(waiting[back]) == 0 {
				waiting[forth] = append(waiting[forth], l)
				continue
			}
			r.Source, r.Target = nodes[l.ends[0]].ID, nodes[l.ends[1]].ID
			waiting[back][0].hear(l.ends, r, t)
			waiting[back], l.absorbed = waiting[back][1:], true
		}
	}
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
			if !s.merged[i].absorbed && !yield(&s.merged[i]) {
				return
			}
		}
	}
}

// keep puts l in the result. If a parallel link of another medium has its id, it gets a new one.
func (s *linkSet) keep(l *mergedLink, source, target NodeID) {
	link := l.link()
	link.Source, link.Target = source, target
	if link.Type = s.types[l.kind]; link.Type == otherType && !s.saysOther {
		link.Type = ""
	}
	if len(s.names) > 0 {
		for s.taken[identify(l.ends[0], l.ends[1], link)] {
			link.ID = LinkID(fmt.Sprintf("%s#%d", link.Identity(), len(s.kept)+1))
		}
		s.taken[identify(l.ends[0], l.ends[1], link)] = true
	}
	s.kept = append(s.kept, link)
}
