package sampler

import (
	"math"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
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

func TestANeighboursAddressOutlastsTheKernelsEntry(t *testing.T) {
	sandboxtest.Require(t)
	kernel, err := driver.Open(nil)
	if err != nil {
		t.Fatal(err)
	}
	defer kernel.Close()
	cable := &netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "near0", Flags: net.FlagUp}, PeerName: "far0"}
	if err := netlink.LinkAdd(cable); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = netlink.LinkDel(cable) }()
	var (
		s, mac = New(kernel), traffic.MAC{2, 5: 1}
		hop    = neighbour.Hop{Interface: neighbour.InterfaceIndex(cable.Index), Address: netip.MustParseAddr("fe80::1")}
		entry  = &netlink.Neigh{LinkIndex: cable.Index, State: netlink.NUD_STALE, IP: hop.Address.AsSlice(), HardwareAddr: mac[:]}
	)
	expect := func(when string, now time.Duration, want traffic.MAC, senders ...protocol.Sender) {
		t.Helper()
		if reading, _ := s.Read(now, senders, true); reading.MACs[hop] != want {
			t.Errorf("%s, the address is %x", when, reading.MACs[hop])
		}
	}
	expect("before it is resolved", 0, traffic.MAC{}, protocol.Sender{Hop: hop})
	if err := netlink.NeighAdd(entry); err != nil {
		t.Fatal(err)
	}
	expect("once the link is up", quickGap, mac, protocol.Sender{Hop: hop, Up: true})
	if err := netlink.NeighDel(entry); err != nil {
		t.Fatal(err)
	}
	expect("once the link has failed", macMemory, mac, protocol.Sender{Hop: hop})
	expect("once the neighbour is gone", 2*macMemory, traffic.MAC{})
}
