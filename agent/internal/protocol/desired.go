package protocol

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/adjacency"
	"github.com/copse-mesh/copse/agent/internal/revision"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/internal/wire"
)

// Revision says which state [Node.Desired] would return.
func (n *Node) Revision() revision.Number { return n.kernel.Desired }

// Desired returns the state that the kernel should have.
func (n *Node) Desired() routes.Desired {
	desired := routes.Desired{Revision: n.kernel.Desired, Shortcuts: n.shortcuts.Routes(), Detours: n.detours.hops(), Clogged: n.clogged, Narrow: n.narrow}
	if forest := n.tree(wire.Forest); forest != nil {
		desired.Exit, desired.Serving = adjacency.HopOf(forest.Parent()), forest.IsRoot()
	}
	for _, t := range n.routing() {
		if desired.Trees = append(desired.Trees, t.subtree.Forwarding()); n.config.Mode == wire.ModeBridge {
			desired.Ports, desired.Flushes = t.subtree.Ports()
		}
	}
	return desired
}

// Segments are as of the last step. It is for a node that bridges.
func (n *Node) Segments() routes.Segments { return n.trees[wire.Backbone].subtree.Segments() }

// SetInstalled says that the kernel has taken a revision, and has nothing left of earlier ones, and how long that took.
func (n *Node) SetInstalled(installed revision.Number, took time.Duration) {
	n.kernel.Confirm(installed, took)
}

// Installed reports whether the kernel has the desired state.
func (n *Node) Installed() bool { return n.kernel.Current() }

func (n *Node) findClogs() {
	var clogged []InterfaceIndex
	for _, m := range n.table.Media {
		if m.Clogged() && len(n.trees) > 0 {
			clogged = append(clogged, m.Index)
		}
	}
	if !slices.Equal(clogged, n.clogged) {
		n.clogged = clogged
		n.kernel.Revise()
	}
}

func (n *Node) findNarrowLinks() {
	var narrow []InterfaceIndex
	for _, l := range n.table.Links {
		if l.Narrow() && n.related(l) && !slices.Contains(narrow, l.Hop.Interface) {
			narrow = append(narrow, l.Hop.Interface)
		}
	}
	if !slices.Equal(narrow, n.narrow) {
		n.narrow = narrow
		n.kernel.Revise()
	}
}
