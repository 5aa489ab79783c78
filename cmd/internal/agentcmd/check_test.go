package agentcmd

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/agent"
	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

// router is a namespace that lacks nothing, with the settings to check there.
type router struct {
	*testing.T
	*sandbox.Namespace
	agent.Config
	unprivileged bool
}

func newRouter(t *testing.T, mode wire.Mode) *router {
	dir := t.TempDir()
	r := &router{T: t, Namespace: sandboxtest.Namespace(t)}
	r.Config = agent.Config{TokenFile: filepath.Join(dir, "token"), StateDir: filepath.Join(dir, "state"), Interfaces: []string{"mesh0"}}
	token := wire.Token{MeshKey: wire.NewMeshKey(), Controller: wire.NewPrivateKey().Public(), Mode: mode, Ranges: []netip.Prefix{netip.MustParsePrefix("10.64.0.0/16")}}
	r.must(wire.WriteSecret(r.TokenFile, token.Encode()))
	r.must(r.Netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "mesh0", MTU: 1570}, PeerName: "far0"}))
	r.must(r.Netlink.LinkSetUp(r.link("mesh0")))
	r.must(r.Netlink.LinkSetUp(r.link("far0")))
	return r
}

func (r *router) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *router) link(name string) netlink.Link {
	link, err := r.Netlink.LinkByName(name)
	r.must(err)
	return link
}

func (r *router) check() (printed string, status int) {
	var out strings.Builder
	r.must(r.Do(func() error {
		// Capabilities belong to a thread, and Do holds this one.
		header, held := &unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
		if err := unix.Capget(header, &held[0]); err != nil {
			return err
		}
		used := held
		if r.unprivileged {
			used[0].Effective &^= 1<<unix.CAP_NET_ADMIN | 1<<unix.CAP_NET_RAW
		}
		if err := unix.Capset(header, &used[0]); err != nil {
			return err
		}
		status = check(&out, r.Config)
		return unix.Capset(header, &held[0])
	}))
	return out.String(), status
}

func TestCheckNamesEachFaultAndItsRemedy(t *testing.T) {
	observe := func(r *router) { r.Observe, r.Controller = true, "127.0.0.1:7470" }
	lan := func(device, address string) func(*router) {
		return func(r *router) {
			parsed, err := netlink.ParseAddr(address)
			r.must(err)
			r.must(r.Netlink.AddrAdd(r.link(device), parsed))
			r.Prefixes = []netip.Prefix{netip.MustParsePrefix("10.64.2.0/24")}
		}
	}
	for name, c := range map[string]struct {
		mode   wire.Mode
		spoil  func(*router)
		status int
		want   []string
	}{
		"no token":        {wire.ModeRoute, func(r *router) { r.must(os.Remove(r.TokenFile)) }, settingsRefused, []string{"token does not exist", "remedy: copy there"}},
		"a damaged token": {wire.ModeRoute, func(r *router) { r.must(os.Truncate(r.TokenFile, 40)) }, settingsRefused, []string{"FAIL  settings", "token"}},
		"two slips": {wire.ModeRoute, func(r *router) { r.Bridge, r.Prefixes = "br0", []netip.Prefix{netip.MustParsePrefix("10.64.1.1/24")} },
			settingsRefused, []string{"use 10.64.1.0/24", "--bridge is for bridge mode"}},
		"no privileges": {wire.ModeRoute, func(r *router) { r.unprivileged = true }, routerLacks, []string{"FAIL  privileges", "CAP_NET_ADMIN"}},
		"a key in memory": {wire.ModeRoute, func(r *router) { r.StateDir = filepath.Join(sandbox.Scratch, "new") },
			routerReady, []string{"each boot would make this a new router"}},
		"no interface": {wire.ModeRoute, func(r *router) { r.Interfaces = []string{"\x1b[2Jx"} }, routerLacks, []string{`\x1b[2Jx`, "no such interface"}},
		"down":         {wire.ModeRoute, func(r *router) { r.must(r.Netlink.LinkSetDown(r.link("mesh0"))) }, routerLacks, []string{"remedy: ip link set mesh0 up"}},
		"no carrier":   {wire.ModeRoute, func(r *router) { r.must(r.Netlink.LinkSetDown(r.link("far0"))) }, routerLacks, []string{"no carrier"}},
		"too small an MTU for IPv6": {wire.ModeRoute, func(r *router) { r.must(r.Netlink.LinkSetMTU(r.link("mesh0"), 1200)) },
			routerLacks, []string{"remedy: ip link set mesh0 mtu 1280"}},
		"too small an MTU for tunnels": {wire.ModeBridge, func(r *router) { r.must(r.Netlink.LinkSetMTU(r.link("mesh0"), 1500)) },
			routerReady, []string{"warn  mesh0", "remedy: ip link set mesh0 mtu 1570"}},
		"a bridge's port": {wire.ModeRoute, func(r *router) {
			r.must(r.Netlink.LinkAdd(&netlink.Bridge{LinkAttrs: netlink.LinkAttrs{Name: "br-lan"}}))
			r.must(r.Netlink.LinkSetMaster(r.link("mesh0"), r.link("br-lan")))
		}, routerLacks, []string{"port of the bridge br-lan", "nomaster"}},
		"no bridge yet":            {wire.ModeBridge, func(r *router) { r.Bridge = "br-lna" }, routerLacks, []string{"FAIL  br-lna", "correct --bridge"}},
		"an uplink in bridge mode": {wire.ModeBridge, func(r *router) { r.Uplink = "far0" }, routerReady, []string{"--uplink does nothing", "--gateway-address"}},
		"not a bridge":             {wire.ModeBridge, func(r *router) { r.Bridge = "far0" }, routerLacks, []string{"far0 is not a bridge"}},
		"a prefix on the LAN":      {wire.ModeRoute, lan("far0", "10.64.2.1/24"), routerReady, []string{"10.64.2.0/24 is on far0"}},
		"a LAN with a /32":         {wire.ModeRoute, lan("far0", "10.64.2.1/32"), routerLacks, []string{"no connected network covers", "give it 10.64.2.1/24"}},
		"a LAN elsewhere":          {wire.ModeRoute, lan("far0", "192.168.1.1/24"), routerLacks, []string{"no connected network covers", "address 10.64.2.1/24"}},
		"too wide a LAN":           {wire.ModeRoute, lan("far0", "10.64.2.1/16"), routerReady, []string{"warn  prefix", "hides other routers"}},
		"no LAN":                   {wire.ModeRoute, lan("lo", "10.64.2.1/32"), routerReady, []string{"leads only to the router itself"}},
		"a prefix behind another router": {wire.ModeRoute, func(r *router) {
			lan("far0", "192.168.1.1/24")(r)
			r.must(r.Netlink.RouteAdd(&netlink.Route{Dst: &net.IPNet{IP: net.IP{10, 64, 2, 0}, Mask: net.CIDRMask(25, 32)}, Gw: net.IP{192, 168, 1, 2}}))
		}, routerReady, []string{"routed onward", "cannot itself use the mesh"}},
		"no default route": {wire.ModeRoute, func(r *router) { r.Uplink = "far0" }, routerReady, []string{"not yet a gateway"}},
		"no controller":    {wire.ModeRoute, func(r *router) { r.Controller = "127.0.0.1:7470" }, routerReady, []string{"warn  controller", "refused"}},
		"an unprivileged observer": {wire.ModeBridge, func(r *router) {
			observe(r)
			r.unprivileged = true
			r.must(r.Netlink.AddrAdd(r.link("mesh0"), &netlink.Addr{IPNet: &net.IPNet{IP: net.ParseIP("fe80::1"), Mask: net.CIDRMask(64, 128)}}))
		}, routerReady, []string{"observing needs none"}},
		"an observer without IPv6": {wire.ModeRoute, func(r *router) {
			observe(r)
			r.must(r.Sysctl("net/ipv6/conf/mesh0/disable_ipv6", "1"))
		}, routerLacks, []string{"disable_ipv6=0"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRouter(t, c.mode)
			c.spoil(r)
			printed, status := r.check()
			for _, want := range c.want {
				if status != c.status || !strings.Contains(printed, want) {
					t.Fatalf("want status %d and %q, got %d and:\n%s", c.status, want, status, printed)
				}
			}
		})
	}
}

func TestCheckPassesAReadyRouterAndChangesNothing(t *testing.T) {
	for _, mode := range []wire.Mode{wire.ModeRoute, wire.ModeBridge} {
		r := newRouter(t, mode)
		if printed, status := r.check(); status != routerReady || !strings.HasSuffix(printed, "This router is ready.\n") {
			t.Errorf("%s mode: status %d and:\n%s", mode, status, printed)
		}
		if links, _ := r.Netlink.LinkList(); len(links) != 3 {
			t.Errorf("%s mode: there are now %d interfaces", mode, len(links))
		}
		if tables, err := (&nftables.Conn{NetNS: int(r.Handle())}).ListTables(); len(tables) > 0 || err != nil {
			t.Errorf("%s mode: there are now %d tables of nftables: %v", mode, len(tables), err)
		}
		if _, err := os.Stat(r.StateDir); err == nil {
			t.Errorf("%s mode: the folder for the key was made", mode)
		}
	}
}

func TestKernelReleasesCompareAsNumbers(t *testing.T) {
	for release, old := range map[string]bool{"4.19.0-27-amd64": true, "5.1.21": true, "5.2.0": false, "5.15.167": false, "6.1-rc1": false, "5.1-rc1": true, "4.9": true, "4": false, "odd": false} {
		if olderThan(release, 5, 2) != old {
			t.Errorf("%s: older than 5.2 is not %v", release, old)
		}
	}
}
