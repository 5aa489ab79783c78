//go:build linux

package testbed

import (
	"math"
	"net"
	"net/netip"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/topology"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// line builds a – b – c, where a is a gateway.
func line(t *testing.T, etx float64) (l *Lab, a, b, c *Node) {
	t.Helper()
	sandboxtest.Require(t)
	l, err := New(Config{IPv6: true, Graph: &topology.Graph{
		Metric: topology.MetricETX,
		Nodes:  []topology.Node{{ID: "a", Gateway: true}, {ID: "b"}, {ID: "c"}},
		Links:  []topology.Link{{Source: "a", Target: "b", Cost: etx}, {Source: "b", Target: "c", Cost: 1}},
	}})
	must(t, err)
	t.Cleanup(l.Close)
	return l, l.Nodes[0], l.Nodes[1], l.Nodes[2]
}

// heard sends frames from a radio, and returns the share that another receives.
func heard(t *testing.T, from, to *Node, destination net.HardwareAddr, size int) float64 {
	t.Helper()
	const frames = 4000
	radio, err := from.link(RadioName)
	must(t, err)
	// A fixed neighbour entry keeps address resolution out of the count.
	target := netip.MustParseAddr("fe80::1")
	must(t, from.Netlink.NeighSet(&netlink.Neigh{
		LinkIndex: radio.Attrs().Index, State: netlink.NUD_PERMANENT, IP: target.AsSlice(), HardwareAddr: destination,
	}))
	must(t, from.AddAddress(RadioName, netip.MustParsePrefix("fe80::2/64")))
	conn, err := from.ListenUDP(netip.AddrPortFrom(netip.IPv6Unspecified(), 0))
	must(t, err)
	defer conn.Close()
	received := func() uint64 {
		link, err := to.link(RadioName)
		must(t, err)
		return link.Attrs().Statistics.RxPackets
	}
	before := received()
	const headers = 48
	for range frames {
		_, err := conn.WriteToUDPAddrPort(make([]byte, size-headers), netip.AddrPortFrom(target.WithZone(strconv.Itoa(radio.Attrs().Index)), 9))
		must(t, err)
	}
	return float64(received()-before) / frames
}

var broadcast = net.HardwareAddr{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}

func expectShare(t *testing.T, what string, got, want float64) {
	t.Helper()
	// Six standard deviations of 4,000 tosses of a fair coin.
	if math.Abs(got-want) > 0.048 {
		t.Errorf("%s: %.3f of the frames arrive, want %.3f", what, got, want)
	}
}

func TestLossMatchesETX(t *testing.T) {
	_, a, b, c := line(t, 25)
	expectShare(t, "broadcast", heard(t, a, b, broadcast, 100), 0.2)
	expectShare(t, "broadcast, the other way", heard(t, b, a, broadcast, 100), 0.2)
	expectShare(t, "unicast", heard(t, a, b, b.MAC(), 100), 0.79)
	expectShare(t, "a perfect link", heard(t, b, c, broadcast, 100), 1)
}

func TestOnlyNeighboursHear(t *testing.T) {
	_, a, b, c := line(t, 1)
	expectShare(t, "broadcast from two hops away", heard(t, a, c, broadcast, 100), 0)
	expectShare(t, "unicast from two hops away", heard(t, a, c, c.MAC(), 100), 0)
	expectShare(t, "unicast to another", heard(t, b, c, a.MAC(), 100), 0)
	must(t, c.Overhear())
	expectShare(t, "unicast to another, overheard", heard(t, b, c, a.MAC(), 100), 1)
}

func TestLinkFaults(t *testing.T) {
	_, a, b, _ := line(t, 1)
	for name, c := range map[string]struct {
		quality                 Quality
		multicast, small, large float64
	}{
		"cut":             {Quality{}, 0, 0, 0},
		"raw loss":        {RawLoss(0.2), 0.8, 0.8, 0.8},
		"no unicast":      {Quality{Multicast: 1}, 1, 0, 0},
		"no large frames": {Quality{Multicast: 1, Unicast: 1, MaxPacket: 1000}, 1, 1, 0},
	} {
		must(t, a.LinkTo(b).Set(c.quality))
		expectShare(t, name+", broadcast", heard(t, a, b, broadcast, 1000), c.multicast)
		expectShare(t, name+", unicast", heard(t, a, b, b.MAC(), 1000), c.small)
		expectShare(t, name+", large unicast", heard(t, a, b, b.MAC(), 1001), c.large)
	}
	must(t, a.LinkTo(b).Heal())
	expectShare(t, "healed", heard(t, a, b, b.MAC(), 1600), 1)
}

func TestRadioWorksAfterPowerCycle(t *testing.T) {
	l, a, b, c := line(t, 1)
	must(t, b.PowerOff())
	if served := l.Served(Outlook{}); len(served) != 1 {
		t.Errorf("with the relay off, %s have a usable path; want a alone", Names(served))
	}
	must(t, b.PowerOn())
	expectShare(t, "to the relay", heard(t, a, b, b.MAC(), 100), 1)
	expectShare(t, "from the relay", heard(t, b, c, c.MAC(), 100), 1)
}

func TestUplinkFaults(t *testing.T) {
	l, a, _, _ := line(t, 1)
	expect := func(state string, works bool) {
		t.Helper()
		patience := time.Duration(0)
		if works {
			patience = time.Minute
		}
		for _, addr := range l.Internet.Addrs() {
			trip := Trip{&a.Host, addr}
			answers, err := Try(t.Context(), patience, trip)
			must(t, err)
			if (l.GatewayAt(answers[trip]) == a) != works || a.Uplink.Working() != works {
				t.Errorf("%s: %s saw the probe from %v", state, addr, answers[trip])
			}
		}
	}
	expect("new", true)
	must(t, a.Uplink.Down())
	expect("down", false)
	must(t, a.Uplink.Up())
	expect("up again", true)
	must(t, a.Uplink.SetBlackHole(true))
	expect("black hole", false)
	must(t, a.Uplink.SetBlackHole(false))
	must(t, a.Uplink.Shape(1))
	expect("shaped", true)
	must(t, a.PowerOff())
	must(t, a.PowerOn())
	expect("rebooted", true)
}

func TestTallyMeasuresTheLongestWait(t *testing.T) {
	start, exit := time.Now(), netip.MustParseAddr("198.19.0.2")
	probes := make([]probeRecord, 100)
	for i := range probes {
		probes[i].sent = start.Add(time.Duration(i) * 10 * time.Millisecond)
		if lost := i >= 10 && i < 40 || i == 60 || i >= 98; !lost {
			probes[i].answered, probes[i].seenAs = probes[i].sent.Add(time.Millisecond), exit
		}
	}
	got := tally(probes)
	if got.Lost != 31 || got.Answered != 67 || got.Outage != 301*time.Millisecond || got.Steady != 570*time.Millisecond || len(got.SeenAs) != 1 {
		t.Errorf("got %+v", got)
	}
}
