package control

import (
	"context"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/wire"
)

// fakeController serves at a fixed address once it is opened, and names the nodes whose channels open.
type fakeController struct {
	address  string
	arrivals chan string
	probes   atomic.Int32
	// frozen leaves connections open, and answers none.
	frozen atomic.Bool
}

var nextPort atomic.Uint32

func newFakeController(t *testing.T) *fakeController {
	sandboxtest.Require(t) // a port must stay free while it is closed
	address := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(7000+nextPort.Add(1)))
	return &fakeController{address: address.String(), arrivals: make(chan string, 100)}
}

func (f *fakeController) open(t *testing.T) *fakeController {
	listener, err := net.Listen("tcp", f.address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			context.AfterFunc(t.Context(), func() { conn.Close() })
			if !f.frozen.Load() {
				go f.answer(conn)
			}
		}
	}()
	return f
}

func (f *fakeController) answer(conn net.Conn) {
	channel, err := wire.Accept(conn, token.MeshKey, controllerKey)
	if err != nil {
		return
	}
	if first, err := channel.Receive(); err == nil {
		f.arrivals <- first.Report.Name
	} else {
		f.probes.Add(1)
	}
}

func (f *fakeController) expect(t *testing.T, channels int) {
	t.Helper()
	for range channels {
		select {
		case <-f.arrivals:
		case <-time.After(patience):
			t.Fatalf("too few channels reached %s", f.address)
		}
	}
}

func awaitState(t *testing.T, client *Client, want State) {
	t.Helper()
	for deadline := time.After(patience); ; {
		select {
		case state := <-client.States:
			if state == want {
				return
			}
		case <-deadline:
			t.Fatalf("the channel never became %+v", want)
		}
	}
}

func TestAPortalTakesItsNodesToTheStandbyWhenTheActiveOneFallsSilent(t *testing.T) {
	unused, active, standby := newFakeController(t), newFakeController(t), newFakeController(t)
	portal := startClient(t, unused.address, active.address, standby.address)
	proxy, err := NewProxy(t.Context(), loopback.Addr(), loopback, portal)
	if err != nil {
		t.Fatal(err)
	}
	background(t, proxy.Run)
	startClient(t).SetProxy(netip.AddrPortFrom(loopback.Addr(), wire.NeighbourPort))

	active.open(t).expect(t, 2)
	active.frozen.Store(true)
	standby.open(t).expect(t, 2)
}

func TestAPortalStaysWhereItIsWhileBothAddressesServe(t *testing.T) {
	t.Parallel()
	first, second := newFakeController(t).open(t), newFakeController(t).open(t)
	startClient(t, first.address, second.address)
	first.expect(t, 1)
	for began := time.Now(); second.probes.Load() < 2 && time.Since(began) < patience; {
		time.Sleep(10 * time.Millisecond)
	}
	if second.probes.Load() < 2 || len(first.arrivals)+len(second.arrivals) > 0 {
		t.Errorf("after %d probes, %d more channels were opened", second.probes.Load(), len(first.arrivals)+len(second.arrivals))
	}
}

func TestAPortalLeavesTheProxyOnceItCanDialDirectly(t *testing.T) {
	t.Parallel()
	direct, proxied := newFakeController(t), newFakeController(t).open(t)
	portal := startClient(t, direct.address)
	portal.SetProxy(netip.MustParseAddrPort(proxied.address))
	awaitState(t, portal, State{Connected: true})
	direct.open(t)
	awaitState(t, portal, State{Connected: true, Direct: true})
}
