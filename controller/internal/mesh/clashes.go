package mesh

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// addClashes reports what two nodes share but should not. Only keys identify nodes, so none are merged.
func (p *problemList) addClashes(nodes []*node, ranges []netip.Prefix) {
	var names groups[string]
	var macs groups[[6]byte]
	var claims []claim
	for _, n := range nodes {
		names.add(n.Report.Name, n)
		for _, i := range n.Report.Interfaces {
			if i.MAC != ([6]byte{}) {
				macs.add(i.MAC, n)
			}
		}
		for _, prefix := range n.Report.Prefixes {
			if wire.Within(ranges, prefix) {
				claims = append(claims, claim{prefix.Masked(), n, true})
			} else {
				p.add([]*node{n}, "%s announces %s, which is outside the mesh's ranges and is refused", n.name(), prefix)
			}
		}
		for _, network := range n.Report.Networks {
			claims = append(claims, claim{network.Masked(), n, false})
		}
	}
	for _, name := range names.shared {
		same := names.members[name]
		p.add(same, "%s have the same name, %s", list(same, func(n *node) string { return string(n.label) }), same[0].name())
	}
	for _, mac := range macs.shared {
		p.add(macs.members[mac], "%s have the same MAC address, %s", listNames(macs.members[mac]), net.HardwareAddr(mac[:]))
	}
	p.addOverlaps(claims)
}

// groups collects the nodes that have a key, and the keys that more than one has.
type groups[K comparable] struct {
	members map[K][]*node
	shared  []K
}

func (g *groups[K]) add(key K, n *node) {
	members := g.members[key]
	switch {
	case g.members == nil:
		g.members = map[K][]*node{}
	case len(members) > 0 && members[len(members)-1] == n:
		return
	case len(members) == 1:
		g.shared = append(g.shared, key)
	}
	g.members[key] = append(members, n)
}

// claim is a prefix that a node announces, or is merely connected to.
type claim struct {
	prefix    netip.Prefix
	node      *node
	announced bool
}

// addOverlaps reports each outermost prefix within which two nodes have claims, at least one of them announced.
func (p *problemList) addOverlaps(claims []claim) {
	slices.SortStableFunc(claims, func(a, b claim) int {
		return cmp.Or(a.prefix.Addr().Compare(b.prefix.Addr()), a.prefix.Bits()-b.prefix.Bits())
	})
	for len(claims) > 0 {
		outer, end := claims[0], 1
		for end < len(claims) && outer.prefix.Contains(claims[end].prefix.Addr()) {
			end++
		}
		var nodes []*node
		var how map[*node]string
		for _, c := range claims[1:end] {
			if c.node != outer.node && (c.announced || outer.announced) && how[c.node] == "" {
				if how == nil {
					nodes, how = []*node{outer.node}, map[*node]string{outer.node: outer.String()}
				}
				nodes, how[c.node] = append(nodes, c.node), c.String()
			}
		}
		if nodes == nil {
			end = 1 // claims inside it may still clash with each other
			for end < len(claims) && claims[end].prefix == outer.prefix && claims[end].announced == outer.announced {
				end++
			}
		} else {
			p.add(nodes, "the addresses of %s overlap", list(nodes, func(n *node) string { return how[n] }))
		}
		claims = claims[end:]
	}
}

func (c claim) String() string {
	if c.announced {
		return fmt.Sprintf("%s (%s)", c.node.name(), c.prefix)
	}
	return fmt.Sprintf("%s (connected to %s)", c.node.name(), c.prefix)
}
