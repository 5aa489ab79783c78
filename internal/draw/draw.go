// Package draw turns a mesh and its plan into a picture, as SVG or DOT.
package draw

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/draw/layout"
	"github.com/copse-mesh/copse/topology"
)

// Role is what a node does in a plan.
type Role string

// The roles. A Bridge is a relay: it has two or more links in the plan.
const (
	Gateway     Role = "gateway"
	Root        Role = "root"
	Bridge      Role = "bridge"
	Leaf        Role = "leaf"
	Unreachable Role = "unreachable"
	Removed     Role = "removed"
)

// Picture is what to draw.
type Picture struct {
	Title, Caption string
	Graph          *topology.Graph
	// Placements holds every node of Graph.
	Placements map[topology.NodeID]Placement
	// Loads lists the gateways, in the order in which they take colours.
	Loads []Load
}

// Placement is a node's part in a plan.
type Placement struct {
	Role            Role
	Parent, Gateway topology.NodeID
	// Link is the identity of the link to the parent. It may be empty if there is only one.
	Link topology.LinkID
}

// Load is what a gateway carries in the plan, and would by shortest paths.
type Load struct {
	Gateway           topology.NodeID
	Planned, Shortest float64
}

const (
	ink        = "#1f2933"
	quietInk   = "#66707a"
	faint      = "#9aa5b1"
	alarm      = "#c81e1e"
	idleColour = "#d5dae0"
	treeColour = "#2b6cb0"
)

// palette has hues that stay apart on white, the safest for colour-blind readers first.
var palette = [...]string{
	"#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9",
	"#6f4cb5", "#8a9a1b", "#8c564b", "#17a2a8", "#b5306b", "#4a5d78",
}

// Colour returns the colour of the nth gateway.
func Colour(n int) string {
	if n < len(palette) {
		return palette[n]
	}
	// The golden angle keeps each new hue far from those before it.
	hue, light := math.Mod(float64(n)*137.508, 360), 0.36+0.09*float64(n%3)
	channel := func(phase float64) int {
		k := math.Mod(phase+hue/30, 12)
		return int(255 * (light - 0.62*min(light, 1-light)*max(-1, min(k-3, 9-k, 1))))
	}
	return fmt.Sprintf("#%02x%02x%02x", channel(0), channel(8), channel(4))
}

// scene is a picture with its places and colours worked out.
type scene struct {
	Picture
	nodes []node
	links []link
	index map[topology.NodeID]int
}

type node struct {
	Placement
	id     topology.NodeID
	name   string
	colour string
	at     layout.Point
	below  int // the size of its subtree
}

type link struct {
	// child and parent are merely the ends, unless the link is used.
	child, parent int
	cost          float64
	used          bool
	// name is empty unless the link has an id or a parallel one.
	name topology.LinkID
	// lane is zero for a straight line. Parallel links bow out in lanes 1, -1, 2 and so on.
	lane int
}

// longestLabel is in bytes. The tooltip of each child repeats it.
const longestLabel = 1024

func newScene(p Picture) *scene {
	s := &scene{Picture: p, index: make(map[topology.NodeID]int, len(p.Graph.Nodes))}
	colours := map[topology.NodeID]string{"": treeColour}
	for i, l := range p.Loads {
		colours[l.Gateway] = Colour(i)
	}
	for i, at := range layout.Place(p.Graph) {
		n := p.Graph.Nodes[i]
		place := p.Placements[n.ID]
		colour := colours[place.Gateway]
		switch place.Role {
		case Unreachable:
			colour = quietInk
		case Removed:
			colour = alarm
		}
		label := n.Label
		if len(label) > longestLabel {
			label = strings.ToValidUTF8(label[:longestLabel], "") + "…"
		}
		s.index[n.ID] = i
		s.nodes = append(s.nodes, node{place, n.ID, cmp.Or(label, string(n.ID)), colour, at, 1})
	}
	var shown []*topology.Link
	for i, l := range p.Graph.Links {
		a, b := s.index[l.Source], s.index[l.Target]
		if s.nodes[a].Role == Removed || s.nodes[b].Role == Removed {
			continue
		}
		if s.nodes[b].Parent == l.Source {
			a, b = b, a
		}
		child := s.nodes[a]
		used := child.Parent == s.nodes[b].id && (child.Link == "" || child.Link == l.Identity())
		s.links, shown = append(s.links, link{child: a, parent: b, cost: l.Cost, used: used, name: l.ID}), append(shown, &p.Graph.Links[i])
	}
	s.fanOut(shown)
	s.sizeSubtrees()
	// Hundreds of colours for gateways that serve nobody would drown those that matter.
	for _, l := range p.Loads[min(len(p.Loads), mostGatewayRows):] {
		if n := &s.nodes[s.index[l.Gateway]]; n.Role == Gateway && n.below == 1 {
			n.colour = idleColour
		}
	}
	return s
}

// fanOut names parallel links, and gives each a lane. The one in use stays straight.
func (s *scene) fanOut(shown []*topology.Link) {
	ends := func(l link) [2]int { return [2]int{min(l.child, l.parent), max(l.child, l.parent)} }
	count, lanes := make(map[[2]int]int, len(s.links)), map[[2]int]int{}
	for _, l := range s.links {
		count[ends(l)]++
	}
	for i, l := range s.links {
		if count[ends(l)] == 1 {
			continue
		}
		if s.links[i].name = shown[i].Identity(); !l.used {
			lanes[ends(l)]++
			lane := (lanes[ends(l)] + 1) / 2
			// A lane is seen from the child, and either end may be that.
			if (lanes[ends(l)]%2 == 0) != (l.child > l.parent) {
				lane = -lane
			}
			s.links[i].lane = lane
		}
	}
}

// sizeSubtrees passes each node's size to its parent once its children have passed theirs.
func (s *scene) sizeSubtrees() {
	waiting := make([]int, len(s.nodes))
	for _, l := range s.links {
		if l.used {
			waiting[l.parent]++
		}
	}
	for i := range s.nodes {
		for at := i; waiting[at] == 0 && s.nodes[at].Parent != ""; {
			parent := s.index[s.nodes[at].Parent]
			s.nodes[parent].below += s.nodes[at].below
			waiting[at], waiting[parent] = -1, waiting[parent]-1
			at = parent
		}
	}
}

// byImportance lists the nodes, those that most deserve a label first.
func (s *scene) byImportance() []*node {
	rank := map[Role]int{Removed: 3, Gateway: 2, Root: 2, Bridge: 1}
	nodes := make([]*node, len(s.nodes))
	for i := range s.nodes {
		nodes[i] = &s.nodes[i]
	}
	slices.SortStableFunc(nodes, func(a, b *node) int { return cmp.Or(rank[b.Role]-rank[a.Role], b.below-a.below) })
	return nodes
}

// describe is a node's tooltip.
func (s *scene) describe(n *node) string {
	text := n.name
	if n.name != string(n.id) {
		text += " (" + string(n.id) + ")"
	}
	text += ": " + string(n.Role)
	if n.Parent != "" {
		text += ", parent " + s.nodes[s.index[n.Parent]].name
	}
	if n.Link != "" {
		text += " over link " + string(n.Link)
	}
	if n.Gateway != "" && n.Gateway != n.id {
		text += ", gateway " + s.nodes[s.index[n.Gateway]].name
	}
	return text
}
