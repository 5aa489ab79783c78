//go:build linux

package testbed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/sandbox"
)

// Host is a network namespace that answers probes at its addresses.
type Host struct {
	// Namespace is nil while the host is off, and new each time it is switched on.
	*sandbox.Namespace
	// Addr6 is the zero value unless the lab has IPv6.
	Addr, Addr6 netip.Addr
	// Env is added to the environment of the daemons that start from now on.
	Env []string

	dir       string
	sockets   []io.Closer
	processes []*Process
}

// On reports whether the host has power.
func (h *Host) On() bool { return h.Namespace != nil }

// Addrs returns the host's address in each family that the lab has.
func (h *Host) Addrs() []netip.Addr {
	return slices.DeleteFunc([]netip.Addr{h.Addr, h.Addr6}, func(a netip.Addr) bool { return !a.IsValid() })
}

func (h *Host) boot() (err error) {
	if err := os.MkdirAll(h.dir, 0o700); err != nil {
		return err
	}
	if h.Namespace, err = sandbox.NewNamespace(); err != nil {
		return err
	}
	// Addresses are usable at once, and nobody looks for routers that do not advertise.
	for _, name := range []string{"all/accept_dad", "default/accept_dad", "default/router_solicitations"} {
		if err := h.Sysctl("net/ipv6/conf/"+name, "0"); err != nil {
			return fmt.Errorf("the kernel must have IPv6: %w", err)
		}
	}
	for _, addr := range h.Addrs() {
		if err := h.Serve(addr); err != nil {
			return err
		}
	}
	return nil
}

func (h *Host) halt() {
	if !h.On() {
		return
	}
	for _, p := range h.processes {
		p.Kill()
	}
	for _, socket := range h.sockets {
		socket.Close()
	}
	h.Close()
	h.Namespace, h.sockets, h.processes = nil, nil, nil
}

// Serve puts an address on the loopback interface, and answers probes there.
func (h *Host) Serve(addr netip.Addr) error {
	if err := h.AddAddress("lo", hostPrefix(addr)); err != nil {
		return err
	}
	conn, err := h.ListenUDP(netip.AddrPortFrom(addr, echoPort))
	if err != nil {
		return err
	}
	h.sockets = append(h.sockets, conn)
	_ = conn.SetReadBuffer(4 << 20) // or as much as is allowed: what overflows here would be blamed on the mesh
	go echo(conn)
	return nil
}

// AddAddress puts an address on an interface.
func (h *Host) AddAddress(name string, address netip.Prefix) error {
	link, err := h.link(name)
	if err != nil {
		return err
	}
	return h.Netlink.AddrReplace(link, &netlink.Addr{IPNet: ipNet(address), Flags: unix.IFA_F_NODAD})
}

// SetLink sets an interface up or down.
func (h *Host) SetLink(name string, up bool) error {
	link, err := h.link(name)
	if err != nil {
		return err
	}
	if up {
		return h.Netlink.LinkSetUp(link)
	}
	return h.Netlink.LinkSetDown(link)
}

func (h *Host) link(name string) (netlink.Link, error) {
	if !h.On() {
		return nil, errOff
	}
	link, err := h.Netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("interface %s: %w", name, err)
	}
	return link, nil
}

func (h *Host) deleteLink(name string) error {
	link, err := h.link(name)
	if err != nil {
		return err
	}
	return h.Netlink.LinkDel(link)
}

var errOff = errors.New("it is switched off")

// Do calls f in the host's namespace, as [sandbox.Namespace.Do] does.
func (h *Host) Do(f func() error) error {
	if !h.On() {
		return errOff
	}
	return h.Namespace.Do(f)
}

// ListenUDP opens a socket on the host.
func (h *Host) ListenUDP(local netip.AddrPort) (conn *net.UDPConn, err error) {
	err = h.Do(func() error {
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
		return err
	})
	return conn, err
}

// ListenTCP opens a listener on the host.
func (h *Host) ListenTCP(local netip.AddrPort) (listener *net.TCPListener, err error) {
	err = h.Do(func() error {
		listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(local))
		return err
	})
	return listener, err
}

// Output runs a command on the host, and returns all that it printed.
func (h *Host) Output(ctx context.Context, program string, args ...string) (string, error) {
	var printed []byte
	err := h.Do(func() (err error) {
		printed, err = exec.CommandContext(ctx, program, args...).CombinedOutput()
		return err
	})
	return string(printed), err
}

// source returns the host's address of the same family as the target.
func (h *Host) source(target netip.Addr) netip.Addr {
	if target.Is4() {
		return h.Addr
	}
	return h.Addr6
}
