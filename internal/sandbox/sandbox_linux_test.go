package sandbox_test

import (
	"net"
	"os"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

func TestNamespacesAreApart(t *testing.T) {
	a, b := sandboxtest.Namespace(t), sandboxtest.Namespace(t)
	err := a.Netlink.LinkAdd(&netlink.Veth{
		LinkAttrs: netlink.LinkAttrs{Name: "left"}, PeerName: "right", PeerNamespace: netlink.NsFd(b.Handle()),
	})
	if err != nil {
		t.Fatal(err)
	}
	find := func() error { _, err := net.InterfaceByName("right"); return err }
	if err := b.Do(find); err != nil {
		t.Errorf("the far end is not in its namespace: %v", err)
	}
	if a.Do(find) == nil || find() == nil {
		t.Error("the far end is visible outside its namespace")
	}
	if all, err := net.Interfaces(); err != nil || len(all) == 0 || all[0].Flags&net.FlagUp == 0 {
		t.Errorf("the sandbox has interfaces %v, error %v; want lo up", all, err)
	}
}

func TestDialStaysInside(t *testing.T) {
	a, b := sandboxtest.Namespace(t), sandboxtest.Namespace(t)
	var listener net.Listener
	if err := a.Do(func() (err error) { listener, err = net.Listen("tcp", "127.0.0.1:0"); return err }); err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	conn, err := a.DialContext(t.Context(), "tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
	if _, err := b.DialContext(t.Context(), "tcp", listener.Addr().String()); err == nil {
		t.Error("reached the loopback interface of another namespace")
	}
}
