//go:build linux

package cost

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// The kernel's own check of this is turned off, as it doubles the cost of routing.
func TestAClientCannotPoseAsItsRouter(t *testing.T) {
	c := newChain(t, wire.ModeRoute).withAgents()
	router, service := c.routers[0], netip.MustParseAddrPort("10.64.1.1:5353")
	var listener *net.UDPConn
	c.must(router.Do(func() (err error) {
		listener, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(service))
		return err
	}))
	defer listener.Close()
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	c.must(testbed.Await(ctx, func() error { // the filters follow the routes
		return router.Do(exec.Command(testenv.Program(t, "nft", "nftables"), "list table inet copse").Run)
	}))

	forger, honest, to := c.sender(), c.sender(), &unix.SockaddrInet4{Addr: service.Addr().As4(), Port: int(service.Port())}
	c.must(unix.SetsockoptInt(forger, unix.IPPROTO_IP, unix.IP_TRANSPARENT, 1))
	c.must(unix.Bind(forger, &unix.SockaddrInet4{Addr: service.Addr().As4()}))
	c.must(errors.Join(unix.Sendto(forger, []byte("forged"), 0, to), unix.Sendto(honest, []byte("honest"), 0, to)))
	c.must(listener.SetReadDeadline(time.Now().Add(time.Minute)))
	first := make([]byte, len("honest"))
	if _, err := listener.Read(first); err != nil || string(first) != "honest" {
		t.Errorf("the router's service got %q, %v", first, err)
	}
}
