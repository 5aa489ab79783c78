package operate

import (
	"fmt"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

const maxListed = 8

// printHeldBack names each set of old routers once, with all that it lacks.
func (v statusView) printHeldBack() {
	held := v.status.HeldBack
	if len(held) > 0 {
		fmt.Fprintln(v.out, "\nHeld back until their agents are upgraded:")
	}
	for i, first := range held {
		same := func(h api.HeldBack) bool { return slices.Equal(h.Nodes, first.Nodes) }
		if slices.ContainsFunc(held[:i], same) {
			continue
		}
		var features []string
		for _, h := range held[i:] {
			if same(h) {
				features = append(features, printable.String(h.Feature))
			}
		}
		fmt.Fprintf(v.out, "  %s: %s\n", v.list(first.Nodes), strings.Join(features, "; "))
	}
}

func (v statusView) list(ids []api.NodeID) string {
	var names []string
	for _, id := range ids[:min(len(ids), maxListed)] {
		names = append(names, v.name(id))
	}
	if len(ids) > maxListed {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), len(ids)-maxListed)
	}
	return strings.Join(names, ", ")
}

// lacks lists the features that a router holds back.
func (v statusView) lacks(id api.NodeID) (features []string) {
	for _, h := range v.status.HeldBack {
		if slices.Contains(h.Nodes, id) {
			features = append(features, printable.String(h.Feature))
		}
	}
	return features
}
