//go:build linux

package failover

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
	"github.com/copse-mesh/copse/topology"
)

// watchTraffic returns a check that no packet has been lost since.
func (s *site) watchTraffic() (check func()) {
	flow := s.StartFlow(testbed.Trip{From: s.Node("x").Edge(), To: s.Internet.Addr}, 20*time.Millisecond, 0)
	s.Must(flow.AwaitSteady(s.Context(), 200*time.Millisecond))
	began := time.Now()
	return func() {
		s.t.Helper()
		if tally := flow.Since(began); tally.Lost > 0 || tally.Answered == 0 {
			s.t.Errorf("traffic fared thus: %+v", tally)
		}
	}
}

func TestTheStandbyTakesOverAndLosesNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	active, standby := s.startPair()
	if code, text := standby.health(); code != http.StatusOK || text != "standby\n" {
		t.Errorf("the standby's /healthz gave %d %q", code, text)
	}
	printed, err := standby.Output(s.Context(), labtest.Copse.Path(t), "node", "drain", "x", "--config", s.Controller.ConfigFile(), "--http", standby.http())
	if err == nil || !strings.Contains(printed, "--http "+active.http()) {
		t.Errorf("a command to the standby gave %v: %s", err, printed)
	}
	s.Must(active.order(api.Drain, "x"))
	before := active.awaitServing()
	checkTraffic := s.watchTraffic()

	_, err = active.api().Rotate(s.Context(), api.Rotation{})
	s.Must(err)
	_, err = active.api().Configure(s.Context(), api.Set, api.SettingsOrder{All: true, Settings: []string{"log-level=info"}})
	s.Must(err)
	repair := partition.cause(active)
	if err := active.order(api.Undrain, "x"); err == nil || !strings.Contains(err.Error(), "etcd") {
		t.Errorf("an order to the controller that is cut off gave %v", err)
	}
	if after := standby.awaitServing(); after.Plan != before.Plan || drained(after) != "x" {
		t.Errorf("plan %+v became %+v, and %q is drained", before.Plan, after.Plan, drained(after))
	}
	s.Await(func() error {
		keys, err := standby.api().Keys(s.Context())
		if err == nil && (keys.Edition != 1 || keys.Rotating) {
			return fmt.Errorf("the standby has not seen the rotation through: %+v", keys)
		}
		return err
	})
	repair()
	active, standby = standby, active
	standby.awaitStandby(active)

	s.Must(active.order(api.Undrain, "x"))
	kill.cause(active)
	if drained(standby.awaitServing()) != "" {
		t.Error("the last order before the kill was lost")
	}
	if settings, err := standby.api().Settings(s.Context()); err != nil || !slices.Equal(settings.Rollout.Settings, []string{"log-level=info"}) {
		t.Errorf("after two takeovers the settings are %+v: %v", settings, err)
	}
	checkTraffic()
}

func TestAStoreMovesInOutlastsAnOutageOfEtcdAndMovesOut(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	lone := s.hosts[0]
	lone.startAlone()
	s.Must(s.StartAgents())
	lone.awaitServing()
	s.Must(lone.order(api.Drain, "x"))
	before := lone.awaitServing()
	s.Must(lone.controller.Stop(s.Context()))
	active, standby := s.startPair()
	checkTraffic := s.watchTraffic()

	for _, h := range s.hosts[1:] {
		h.etcd.Kill()
	}
	active.awaitEtcdProblem()
	if err := active.order(api.Undrain, "x"); err == nil || !strings.Contains(err.Error(), "etcd is unavailable") {
		t.Errorf("an order gave %v", err)
	}
	if code, text := active.health(); code != http.StatusServiceUnavailable || !strings.Contains(text, "etcd") {
		t.Errorf("/healthz gave %d %q", code, text)
	}
	var backup bytes.Buffer
	s.Must(active.api().Backup(s.Context(), &backup))

	for _, h := range s.hosts[1:] {
		h.startEtcd()
	}
	// Leases start again with etcd, and either controller may be the first back.
	s.Await(func() error {
		if err := active.order(api.Drain, "x"); err != nil {
			active, standby = standby, active
			return err
		}
		return nil
	})
	if after := active.awaitServing(); after.Plan != before.Plan {
		t.Errorf("plan %+v became %+v", before.Plan, after.Plan)
	}

	s.Must(standby.controller.Stop(s.Context()))
	s.Must(active.controller.Stop(s.Context()))
	s.Must(os.WriteFile(standby.storeFile(), backup.Bytes(), 0o600))
	standby.startAlone()
	if after := standby.awaitServing(); after.Plan != before.Plan || drained(after) != "x" {
		t.Errorf("from the backup, plan %+v became %+v, and %q is drained", before.Plan, after.Plan, drained(after))
	}
	checkTraffic()
}

func TestRoutersReturnWhileEtcdIsAwayAndLeaveForAStandbyThatHasIt(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	active, standby := s.startPair()
	// Only the portal can reach the active controller's host.
	for _, h := range s.hosts[1:] {
		s.Must(active.Netlink.RouteAdd(&netlink.Route{Dst: &net.IPNet{IP: h.Addr.AsSlice(), Mask: net.CIDRMask(32, 32)}, Type: unix.RTN_BLACKHOLE}))
	}
	standby.awaitServing()

	standby.controller.Kill()
	active.awaitEtcdProblem()
	active.awaitConnected(true)
	for _, name := range []topology.NodeID{"x", "p"} {
		s.Node(name).Agent.Kill()
		active.awaitConnected(false)
		s.Must(s.Node(name).StartAgent())
		active.awaitConnected(true)
	}
}

// BenchmarkTakeover times from a fault until every router is connected to the other controller, and follows its plan.
func BenchmarkTakeover(b *testing.B) {
	handOver := fault{"stop", func(h *host) func() {
		h.site.Must(h.controller.Stop(h.site.Context()))
		return h.startController
	}}
	for _, f := range []fault{kill, partition, handOver} {
		b.Run(f.name, func(b *testing.B) {
			s := newSite(b)
			active, standby := s.startPair()
			checkTraffic := s.watchTraffic()
			var took []time.Duration
			for b.Loop() {
				began := time.Now()
				repair := f.cause(active)
				standby.awaitServing()
				took = append(took, time.Since(began))
				repair()
				active, standby = standby, active
				standby.awaitStandby(active)
			}
			checkTraffic()
			slices.Sort(took)
			b.ReportMetric(took[len(took)/2].Seconds(), "s-median")
			b.ReportMetric(took[len(took)-1].Seconds(), "s-worst")
		})
	}
}
