//go:build ship

package hwsim

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/driver/radio"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// Two paths of three hops join a and e:
//
//	  b
//	a   d - e
//	  c
var (
	routerNames = []string{"a", "b", "c", "d", "e"}
	linkNames   = []string{"ab", "ac", "bd", "cd", "de"}
)

// patience is in the guest's time.
const patience = 90 * time.Second

// air is five routers, each with a radio named mesh0, that hear only their neighbours.
type air struct {
	*testing.T
	routers map[string]*router
	cut     map[string]bool
}

type router struct {
	testbed.Host
	name  string
	phy   string
	mac   net.HardwareAddr
	index int
	agent *testbed.Process
}

func newAir(t *testing.T) *air {
	w := &air{T: t, routers: map[string]*router{}, cut: map[string]bool{}}
	for i, name := range routerNames {
		r := &router{name: name, phy: fmt.Sprint("phy", i)}
		r.Namespace, r.Addr = sandboxtest.Namespace(t), netip.AddrFrom4([4]byte{10, 64, 0, byte(i + 1)})
		w.routers[name] = r
		target := fmt.Sprintf("/proc/1/fd/%d", int(r.Handle()))
		if printed, err := exec.Command("ip", "netns", "exec", firstNamespace, "iw", "phy", r.phy, "set", "netns", "name", target).CombinedOutput(); err != nil {
			t.Fatalf("move %s: %v: %s", r.phy, err, printed)
		}
	}
	w.tune()
	for _, r := range w.routers {
		w.run(r, "iw %s interface add mesh0 type mp", strings.Replace(r.phy, "phy", "phy#", 1))
		w.run(r, "ip link set mesh0 mtu 1570 up")
		w.run(r, "iw dev mesh0 mesh join copse freq 2412 HT20 mcast-rate 12 mesh_fwding=0")
		link, err := r.Netlink.LinkByName("mesh0")
		w.must(err)
		r.index, r.mac = link.Attrs().Index, link.Attrs().HardwareAddr
		w.must(r.Serve(r.Addr))
	}
	w.awaitPeers()
	return w
}

// tune gives each link a bit. Two simulated radios hear each other if their groups share one.
func (w *air) tune() {
	for _, r := range w.routers {
		group := 0
		for bit, link := range linkNames {
			if strings.Contains(link, r.name) && !w.cut[link] {
				group |= 1 << bit
			}
		}
		w.must(os.WriteFile("/sys/kernel/debug/ieee80211/"+r.phy+"/hwsim/group", fmt.Append(nil, group), 0))
	}
}

func (w *air) neighbours(r *router) (neighbours []*router) {
	for _, link := range linkNames {
		if strings.Contains(link, r.name) {
			neighbours = append(neighbours, w.routers[strings.Trim(link, r.name)])
		}
	}
	return neighbours
}

func (w *air) awaitPeers() {
	w.Helper()
	w.await(func() error {
		for _, r := range w.routers {
			for _, neighbour := range w.neighbours(r) {
				if s, found := w.station(r, neighbour); !found || s.Unpeered {
					return fmt.Errorf("%s has no peer link to %s", r.name, neighbour.name)
				}
			}
		}
		return nil
	})
}

func (w *air) station(r, peer *router) (radio.Station, bool) {
	var reading radio.Reading
	w.must(r.Do(func() (err error) {
		reading, err = (&radio.Reader{Index: r.index}).Read()
		return err
	}))
	if i := slices.IndexFunc(reading.Stations, func(s radio.Station) bool { return s.MAC == [6]byte(peer.mac) }); i >= 0 {
		return reading.Stations[i], true
	}
	return radio.Station{}, false
}

// fade silences a link. Neither radio is told.
func (w *air) fade(x, y *router) {
	w.cut[min(x.name, y.name)+max(x.name, y.name)] = true
	w.tune()
}

// drop also ends the peer link, as wpa_supplicant does when it closes one.
func (w *air) drop(x, y *router) {
	w.fade(x, y)
	w.run(x, "iw dev mesh0 station del %s", y.mac)
	w.run(y, "iw dev mesh0 station del %s", x.mac)
}

func (w *air) heal() {
	clear(w.cut)
	w.tune()
	w.awaitPeers()
}

// flow sends 100 probes a second from e to a, and returns once they are answered steadily.
func (w *air) flow() *testbed.Flow {
	w.Helper()
	flow, err := testbed.StartFlow(testbed.Trip{From: &w.routers["e"].Host, To: w.routers["a"].Addr}, 10*time.Millisecond, 0)
	w.must(err)
	w.must(flow.AwaitSteady(w.context(), time.Second))
	return flow
}

// relay finds whether d sends the flow to b or to c.
func (w *air) relay() (used *router) {
	w.Helper()
	sent := func(to *router) uint64 {
		s, _ := w.station(w.routers["d"], to)
		return s.Packets
	}
	b, c := w.routers["b"], w.routers["c"]
	toB, toC := sent(b), sent(c)
	w.await(func() error {
		if lead := int(sent(b)-toB) - int(sent(c)-toC); lead > 60 {
			used = b
		} else if lead < -60 {
			used = c
		} else {
			return fmt.Errorf("the flow takes neither b nor c")
		}
		return nil
	})
	return used
}

// outages breaks the middle link of the flow's path, once for each trial. In between, rested waits for the mesh to recover.
func (w *air) outages(label string, fault func(x, y *router), rested func()) (longest time.Duration) {
	w.Helper()
	var outages []time.Duration
	for range *trials {
		rested()
		flow := w.flow()
		relay := w.relay()
		began := time.Now()
		fault(w.routers["d"], relay)
		w.must(flow.AwaitSteady(w.context(), 2*time.Second))
		flow.Close()
		outages = append(outages, flow.Since(began).Outage)
		w.heal()
	}
	return w.summarise(label, outages)
}

func (w *air) summarise(label string, outages []time.Duration) (longest time.Duration) {
	w.Helper()
	slices.Sort(outages)
	longest = outages[len(outages)-1]
	w.Logf("OUTAGE %s: median %.2f s, longest %.2f s", label, outages[len(outages)/2].Seconds(), longest.Seconds())
	return longest
}

// run runs a command on a router, and returns what it printed.
func (w *air) run(r *router, format string, args ...any) string {
	w.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	printed, err := r.Output(w.context(), words[0], words[1:]...)
	if err != nil {
		w.Fatalf("%s on %s: %v\n%s", words, r.name, err, printed)
	}
	return printed
}

func (w *air) context() context.Context {
	ctx, cancel := context.WithTimeout(w.Context(), patience)
	w.Cleanup(cancel)
	return ctx
}

func (w *air) await(check func() error) {
	w.Helper()
	w.must(testbed.Await(w.context(), check))
}

func (w *air) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}
