//go:build linux

package tour

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// Generate returns the mesh to tour when the user brings none.
func Generate(seed uint64) *topology.Graph {
	g := meshgen.Geometric{Nodes: 25, Degree: 6, Gateways: 3, Seed: seed}.Connected()
	g.Label = "a generated mesh"
	return g
}

// EnsureGateways gives a mesh that has no gateway two: its best-connected routers. It returns those that it chose.
func EnsureGateways(g *topology.Graph) (chosen []topology.NodeID) {
	if slices.ContainsFunc(g.Nodes, func(n topology.Node) bool { return n.Gateway }) {
		return nil
	}
	degree := map[topology.NodeID]int{}
	for _, link := range g.Links {
		degree[link.Source]++
		degree[link.Target]++
	}
	nodes := make([]*topology.Node, len(g.Nodes))
	for i := range nodes {
		nodes[i] = &g.Nodes[i]
	}
	slices.SortStableFunc(nodes, func(a, b *topology.Node) int { return degree[b.ID] - degree[a.ID] })
	for _, n := range nodes[:min(2, len(nodes))] {
		n.Gateway = true
		chosen = append(chosen, n.ID)
	}
	return chosen
}

// NeighbourTableWarning says how to make room if the mesh may overflow the
// kernel's table of IPv6 neighbours, which all namespaces share. The limit is
// visible only outside the sandbox.
func NeighbourTableWarning(g *topology.Graph) string {
	text, err := os.ReadFile("/proc/sys/net/ipv6/neigh/default/gc_thresh3")
	if err != nil {
		return ""
	}
	// Each end of a link holds the other's address and its solicited-node group; each router, a few more groups.
	needed := 4*len(g.Links) + 3*len(g.Nodes)
	if limit, err := strconv.Atoi(strings.TrimSpace(string(text))); err != nil || needed <= limit {
		return ""
	}
	return fmt.Sprintf("This mesh may overflow the kernel's table of neighbours, and lose packets. To make room:\n"+
		"  sudo sysctl net.ipv6.neigh.default.gc_thresh3=%d", 2*needed)
}
