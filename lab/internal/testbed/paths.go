//go:build linux

package testbed

import (
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
)

// Outlook is the mesh as it would be without a router or a link. Either may be nil.
type Outlook struct {
	WithoutNode *Node
	WithoutLink *Link
}

// Hops returns, for each router that has a usable path to one of the roots, the length of the shortest.
func (o Outlook) Hops(roots ...*Node) map[*Node]int {
	hops := map[*Node]int{}
	var queue []*Node
	visit := func(n *Node, distance int) {
		if _, seen := hops[n]; !seen && n.On() && n != o.WithoutNode {
			hops[n] = distance
			queue = append(queue, n)
		}
	}
	for _, root := range roots {
		visit(root, 0)
	}
	for ; len(queue) > 0; queue = queue[1:] {
		n := queue[0]
		for _, link := range n.links {
			if link != o.WithoutLink && link.now.Usable() && link.A.port != 0 && link.B.port != 0 {
				visit(link.other(n), hops[n]+1)
			}
		}
		for _, cable := range n.cables() {
			if !cable.unplugged {
				visit(cable.ends[0], hops[n]+1)
				visit(cable.ends[1], hops[n]+1)
			}
		}
	}
	return hops
}

// Served returns the routers that have a usable path to the test host.
func (l *Lab) Served(o Outlook) []*Node {
	if !l.hasGateways() {
		return l.among(o.Hops(l.Controller.Node))
	}
	working := slices.DeleteFunc(l.Gateways(), func(n *Node) bool { return !n.Uplink.Working() })
	return l.among(o.Hops(working...))
}

// Part returns the routers that have a usable path to n, itself included.
func (l *Lab) Part(n *Node) []*Node { return l.among(Outlook{}.Hops(n)) }

// Parts splits the routers that are on into the groups that usable links join.
func (l *Lab) Parts() (parts [][]*Node) {
	placed := map[*Node]bool{}
	for _, n := range l.Nodes {
		if placed[n] || !n.On() {
			continue
		}
		part := l.Part(n)
		for _, member := range part {
			placed[member] = true
		}
		parts = append(parts, part)
	}
	return parts
}

func (l *Lab) among(hops map[*Node]int) []*Node {
	return slices.DeleteFunc(slices.Clone(l.Nodes), func(n *Node) bool { _, in := hops[n]; return !in })
}

// NextHop asks the node's kernel to which router it sends packets for an
// address. It returns nil if there is no route, or if it leaves the mesh here.
func (n *Node) NextHop(to netip.Addr) *Node {
	if !n.On() {
		return nil
	}
	routes, err := n.Netlink.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{SrcAddr: n.source(to).AsSlice()})
	if err != nil || len(routes) == 0 {
		return nil
	}
	gateway := routes[0].Gw
	if via, ok := routes[0].Via.(*netlink.Via); ok {
		gateway = via.Addr
	}
	return n.lab.nodeAt(gateway)
}

// nodeAt returns the router that has a link-local address, or nil.
func (l *Lab) nodeAt(ip net.IP) *Node {
	addr, _ := netip.AddrFromSlice(ip)
	if !addr.Is6() || !addr.IsLinkLocalUnicast() || indexOfLinkLocal(addr) >= len(l.Nodes) {
		return nil
	}
	return l.Nodes[indexOfLinkLocal(addr)]
}

// ForestParent returns the next hop towards the test host.
func (n *Node) ForestParent() *Node {
	if n.lab.Bridged() {
		return n.bridgeExit()
	}
	return n.NextHop(internetAddr)
}

// BackboneParent returns the next hop towards the backbone's root.
func (n *Node) BackboneParent() *Node {
	if n.lab.Bridged() {
		return n.bridgeParent()
	}
	return n.NextHop(vacantAddr)
}

// Path follows the kernels' routes towards an address, and returns the routers on the way, n first.
func (n *Node) Path(to netip.Addr) []*Node {
	var path []*Node
	for at := n; at != nil && !slices.Contains(path, at); at = at.NextHop(to) {
		path = append(path, at)
	}
	return path
}

// PathOut returns the routers that n's packets cross on their way to the test host, n first.
func (n *Node) PathOut() []*Node {
	var way []*Node
	for at := n; at != nil && !slices.Contains(way, at); at = at.Upstream() {
		way = append(way, at)
	}
	return way
}

// Upstream returns the next router on the way to the test host, in either mode.
func (n *Node) Upstream() *Node {
	if !n.lab.hasGateways() {
		return n.bridgeParent()
	}
	return n.ForestParent()
}

// Relays counts the routers whose kernels forward between two or more backbone links.
func (l *Lab) Relays() int {
	degree := map[*Node]int{}
	for _, n := range l.Nodes {
		if parent := n.BackboneParent(); parent != nil {
			degree[n]++
			degree[parent]++
		}
	}
	count := 0
	for _, links := range degree {
		if links > 1 {
			count++
		}
	}
	return count
}
