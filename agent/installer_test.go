package agent

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

func TestWhatKeepsARouterFromSteeringIsAProblemUntilItGoes(t *testing.T) {
	sandboxtest.Require(t)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	nft := func(line string) { must(exec.Command(testenv.Program(t, "nft", "nftables"), line).Run()) }
	id, _, err := identify(soundConfig(t))
	must(err)
	kernel, err := driver.Open(id.router.Owns)
	must(err)
	defer kernel.Close()
	forTracker, err := driver.Open(id.router.Owns)
	must(err)
	defer forTracker.Close()
	a := &agent{installer: newInstaller(id, kernel, forTracker)}
	defer func() { must(a.installer.clear()) }()
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	var running sync.WaitGroup
	running.Go(func() { a.installer.run(ctx) })
	defer running.Wait()
	defer stop()

	survey := uint64(0)
	await := func(want string) {
		t.Helper()
		interfaces, err := kernel.Interfaces()
		must(err)
		host := id.router.ReadHost(interfaces)
		survey++
		host.Survey, host.Ranges = survey, id.router.Ranges
		a.installer.submit(order{Facts: policy.Facts{Host: host, Desired: routes.Desired{Revision: 1}}})
		for {
			select {
			case result := <-a.installer.results:
				a.noteInstalled(result)
			case <-ctx.Done():
				t.Fatalf("the problems are %q; want %q", a.problems(protocol.Status{}), want)
			}
			if strings.Contains(fmt.Sprint(a.problems(protocol.Status{})), want) {
				return
			}
		}
	}

	squatter, err := net.ListenUDP("udp6", &net.UDPAddr{Port: driver.OverlayPort})
	must(err)
	await("copse-gw up: address already in use")
	must(squatter.Close())
	await("[]")
	nft("delete table inet copse-transit; add table inet copse-transit { chain prerouting { type filter hook input priority 0; }; }")
	await("table copse-transit")
}
