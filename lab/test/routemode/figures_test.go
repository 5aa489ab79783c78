//go:build linux

package routemode

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestAFileOfFiguresPricesLinksAndItsLossIsNamed(t *testing.T) {
	m := build(t, diamond, "g")
	x, file := m.Node("x"), filepath.Join(m.Dir, "figures.json")
	x.Flags = append(x.Flags, "--link-figures="+file)
	// The radio to a is slow, and that to b gives a placeholder for its rate.
	figures := fmt.Sprintf(`[{"interface": %[1]q, "mac": %[2]q, "signal_dbm": -80, "bitrate_mbit": 2}, {"interface": %[1]q, "mac": %[3]q, "signal_dbm": -45, "bitrate_mbit": 6}]`,
		testbed.RadioName, m.Node("a").MAC(), m.Node("b").MAC())
	m.Must(os.WriteFile(file, []byte(figures), 0o644))
	start(t, m)
	awaitParent(t, m, x, m.Node("b"))
	m.AwaitStatus(func(status *api.Status) error {
		slow, _ := linkBetween(status, "x", "a")
		strong, _ := linkBetween(status, "x", "b")
		if slow.Cost < 10 || strong.Cost > 1.5 {
			return fmt.Errorf("the slow link costs %v, and the strong one %v", slow.Cost, strong.Cost)
		}
		return nil
	})

	flow := m.Flow(x, m.Internet.Addr)
	began := time.Now()
	m.Must(os.WriteFile(file, []byte(strings.Replace(figures, "-45", "45", 1)), 0o644))
	awaitProblem(t, m, "x: ", file, "entry 2", "signal_dbm")
	expectNoLoss(t, "while the file was bad", flow.Since(began))
}
