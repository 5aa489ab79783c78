package sampler

import (
	"math"
	"os"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/traffic"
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
	s := New(kernel)
	defer s.Close()
	var g traffic.Gauge
	const vanished, loopback = 999, 1
	for i, index := range []int{vanished, vanished, loopback} {
		now := time.Duration(i+1) * time.Second
		v := host.Read(&settings.Settings{Local: settings.Local{Interfaces: []string{"mesh0"}}}, []driver.Interface{{Index: index, Name: "mesh0", Running: true}})
		s.Follow(v)
		reading, _ := s.Read(now, nil, false)
		if g.Read(now, reading, v, nil); (g.Problem != "") != (index == vanished) {
			t.Errorf("interface %d: the problem is %q", index, g.Problem)
		}
	}
}

func TestAHeavyOutflowIsSeldomDrawnAndStillMeasured(t *testing.T) {
	for perSecond, mostDrawn := range map[float64]float64{heavyFlow / 2: 1, 2 * heavyFlow: 0.15, 100 * heavyFlow: 0.15} {
		const flowing = 4 * time.Second
		var (
			o                outflow
			drawing, counted float64
			lastSeen         time.Duration
		)
		for now := quickGap; now <= 2*flowing; now += quickGap {
			var drawn []traffic.Sample
			if now <= flowing && !o.resting() {
				drawn, drawing = []traffic.Sample{{Outgoing: true, Frames: perSecond * quickGap.Seconds()}}, drawing+quickGap.Seconds()
			}
			for _, s := range o.pass(now, drawn) {
				counted, lastSeen = counted+s.Frames, now
			}
		}
		if share := drawing / flowing.Seconds(); share > mostDrawn+0.001 || math.Abs(counted/flowing.Seconds()/perSecond-1) > 0.05 || lastSeen > flowing+restTime {
			t.Errorf("%v frames a second: drawn for %.2f of the time, counted %v, and last seen at %v", perSecond, share, counted, lastSeen)
		}
	}
}
