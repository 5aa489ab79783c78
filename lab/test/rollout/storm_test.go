//go:build ship

package rollout

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// The second release probes faint neighbours until it has the air to itself. An upgrade in the midst of that must end it.
func TestAnUpgradeEndsTheStormOfTheSecondRelease(t *testing.T) {
	old := filepath.Join(buildRelease(t, releases(t)[1]), "copse-agent")
	m := labtest.New(t, testbed.Config{
		Graph: labtest.Hamlet(), SharedChannel: true,
		Copse: testenv.Released(t, "copse-linux-amd64"), Agent: testenv.Released(t, "copse-agent-linux-amd64"),
	})
	for _, n := range m.Nodes {
		n.Program = old
	}
	m.Must(m.Controller.Start())
	m.Must(m.StartAgents())
	m.Calls(15 * time.Second)
	lost, air := m.Calls(10 * time.Second)
	if t.Logf("released agents lose %.1f%% of round trips, and take %.1f%% of the air", lost, air); air < 20 {
		t.Error("there is no storm, so the channel is too kind")
	}

	for _, n := range m.Nodes {
		n.Agent.Kill()
		n.Program = ""
		m.Must(n.StartAgent())
	}
	m.AwaitSettled()
	m.Calls(10 * time.Second)
	lost, air = m.Calls(10 * time.Second)
	if t.Logf("these agents lose %.1f%%, and take %.1f%%", lost, air); lost > 2 || air > 2 {
		t.Error("that is too much")
	}
}
