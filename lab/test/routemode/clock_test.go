//go:build linux

package routemode

import (
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

var warp = &labtest.Command{Package: "lab/test/routemode/testdata/warp", Flags: []string{"-ldflags=-checklinkname=0"}}

// wallClock gives the daemons of a host a wall clock of their own, and returns a function that sets it.
func wallClock(t *testing.T, m *labtest.Mesh, n *testbed.Node) func(year int) {
	file, err := os.Create(filepath.Join(m.Dir, "clock-"+n.Name))
	m.Must(err)
	t.Cleanup(func() { file.Close() })
	n.Env = []string{"WARP_FILE=" + file.Name()}
	return func(year int) {
		offset := time.Date(year, time.January, 1, 0, 0, 10, 0, time.UTC).Unix() - time.Now().Unix()
		_, err := file.WriteAt(binary.NativeEndian.AppendUint64(nil, uint64(offset)), 0)
		m.Must(err)
	}
}

func TestClocksStartIn1970AndJump(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("the false clock is written for amd64")
	}
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph(diamond, "g"), Copse: warp.Path(t)})
	var clocks []func(int)
	for _, n := range m.Nodes {
		clocks = append(clocks, wallClock(t, m, n))
		clocks[len(clocks)-1](1970)
	}
	start(t, m)
	x := m.Node("x")
	flow, began := m.Flow(x, m.Internet.Addr), time.Now()

	// The first clock is the controller's.
	for _, years := range [][]int{{1970, 2030, 1970, 2040}, {2040, 1970, 2030, 1970}, {1971, 2030, 1970, 2100}} {
		for i, year := range years {
			clocks[i](year)
		}
		m.Must(flow.AwaitSteady(m.Context(), 1500*time.Millisecond))
		relay := x.ForestParent()
		moveOff(t, m, x, relay)
		m.Order(api.Undrain, relay)
		// This also proves that the false clock works.
		m.AwaitStatus(func(status *api.Status) error {
			if year := status.Plan.Time.UTC().Year(); year != years[0] || status.Online() != len(m.Nodes) {
				return fmt.Errorf("the plan is from %d, want %d; %d nodes are online", year, years[0], status.Online())
			}
			return nil
		})
	}
	expectNoLoss(t, "while clocks jumped", flow.Since(began))
	m.Across(flow, x.LinkTo(x.ForestParent()).Cut)
	m.AwaitReachable()
}
