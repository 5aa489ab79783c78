//go:build unix

package operate

import (
	"os"
	"strings"
	"syscall"
	"testing"
)

// It is not parallel, as every controller in the process would hear the signal.
func TestHangUpReloadsOnlyGoodSettings(t *testing.T) {
	s := newSite(t)
	s.start(village...)
	reload := func(settings, logged string) string {
		s.must(os.WriteFile(s.path(settingsName), []byte(settings+"\nsearch_time: 100ms\nhttp: "+s.front), 0o600))
		s.must(syscall.Kill(os.Getpid(), syscall.SIGHUP))
		s.await(logged, s.log.String)
		return s.copse("status")
	}
	if got := reload("backbone: {objective: mst}\nstore: other.db", "settings were reloaded"); !strings.Contains(got, "mst for the backbone") ||
		!strings.Contains(got, "store needs a restart") {
		t.Errorf("after good settings:\n%s", got)
	}
	if got := reload("backbone: {objective: fame}", "old ones stay.*fame"); !strings.Contains(got, "mst for the backbone") || !strings.Contains(got, "fame") {
		t.Errorf("after bad settings:\n%s", got)
	}
	if got := reload("nodes: [{name: mill, never_bridge: true}]", "(?s)fame.*settings were reloaded"); strings.Contains(got, "Problems") {
		t.Errorf("after the repair:\n%s", got)
	}
	s.awaitStatus(`(?s)mode, settled.*mill +online, never a relay +leaf`)
}
