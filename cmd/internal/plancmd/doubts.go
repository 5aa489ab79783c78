package plancmd

import (
	"fmt"

	"github.com/copse-mesh/copse/topology"
)

// dropCauses gives the likely cause, where a rule drops most of a file's links.
var dropCauses = map[string]string{
	"dead-link":     "their quality is zero or their cost infinite; the file may use another scale, or its nodes may not report",
	"down-link":     "they are marked as down or planned; to plan over them too, give --field NAME=ignore for their state",
	"dangling-link": "they end at nodes that are offline or not listed; the export may be partial, or made during an outage",
	"self-link":     "they join a node to itself; the wrong columns may have been taken as their ends",
	"link-type":     "--link-type does not list their type",
}

// doubts says why a mesh as read is probably not the mesh that the user has.
func doubts(mesh *topology.Graph, summary topology.Summary, expectGateway bool) (all []string) {
	dropped, worst := 0, topology.Note{}
	counts := map[string]int{}
	for _, note := range summary.Notes {
		if counts[note.Rule] = note.Count; dropCauses[note.Rule] == "" {
			continue
		}
		if dropped += note.Count; note.Count > worst.Count {
			worst = note
		}
	}
	switch {
	case dropped > len(mesh.Links)+counts["reverse-link"]+counts["parallel-link"]:
		all = append(all, fmt.Sprintf("reading dropped most links, and left %d. For %d, %s", len(mesh.Links), worst.Count, dropCauses[worst.Rule]))
	case len(mesh.Links) == 0 && len(mesh.Nodes) > 1:
		all = append(all, "the file lists nodes but no links, so there is nothing to choose between")
	}
	if counts["offline-node"] > len(mesh.Nodes) {
		all = append(all, fmt.Sprintf("most nodes are offline or planned: %d were dropped, and %d are left", counts["offline-node"], len(mesh.Nodes)))
	}
	cause := "the map may leave out its VPN links or some gateways; name more with --gateway ID"
	if dropped > 0 {
		cause = "reading dropped links because " + dropCauses[worst.Rule]
	}
	switch served := countServed(mesh); {
	case served == 0 && expectGateway:
		cause = "the file marks none"
		if counts["unused-field"] > 0 {
			cause += ", unless in a field that was not used"
		} else if summary.Format == "hopglass" {
			cause += ", and only nodes.json can"
		}
		all = append(all, "found no gateway, so only the backbone is planned: "+cause+"; name one with --gateway ID")
	case served > 0 && 2*served < len(mesh.Nodes):
		all = append(all, fmt.Sprintf("%d of %d nodes have no path to a gateway. The likely cause: %s", len(mesh.Nodes)-served, len(mesh.Nodes), cause))
	}
	return all
}

// countServed counts the nodes that have a path to a gateway.
func countServed(mesh *topology.Graph) int {
	var queue []topology.NodeID
	for _, n := range mesh.Nodes {
		if n.Gateway {
			queue = append(queue, n.ID)
		}
	}
	if len(queue) == 0 {
		return 0
	}
	neighbours := make(map[topology.NodeID][]topology.NodeID, len(mesh.Nodes))
	for _, l := range mesh.Links {
		neighbours[l.Source], neighbours[l.Target] = append(neighbours[l.Source], l.Target), append(neighbours[l.Target], l.Source)
	}
	reached := nodeSet(queue)
	for i := 0; i < len(queue); i++ {
		for _, id := range neighbours[queue[i]] {
			if !reached[id] {
				reached[id], queue = true, append(queue, id)
			}
		}
	}
	return len(queue)
}
