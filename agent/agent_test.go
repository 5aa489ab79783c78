package agent

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

func TestARunningAgentFollowsNewSettings(t *testing.T) {
	sandboxtest.Require(t)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	ip := func(line string) string {
		printed, err := exec.Command(testenv.Program(t, "ip", "iproute2"), strings.Fields(line)...).CombinedOutput()
		if err != nil && !strings.Contains(line, "show") { // a table that is empty does not exist
			t.Fatalf("ip %s: %v: %s", line, err, printed)
		}
		return string(printed)
	}
	for _, name := range []string{"mesh0", "mesh1", "wan"} {
		ip("link add name " + name + "-end up type veth peer name " + name)
		ip("link set " + name + " up")
		defer ip("link delete " + name)
	}
	ip("address add 192.0.2.2/24 dev wan")
	ip("route add default dev wan")
	controller, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer controller.Close()
	context.AfterFunc(ctx, func() { _ = controller.Close() })

	config := soundConfig(t)
	config.Prefixes = []netip.Prefix{netip.MustParsePrefix("10.64.1.0/24")}
	a, err := open(config, func(_ slog.Level, message string, fields ...string) { t.Log(message, fields) })
	if err != nil {
		t.Fatal(err)
	}
	defer a.close()
	ended := make(chan error)
	go func() { ended <- a.run(ctx) }()
	defer func() {
		if stop(); <-ended != nil || strings.Contains(ip("rule show"), "7470") {
			t.Error("the agent did not stop cleanly")
		}
	}()
	await := func(wanted, unwanted []string) {
		t.Helper()
		for {
			status := make(chan []byte, 1)
			select {
			case a.statusRequests <- status:
			case <-ctx.Done():
				t.Fatalf("the router never had %q without %q", wanted, unwanted)
			}
			seen := string(<-status) + ip("rule show") + ip("route show table 7470")
			has := func(text string) bool { return strings.Contains(seen, text) }
			if !slices.ContainsFunc(unwanted, has) && !slices.ContainsFunc(wanted, func(text string) bool { return !has(text) }) {
				return
			}
		}
	}
	first, second := []string{"10.64.1.0/24", "iif mesh0", "no gateway in reach"}, []string{"renamed", "10.64.2.0/24", "iif mesh1", "this router is the gateway"}
	await(first, second)

	changed := config
	changed.Name, changed.Prefixes, changed.Interfaces = "renamed", []netip.Prefix{netip.MustParsePrefix("10.64.2.0/24")}, []string{"mesh1"}
	changed.Uplink, changed.Controller = "wan", controller.Addr().String()
	a.changes <- changed.local(wire.ModeRoute)
	await(second, first)
	if conn, err := controller.Accept(); err != nil || conn.Close() != nil {
		t.Fatal("the agent did not dial its new controller:", err)
	}

	changed.Name, changed.Interfaces = "refused", []string{"wan"}
	a.changes <- changed.local(wire.ModeRoute)
	await(second, []string{"refused,"})
	a.changes <- config.local(wire.ModeRoute)
	await(first, second)
}
