package core

import (
	"testing"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/settings"
)

func TestASweepWaitsForACensusThatIsUnderWay(t *testing.T) {
	node := protocol.New(protocol.Config{Observe: true}, protocol.Settings{})
	r := newRouteMode(node, 1, &overlay{}, &drain{})
	r.follow(0, host.Read(&settings.Settings{}, nil))
	var first, meanwhile, after Output
	r.wanted = true
	r.count(0, false, &first)
	r.count(0, true, &meanwhile)
	r.counted(first.Census)
	if r.count(0, true, &after); meanwhile.Census != nil || after.Census == nil || !after.Census.Untranslated {
		t.Errorf("flows from before the router was a gateway would stay without NAT: %+v, then %+v", meanwhile.Census, after.Census)
	}
}
