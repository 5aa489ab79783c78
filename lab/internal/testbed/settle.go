//go:build linux

package testbed

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/copse-mesh/copse/internal/api"
)

// Following returns those of the routers that the controller knows to follow its
// plan, and whose kernels agree. For the others it returns what is wrong.
func (l *Lab) Following(status *api.Status, nodes []*Node) (following []*Node, faults []error) {
	names := status.Names()
	for _, n := range nodes {
		if err := n.follows(status, names); err != nil {
			faults = append(faults, fmt.Errorf("%s %w", n, err))
		} else {
			following = append(following, n)
		}
	}
	return following, faults
}

func (n *Node) follows(status *api.Status, names map[api.NodeID]string) error {
	known, found := status.Node(n.Name)
	switch {
	case !found:
		return errors.New("is unknown to the controller")
	case !known.Online || !known.Connected:
		return errors.New("is not connected to the controller")
	case !known.InSync:
		return fmt.Errorf("has not applied plan %d", known.Plan)
	}
	for _, tree := range []struct {
		name    string
		planned api.NodeID
		actual  *Node
	}{{"backbone", known.Backbone.Planned, n.BackboneParent()}, {"forest", known.Forest.Planned, n.ForestParent()}} {
		if tree.planned != "" && (tree.actual == nil || tree.actual.Name != names[tree.planned]) {
			return fmt.Errorf("has %s parent %s in its kernel, but %q in the plan", tree.name, tree.actual, names[tree.planned])
		}
	}
	return nil
}

// Settled returns the controller's status, and an error unless it has no
// planning left to do and each of the routers follows the plan.
func (l *Lab) Settled(ctx context.Context, nodes []*Node) (*api.Status, error) {
	status, err := l.Controller.Status(ctx)
	if err != nil {
		return nil, err
	}
	if _, faults := l.Following(status, nodes); len(faults) > 0 {
		return status, errors.Join(faults...)
	}
	if !status.Settled {
		return status, errors.New("the controller has not settled")
	}
	return status, nil
}

// Names lists routers for people: "a, b and c", or the first few and how many more.
func Names(nodes []*Node) string {
	const most = 6
	var names []string
	for _, n := range nodes[:min(len(nodes), most)] {
		names = append(names, n.String())
	}
	if len(nodes) > most {
		names[most-1] = fmt.Sprint(len(nodes)-most+1, " more")
	}
	if len(names) < 2 {
		return strings.Join(names, "")
	}
	return strings.Join(names[:len(names)-1], ", ") + " and " + names[len(names)-1]
}
