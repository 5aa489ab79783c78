//go:build linux

package policy

import (
	"os"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
)

func TestSysctlsThatAnotherProgramChangesArePutBack(t *testing.T) {
	ip, r, s := testenv.Program(t, "ip", "iproute2"), router(), situation{setUp: []string{ownLine, "link add copse-up-000001 up group 7470 type vxlan id 1 dstport 4789"}, gateway: true}
	r.Uplinks = []string{"wan"}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	must(sandboxtest.Namespace(t).Do(func() error {
		kernel, err := s.install(ip, r)
		must(err)
		defer kernel.Close()
		must(kernel.ApplyOverlay(driver.Overlay{Local: r.Address, MTU: 1400}))
		interfaces, err := kernel.Interfaces()
		must(err)
		for path, c := range map[string]struct{ changed, want string }{
			"ipv4/conf/copse-gw/rp_filter": {"2", "0"}, "ipv4/conf/all/rp_filter": {"1", "0"}, "ipv4/conf/mesh0/rp_filter": {"2", "0"},
			"ipv4/conf/copse-gw/forwarding": {"0", "1"}, "ipv4/conf/mesh0/forwarding": {"0", "1"}, "ipv4/conf/lan/forwarding": {"0", "1"}, "ipv4/conf/wan/forwarding": {"0", "1"},
			"ipv6/conf/copse-gw/disable_ipv6": {"1", "0"}, "ipv6/conf/copse-up-000001/disable_ipv6": {"0", "1"},
			"ipv4/conf/wan/rp_filter": {"2", "2"}, "ipv4/conf/wan-end/forwarding": {"0", "0"}, // these are the owner's
		} {
			must(os.WriteFile("/proc/sys/net/"+path, []byte(c.changed), 0))
			must(kernel.Apply(driver.State{Sysctls: s.facts(r, interfaces).sysctls()}))
			if got, err := os.ReadFile("/proc/sys/net/" + path); strings.TrimSpace(string(got)) != c.want {
				t.Errorf("%s is %q (%v); want %s", path, got, err, c.want)
			}
		}
		return nil
	}))
}
