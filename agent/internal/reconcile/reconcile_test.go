package reconcile

import (
	"context"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

func TestWhatKeepsARouterFromSteeringIsToldUntilItGoes(t *testing.T) {
	sandboxtest.Require(t)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	s := &settings.Settings{
		Identity: settings.Identity{ID: 1, Mode: wire.ModeRoute, Network: netip.MustParsePrefix("fd00:7469::/64"), Address: netip.MustParseAddr("fd00:7469::1")},
		Local:    settings.Local{Interfaces: []string{"mesh0"}}, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")},
	}
	r, err := Open(s.Owns)
	must(err)
	defer r.Close()
	defer func() { must(r.Clear()) }()
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	defer running.Wait()
	defer stop()

	var serial uint64
	audit := func() core.Filtered {
		t.Helper()
		interfaces, err := r.Kernel().Interfaces()
		must(err)
		serial++
		r.Submit(core.Order{State: policy.Facts{View: host.Read(s, interfaces)}.State(), Serial: serial, Audit: serial})
		select {
		case result := <-r.Filtered:
			return result
		case <-ctx.Done():
			t.Fatal("the outcome has not changed")
			return core.Filtered{}
		}
	}

	squatter, err := net.ListenUDP("udp6", &net.UDPAddr{Port: driver.OverlayPort})
	must(err)
	if got := audit(); !got.CannotSteer || !strings.Contains(got.Refusal, "copse-gw up: address already in use") {
		t.Errorf("with the overlay's port taken: %+v", got)
	}
	must(squatter.Close())
	if got := audit(); got != (core.Filtered{}) {
		t.Errorf("with the port free: %+v", got)
	}
	defer testenv.HoldTable(t, "inet copse-transit")()
	if got := audit(); got.CannotSteer || !strings.Contains(got.Refusal, "table copse-transit") {
		t.Errorf("with a table's name taken: %+v", got)
	}
}
