//go:build ship

// Package batman gives bridge mode and batman-adv the same mesh, clients and jobs, and measures both.
// The test program boots a guest for each, and there runs itself.
package batman

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/lab/internal/vmtest"
)

var (
	inGuest = flag.Bool("guest", false, "this is the guest")
	trials  = flag.Int("trials", 0, "how often to measure each outage; with none, nothing is run")
	jobs    = flag.String("jobs", ".", "a pattern that picks among roaming, failover and chatter")
)

var kernelModules = strings.Fields(`batman-adv crc32c_generic veth bridge vxlan macvlan sch_tbf sch_htb sch_ingress sch_fq_codel cls_u32 act_mirred ifb
	nf_conntrack_netlink nft_chain_nat nft_ct nft_dup_netdev nft_fib_inet nft_fwd_netdev nft_limit nft_masq nft_meta_bridge nft_nat nft_numgen`)

// grid has three rows of three, with a gateway in two opposite corners. The first also hosts Copse's controller.
const grid = "a-b-c d-e-f g-h-i a-d-g b-e-h c-f-i"

func TestMain(m *testing.M) {
	if flag.Parse(); *inGuest {
		os.Exit(sandboxtest.Main(m))
	}
	os.Exit(m.Run())
}

// TestSideBySide logs each figure on a line that begins with "figure".
func TestSideBySide(t *testing.T) {
	if *trials == 0 {
		t.Skip("this is a measurement; give -trials")
	}
	for _, c := range []struct {
		name string
		contender
	}{{"copse", copse{}}, {"gluon", batman{interval: 5 * time.Second}}, {"vrrp", batman{interval: time.Second, vrrp: true}}} {
		t.Run(c.name, func(t *testing.T) {
			if !*inGuest {
				t.Parallel()
				boot(t)
				return
			}
			t.Run("roaming", func(t *testing.T) { newSite(t, c.contender).measureRoaming() })
			t.Run("failover", func(t *testing.T) { newSite(t, c.contender).measureFailover() })
			t.Run("chatter", func(t *testing.T) { newSite(t, c.contender).measureChatter() })
		})
	}
}

func boot(t *testing.T) {
	guest := vmtest.NewForSelf(t, "batman.test")
	guest.Patience = time.Hour
	for tool, debianPackage := range map[string]string{"batctl": "batctl", "bridge": "iproute2", "dnsmasq": "dnsmasq-base", "keepalived": "keepalived", "nft": "nftables"} {
		guest.Tool(tool, debianPackage)
	}
	guest.Modules(kernelModules...)
	guest.Write("/etc/passwd", "root:x:0:0::/:/bin/sh\nnobody:x:65534:65534::/:/bin/sh\n")
	// All namespaces share one table of neighbours.
	guest.Run(fmt.Sprintf(`
		modprobe batman-adv
		for limit in /proc/sys/net/ipv[46]/neigh/default/gc_thresh[23]; do echo 65536 >$limit; done
		CI=true batman.test -guest -trials=%d -test.timeout=0 -test.v -test.run='^%s$/%s' && echo '%s'`, *trials, t.Name(), "("+*jobs+")", vmtest.Passed))
}

// site is the mesh, with one contender running on it.
type site struct {
	*labtest.Mesh
	t         *testing.T
	contender contender
	// servers are the gateways' dnsmasq.
	servers map[*testbed.Node]*testbed.Process
}

func newSite(t *testing.T, c contender) *site {
	s := &site{t: t, contender: c, servers: map[*testbed.Node]*testbed.Process{}, Mesh: labtest.New(t, testbed.Config{
		Graph: labtest.Graph(grid, "a", "i"), Mode: wire.ModeBridge, SharedAddress: true, Copse: "/usr/bin/copse", Agent: "/usr/bin/copse-agent",
	})}
	for _, g := range s.Gateways() {
		s.Must(g.AddAddress(testbed.BridgeName, s.ownAddress(g)))
		s.Must(g.Sysctl("net/ipv4/ip_forward", "1"))
	}
	c.start(s)
	for _, g := range s.Gateways() {
		s.serveDHCP(g)
	}
	return s
}

func (s *site) run(h *testbed.Host, format string, args ...any) {
	s.t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	if printed, err := h.Output(s.Context(), words[0], words[1:]...); err != nil {
		s.t.Fatalf("%s: %v\n%s", words, err, printed)
	}
}

func (s *site) start(h *testbed.Host, format string, args ...any) *testbed.Process {
	s.t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	p, err := h.Start(words[0], words[0], words[1:]...)
	s.Must(err)
	return p
}

// file returns the path of a new one.
func (s *site) file(mode os.FileMode, format string, args ...any) string {
	s.t.Helper()
	f, err := os.CreateTemp(s.Dir, "file")
	s.Must(err)
	defer f.Close()
	_, err = fmt.Fprintf(f, format, args...)
	s.Must(err)
	s.Must(f.Chmod(mode))
	return f.Name()
}

func (s *site) reportOutages(what string, outages []time.Duration) {
	slices.Sort(outages)
	s.t.Logf("figure: %s: median %.2f s, longest %.2f s, of %v", what, outages[len(outages)/2].Seconds(), outages[len(outages)-1].Seconds(), outages)
}
