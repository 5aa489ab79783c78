package sandbox

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Namespace is a network namespace. It has no name: it lasts until it is
// closed and no process or socket is left in it.
type Namespace struct {
	// Netlink acts on the namespace from any goroutine.
	Netlink *netlink.Handle
	file    *os.File
}

// NewNamespace makes a network namespace whose loopback interface is up.
func NewNamespace() (*Namespace, error) {
	if !Inside() {
		return nil, errors.New("not in a sandbox")
	}
	ns := new(Namespace)
	err := visit(func() (err error) {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return unavailable(err)
		}
		if ns.file, err = os.Open(threadNamespace); err != nil {
			return err
		}
		if ns.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return errors.Join(err, ns.file.Close())
		}
		if err := ns.Netlink.LinkSetUp(loopback()); err != nil {
			return errors.Join(err, ns.Close())
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return ns, nil
}

// Handle names the namespace to the netlink libraries. It is valid until Close.
func (ns *Namespace) Handle() netns.NsHandle { return netns.NsHandle(ns.file.Fd()) }

// Close lets go of the namespace.
func (ns *Namespace) Close() error {
	ns.Netlink.Close()
	return ns.file.Close()
}

// Do calls f in the namespace, on the caller's goroutine. Sockets that f opens
// and processes that it starts stay there; goroutines that it starts are outside.
func (ns *Namespace) Do(f func() error) error {
	return visit(func() error {
		if err := enter(ns.file); err != nil {
			return fmt.Errorf("enter namespace: %w", err)
		}
		return f()
	})
}

// Sysctl sets a kernel parameter, named as under /proc/sys: "net/ipv4/ip_forward".
func (ns *Namespace) Sysctl(name, value string) error {
	return ns.Do(func() error { return os.WriteFile("/proc/sys/"+name, []byte(value), 0) })
}

// DialContext connects from the namespace to a numeric address.
func (ns *Namespace) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = ns.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// visit calls f, which may move its thread to another namespace, and moves the thread back.
func visit(f func() error) error {
	runtime.LockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer home.Close()
	defer func() {
		if err := enter(home); err != nil {
			panic(fmt.Sprintf("sandbox: thread stranded in another namespace: %v", err))
		}
		runtime.UnlockOSThread()
	}()
	return f()
}

func enter(namespace *os.File) error {
	raw, err := namespace.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = unix.Setns(int(fd), unix.CLONE_NEWNET) })
	return errors.Join(err, failure)
}
