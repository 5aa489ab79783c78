package traffic

import (
	"os"
	"testing"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

func TestAProblemOfMeasuringGoesWithItsInterface(t *testing.T) {
	sandboxtest.Require(t)
	kernel, err := driver.Open(nil)
	if err != nil {
		t.Fatal(err)
	}
	defer kernel.Close()
	var g Gauge
	defer g.Close()
	const vanished, loopback = 999, 1
	for _, index := range []int{vanished, vanished, loopback} {
		host := policy.Host{All: []driver.Interface{{Index: index, Name: "mesh0", Running: true}}}
		g.Read(g.readAt+readInterval, kernel, &policy.Router{Interfaces: []string{"mesh0"}}, host, nil)
		if (g.Problem != "") != (index == vanished) {
			t.Errorf("interface %d: the problem is %q", index, g.Problem)
		}
	}
}
