//go:build ship

// Package hwsim tests the agent on Linux's real 802.11s stack, with simulated
// radios. The test program boots a guest, and there runs itself.
package hwsim

import (
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/lab/internal/vmtest"
)

var (
	inGuest = flag.Bool("guest", false, "this is the guest")
	trials  = flag.Int("trials", 1, "how often to measure each outage")
)

// The radios appear in the guest's first namespace, which the tests know by this name.
const firstNamespace = "first"

func TestMain(m *testing.M) {
	if flag.Parse(); *inGuest {
		os.Exit(sandboxtest.Main(m))
	}
	os.Exit(m.Run())
}

// inVM runs the test's body in a guest of its own.
func inVM(t *testing.T, body func(), modules ...string) {
	if *inGuest {
		body()
		return
	}
	t.Parallel()
	guest := vmtest.NewForSelf(t, "hwsim.test")
	guest.Tool("iw", "iw")
	guest.Tool("batctl", "batctl")
	guest.Modules(append(modules, "mac80211_hwsim")...)
	guest.Run(fmt.Sprintf(`
		modprobe mac80211_hwsim radios=%d
		ip netns attach %s 1
		CI=true hwsim.test -guest -trials=%d -test.v -test.run='^%s$' && echo '%s'`,
		len(routerNames), firstNamespace, *trials, t.Name(), vmtest.Passed))
}
