package uplink

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/checksum"
	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

func routed(local settings.Local, ranges []netip.Prefix) *settings.Settings {
	return &settings.Settings{Identity: settings.Identity{Mode: wire.ModeRoute}, Local: local, Ranges: ranges}
}

// loopbackHost is its own uplink's router.
func loopbackHost(ranges ...netip.Prefix) *host.View {
	route := driver.HostRoute{Destination: netip.MustParsePrefix("0.0.0.0/0"), Via: netip.MustParseAddr("127.0.0.1")}
	return &host.View{Settings: routed(settings.Local{Uplinks: []string{"lo"}}, ranges), All: []driver.Interface{{Index: 1, Name: "lo", Running: true, Routes: []driver.HostRoute{route}}}}
}

// answerLate answers each ping only once the next has come, as a line with a long queue does.
func answerLate(socket net.PacketConn) {
	var held []byte
	for {
		request := make([]byte, 128)
		size, from, err := socket.ReadFrom(request)
		if err != nil {
			return
		}
		if request[0] != icmp4.request {
			continue
		}
		if held != nil {
			_, _ = socket.WriteTo(held, from)
		}
		held = request[:size]
		held[0], held[2], held[3] = icmp4.reply, 0, 0
		binary.BigEndian.PutUint16(held[2:], checksum.Of(held))
	}
}

func TestALateAnswerIsTimedFromItsOwnPing(t *testing.T) {
	ns := sandboxtest.Namespace(t)
	if err := ns.Sysctl("net/ipv4/icmp_echo_ignore_all", "1"); err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	hosts := make(chan *host.View, 1)
	hosts <- loopbackHost()
	var took time.Duration
	checker := Checker{
		Host: hosts, Report: func(Verdict) {},
		RoundTrip: func(d time.Duration) { took = d; stop() },
	}
	err := ns.Do(func() error {
		socket, err := net.ListenPacket(icmp4.network, "127.0.0.1")
		if err != nil {
			return err
		}
		defer socket.Close()
		go answerLate(socket)
		checker.Run(ctx)
		return nil
	})
	if err != nil || took < roundInterval {
		t.Errorf("got %v, %v; want at least %v", took, err, roundInterval)
	}
}

func TestAWithdrawnRangeIsNoLongerLacking(t *testing.T) {
	sandboxtest.Require(t)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	ranges := []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16"), netip.MustParsePrefix("2001:db8::/48")}
	hosts := make(chan *host.View, 1)
	hosts <- loopbackHost(ranges...)
	var last Verdict
	Checker{Host: hosts, RoundTrip: func(time.Duration) {}, Report: func(v Verdict) {
		if v.Lacking != 0 {
			hosts <- loopbackHost(ranges[0])
		} else if last.Lacking != 0 {
			stop()
		}
		last = v
	}}.Run(ctx)
	if !last.Up() || len(last.Problems) > 0 {
		t.Errorf("got %+v", last)
	}
}
