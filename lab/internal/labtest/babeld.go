//go:build linux

package labtest

import (
	"fmt"
	"path/filepath"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// StartBabeld runs babeld, with a hello each second, in place of every agent.
func (m *Mesh) StartBabeld() {
	m.t.Helper()
	program := testenv.Program(m.t, "babeld", "babeld")
	for i, n := range m.Nodes {
		args := []string{
			"-c", "/dev/null", "-I", "", "-S", filepath.Join(m.Dir, fmt.Sprint("babeld-state-", i)),
			"-C", "default type wireless hello-interval 1",
			"-C", "redistribute local ip " + testbed.Range.String() + " allow",
			"-C", "redistribute local deny",
			// A gateway announces its static default route while it has one.
			"-C", "redistribute ip 0.0.0.0/0 eq 0 proto 4 allow",
		}
		for _, cable := range n.Interfaces()[1:] {
			args = append(args, "-C", "interface "+cable+" type wired")
		}
		var err error
		n.Agent, err = n.Start("babeld", program, append(args, testbed.RadioName)...)
		m.Must(err)
	}
}
