package control

import (
	"context"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

var (
	controllerKey = wire.PrivateKey{2}
	token         = wire.Token{MeshKey: wire.MeshKey{1}, Controller: controllerKey.Public()}
	loopback      = netip.MustParsePrefix("::1/128")
)

const patience = time.Minute

func listen(t *testing.T) *net.TCPListener {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	_ = listener.SetDeadline(time.Now().Add(patience))
	return listener
}

// expectReport plays the controller for one connection.
func expectReport(t *testing.T, listener net.Listener, name string) (net.Conn, *wire.Channel) {
	t.Helper()
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	channel, err := wire.Accept(conn, token.MeshKey, controllerKey)
	if err != nil {
		t.Fatal(err)
	}
	if message, err := channel.Receive(); err != nil || message.Report == nil || message.Report.Name != name {
		t.Fatalf("got %+v, %v; want a report from %s", message, err, name)
	}
	return conn, channel
}

func background(t *testing.T, run func(context.Context)) {
	done := make(chan struct{})
	go func() { run(t.Context()); close(done) }()
	t.Cleanup(func() { <-done })
}

func startClient(t *testing.T, addresses ...string) *Client {
	client := NewClient(token, wire.PrivateKey{3}, addresses...)
	client.SetReport(&wire.Report{Name: "first"})
	background(t, client.Run)
	return client
}

func TestAClientComesBackWithItsLatestReport(t *testing.T) {
	listener := listen(t)
	client := startClient(t, listener.Addr().String())
	conn, channel := expectReport(t, listener, "first")
	if err := channel.Send(wire.Message{Plan: &wire.Plan{ID: wire.PlanID{Number: 7}}}); err != nil {
		t.Fatal(err)
	}
	if plan := <-client.Plans; plan.ID.Number != 7 {
		t.Errorf("got plan %v", plan.ID)
	}
	client.SetReport(&wire.Report{Name: "second"})
	conn.Close()

	_, channel = expectReport(t, listener, "second")
	if err := channel.Send(wire.Message{Refusal: "revoked"}); err != nil {
		t.Fatal(err)
	}
	for state := range client.States {
		if strings.Contains(state.Problem, "revoked") {
			return
		}
	}
}

func startProxy(t *testing.T, network netip.Prefix, controller net.Listener) (*Proxy, netip.AddrPort) {
	sandboxtest.Require(t) // the proxy's port is fixed
	proxy, err := NewProxy(t.Context(), loopback.Addr(), network, NewClient(token, wire.PrivateKey{4}, controller.Addr().String()))
	if err != nil {
		t.Fatal(err)
	}
	background(t, proxy.Run)
	return proxy, netip.AddrPortFrom(loopback.Addr(), wire.NeighbourPort)
}

func TestAClientReachesTheControllerThroughTheProxy(t *testing.T) {
	listener := listen(t)
	_, address := startProxy(t, loopback, listener)
	client := startClient(t)
	client.SetProxy(address)
	expectReport(t, listener, "first")
	if state := <-client.States; !state.Connected || state.Direct {
		t.Errorf("got %+v", state)
	}
}

func TestTheProxyAdmitsOnlyNodesAndNotWithoutLimit(t *testing.T) {
	network := netip.MustParsePrefix("fd00::/64")
	proxy := Proxy{network: network, sources: map[netip.Addr]int{}}
	if proxy.admit(netip.MustParseAddr("2001:db8::1")) {
		t.Error("a stranger was admitted")
	}
	node := network.Addr().Next()
	for i := range maxPerSource + 1 {
		if got := proxy.admit(node); got != (i < maxPerSource) {
			t.Errorf("connection %d: admitted is %v", i, got)
		}
	}
	if proxy.release(node); !proxy.admit(node) || !proxy.admit(node.Next()) {
		t.Error("there is room, but a node was refused")
	}
}
