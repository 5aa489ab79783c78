//go:build ship

package rollout

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// buildNextLevel builds the agent with its protocol level raised by one.
func buildNextLevel(t *testing.T, m *labtest.Mesh) string {
	original, err := filepath.Abs("../../../internal/wire/identity.go")
	m.Must(err)
	source, err := os.ReadFile(original)
	m.Must(err)
	raised, overlay := filepath.Join(t.TempDir(), "identity.go"), filepath.Join(t.TempDir(), "overlay.json")
	m.Must(os.WriteFile(raised, []byte(strings.Replace(string(source), "const Level = ", "const Level = 1 + ", 1)), 0o600))
	replacements, err := json.Marshal(map[string]map[string]string{"Replace": {original: raised}})
	m.Must(err)
	m.Must(os.WriteFile(overlay, replacements, 0o600))
	return (&labtest.Command{Package: "cmd/copse-agent", Flags: []string{"-overlay", overlay}}).Path(t)
}

func TestEveryEndNamesAMismatchOfLevels(t *testing.T) {
	m, agent := newMesh(t, "g-a-b")
	newerAgent := buildNextLevel(t, m)
	older, newer := m.Node("g"), m.Controller.Node
	if older == newer {
		older = m.Node("a")
	}
	m.Must(m.Controller.Start())
	m.Must(older.StartAgent())
	_, err := newer.Start("newer", newerAgent, "--token-file", m.Controller.TokenFile(), "--state-dir", newer.StateDir,
		"--interface", testbed.RadioName, "--controller", "127.0.0.1:7470")
	m.Must(err)

	const mismatch = "the other end speaks protocol level %d and this one level %d; upgrade the lower"
	theirsIsHigher, theirsIsLower := fmt.Sprintf(mismatch, wire.Level+1, wire.Level), fmt.Sprintf(mismatch, wire.Level, wire.Level+1)
	for _, c := range []struct {
		on                     *testbed.Node
		program, command, want string
	}{
		{older, agent, "status", "is ignored: " + theirsIsHigher},
		{newer, newerAgent, "status", "is ignored: " + theirsIsLower},
		{newer, newerAgent, "status", "greet the controller: " + theirsIsLower},
		{newer, testenv.Released(t, "copse-linux-amd64"), "events", "was rejected: " + theirsIsHigher},
	} {
		m.Await(func() error {
			printed, err := c.on.Output(m.Context(), c.program, c.command)
			if !strings.Contains(printed, c.want) {
				return fmt.Errorf("%s on %s does not say %q:\n%s", c.command, c.on, c.want, printed)
			}
			return err
		})
	}
}
