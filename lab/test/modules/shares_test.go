//go:build ship

package modules

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// shapingModules are in the order in which the driver needs them.
var shapingModules = []string{"ifb", "sch_htb", "sch_tbf", "cls_u32", "sch_ingress", "act_mirred"}

// shapingGateway has a client, and a driver in place of its agent.
type shapingGateway struct {
	mesh
	router, client *testbed.Host
	kernel         *driver.Driver
	lan            int
}

func newShapingGateway(t *testing.T) shapingGateway {
	m := newMesh(t, "g", "g")
	g := shapingGateway{mesh: m, router: &m.Node("g").Host, client: m.newClient(m.Node("g"), "10.64.200")}
	m.Must(g.router.Sysctl("net/ipv4/ip_forward", "1"))
	m.Must(g.router.Do(func() error {
		lan, err := net.InterfaceByName("lan0")
		if err == nil {
			g.lan = lan.Index
			g.kernel, err = driver.Open(func(netip.Addr) bool { return false })
		}
		return err
	}))
	t.Cleanup(g.kernel.Close)
	return g
}

// holdTo gives the client's downloads a ceiling.
func (g shapingGateway) holdTo(ceiling driver.Rate, audit bool) error {
	share := driver.Share{Prefixes: []netip.Prefix{netip.PrefixFrom(g.client.Addr, 24)}, Ceiling: ceiling}
	return g.router.Do(func() error {
		return g.kernel.ApplyShaping(driver.Shaping{Down: driver.Flow{Leaving: []int{g.lan}, Shares: []driver.Share{share}}}, audit)
	})
}

// missingModulesAreNamed must run before anything loads them.
func missingModulesAreNamed(t *testing.T) {
	g := newShapingGateway(t)
	files := map[string]string{}
	for _, module := range shapingModules {
		files[module] = strings.TrimSpace(g.run(g.router, "find /lib/modules -name %s.ko*", module))
		g.Must(os.Rename(files[module], "/tmp/"+module))
	}
	conn := g.connect(g.client, g.TestHost())
	g.run(g.router, "copse init --dir /tmp/shares")
	for _, module := range shapingModules {
		printed := g.run(g.router, "copse-agent check --token-file=/tmp/shares/token --state-dir=/tmp/shares/state --interface=lan0")
		if !strings.Contains(printed, "module "+module) || !strings.Contains(printed, "install kmod-ifb kmod-sched-core") {
			t.Errorf("check does not name %s and its package:\n%s", module, printed)
		}
		for _, err := range []error{g.router.Do(g.kernel.CanShape), g.holdTo(1000, true), g.holdTo(1000, false)} {
			if err == nil || !strings.Contains(err.Error(), "module "+module+" (kmod-") {
				t.Errorf("without %s: %v", module, err)
			}
		}
		g.exchange("without "+module, conn) // which that ceiling would not allow
		g.Must(os.Rename("/tmp/"+module, files[module]))
	}
	g.Must(errors.Join(g.router.Do(g.kernel.CanShape), g.holdTo(10e6, true)))
	g.exchange("with all", conn)
	g.Must(g.kernel.Clear())
	if left := g.run(g.router, "tc qdisc show"); strings.Contains(left, "clsact") || strings.Contains(left, "copse") {
		t.Errorf("a stop left\n%s", left)
	}
}

// download starts an endless stream to the client, and counts what arrives.
func (g shapingGateway) download(arrived *atomic.Int64) {
	listener, err := g.TestHost().ListenTCP(netip.AddrPortFrom(g.TestHost().Addr, 0))
	g.Must(err)
	defer listener.Close()
	conn, err := g.client.DialContext(g.Context(), "tcp", listener.Addr().String())
	g.Must(err)
	far, err := listener.Accept()
	g.Must(err)
	g.t.Cleanup(func() { _ = errors.Join(conn.Close(), far.Close()) })
	go func() {
		for block, err := make([]byte, 1<<16), error(nil); err == nil; {
			_, err = far.Write(block)
		}
	}()
	go func() {
		for block := make([]byte, 1<<16); ; {
			size, err := conn.Read(block)
			if err != nil {
				return
			}
			arrived.Add(int64(size))
		}
	}()
}

// sparseRoundTrip is the ninth decile for large packets, sent ten a second while the ceiling wavers.
func (g shapingGateway) sparseRoundTrip(ceiling driver.Rate) time.Duration {
	conn, block, trips := g.connect(g.client, g.TestHost()), make([]byte, 1200), make([]time.Duration, 30)
	pace := time.NewTicker(100 * time.Millisecond)
	defer pace.Stop()
	for turn := range trips {
		<-pace.C
		g.Must(g.holdTo(ceiling-driver.Rate(turn%2)*ceiling/100, turn%10 == 0))
		sent := time.Now()
		_, err := conn.Write(block)
		g.Must(err)
		_, err = io.ReadFull(conn, block)
		g.Must(err)
		trips[turn] = time.Since(sent)
	}
	slices.Sort(trips)
	return trips[len(trips)*9/10]
}

func sparseFlowsGoFirst(t *testing.T) {
	const ceiling, fullPacket = 2_000_000, 6 * time.Millisecond
	g := newShapingGateway(t)
	g.Must(g.holdTo(ceiling/4, false))
	g.Must(g.holdTo(ceiling, false))
	var arrived atomic.Int64
	g.download(&arrived)
	// A flow may hash to the download's queue, so the better of two counts. In a FIFO both would wait 50 ms or more.
	began := time.Now()
	trip := min(g.sparseRoundTrip(ceiling), g.sparseRoundTrip(ceiling))
	used := float64(arrived.Load()*8) / time.Since(began).Seconds() / ceiling
	t.Logf("nine round trips in ten took up to %v; the download had %.2f of the share", trip, used)
	if trip > 2*fullPacket || used < 0.85 || used > 1 {
		t.Error("want the sparse flow to wait for no more than two packets, and the download to have the rest")
	}
	queues := g.run(g.router, "tc -s qdisc show dev copse-down")
	if _, leaf, _ := strings.Cut(queues, "fq_codel"); !strings.Contains(leaf, "target 9.9") || strings.Contains(leaf, "new_flow_count 0") {
		t.Errorf("want fq_codel in use, with a target to suit the rate:\n%s", queues)
	}
}
