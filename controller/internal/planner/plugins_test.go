package planner

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/topology"
)

// hangs hears of each call of the objective "hanging", which returns once the channel that it sends is closed.
var hangs = make(chan chan struct{})

func init() {
	_ = compute.RegisterObjective("hanging", "for tests", false, func(*topology.Graph, compute.Parents) float64 {
		release := make(chan struct{})
		hangs <- release
		<-release
		return 1
	})
}

func TestHungPluginDelaysNeitherARepairNorAStop(t *testing.T) {
	p := Planner{Settings: configs.Default()}
	p.Settings.Backbone.Objective, p.Settings.PluginTimeout = "hanging", time.Hour
	in := Input{Backbone: &Tree{}, Graph: &topology.Graph{
		Nodes: []topology.Node{{ID: "a"}, {ID: "b"}, {ID: "c"}},
		Links: []topology.Link{{Source: "a", Target: "b", Cost: 1}, {Source: "b", Target: "c", Cost: 1}},
	}}
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() {
		_, err := p.Search(ctx, in, true, 1)
		ended <- err
	}()
	defer close(<-hangs)
	if plans, err := p.Mend(in); err != nil || len(plans.Backbone.Bridges) != 1 {
		t.Errorf("the repair gave %+v and %v", plans.Backbone, err)
	}
	stop()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("the search ended with %v", err)
	}
}
