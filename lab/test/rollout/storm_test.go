//go:build ship

package rollout

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// The second release probes faint neighbours until it has the air to itself. An upgrade in the midst of that must end it.
func TestAnUpgradeEndsTheStormOfTheSecondRelease(t *testing.T) {
	old := filepath.Join(buildRelease(t, releases(t)[1]), "copse-agent")
	m := labtest.New(t, testbed.Config{
		Graph: meshgen.Geometric{Nodes: 22, Degree: 6, Gateways: 2, Seed: 1}.Connected(), SharedChannel: true,
		Copse: testenv.Released(t, "copse-linux-amd64"), Agent: testenv.Released(t, "copse-agent-linux-amd64"),
	})
	for _, n := range m.Nodes {
		n.Program = old
	}
	m.Must(m.Controller.Start())
	m.Must(m.StartAgents())
	// A storm takes a while to feed itself, and a plan takes some air too, so each state has several spans to show in.
	await := func(state string, holds func(lost, air float64) bool) {
		for range 12 {
			lost, air := m.Calls(10 * time.Second)
			if t.Logf("%.1f%% of round trips are lost, and routing takes %.1f%% of the air", lost, air); holds(lost, air) {
				return
			}
		}
		t.Fatalf("there is no %s", state)
	}
	await("storm, so the channel is too kind", func(lost, air float64) bool { return lost > 10 && air > 40 })

	for _, n := range m.Nodes {
		n.Agent.Kill()
		n.Program = ""
		m.Must(n.StartAgent())
	}
	m.AwaitSettled()
	await("calm", func(lost, air float64) bool {
		if air > 10 {
			t.Error("the storm goes on")
		}
		return lost < 2 && air < 1.5
	})
}
