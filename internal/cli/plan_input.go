package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/copse-mesh/copse/topology"
)

// planInput holds the flags that say which mesh to plan.
type planInput struct {
	gateways, without []string
}

func (in *planInput) register(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&in.gateways, "gateway", nil, "make node `ID` a gateway; repeatable")
	cmd.Flags().StringArrayVar(&in.without, "without", nil, "plan as if node `ID` had died; repeatable")
}

func (in *planInput) read(cmd *cobra.Command, path string) (mesh *topology.Graph, err error) {
	if path == "-" {
		mesh, _, err = topology.Read(cmd.InOrStdin(), topology.ReadOptions{Name: "standard input"})
	} else {
		mesh, _, err = topology.ReadFile(path, topology.ReadOptions{})
	}
	if err != nil {
		return nil, err
	}
	find := func(id topology.NodeID) int {
		return slices.IndexFunc(mesh.Nodes, func(n topology.Node) bool { return n.ID == id })
	}
	for _, id := range toNodeIDs(in.gateways) {
		if find(id) < 0 {
			return nil, fmt.Errorf("--gateway: the mesh has no node %q", id)
		}
		mesh.Nodes[find(id)].Gateway = true
	}
	for _, id := range toNodeIDs(in.without) {
		if find(id) < 0 {
			return nil, fmt.Errorf("--without: the mesh has no node %q", id)
		}
		mesh.Nodes = slices.Delete(mesh.Nodes, find(id), find(id)+1)
		mesh.Links = slices.DeleteFunc(mesh.Links, func(l topology.Link) bool { return l.Source == id || l.Target == id })
	}
	return mesh, nil
}
