package agentcmd

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/nlsocket"
	"github.com/copse-mesh/copse/internal/wire"
)

func (c *checklist) privileges() {
	switch {
	case c.Observe:
		c.pass("privileges", "observing needs none")
	case !capable(unix.CAP_NET_ADMIN) || !capable(unix.CAP_NET_RAW):
		c.fail("privileges", "this user may not change the network", "run as root, or with CAP_NET_ADMIN and CAP_NET_RAW")
	case errors.Is(unix.Access("/proc/sys/net/ipv6/conf/all/forwarding", unix.W_OK), unix.EROFS):
		c.fail("privileges", "/proc/sys/net is read-only", "mount it for writing; a container needs --privileged")
	default:
		c.pass("privileges", "this user may change the network")
	}
}

func capable(capability uint) bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	return err == nil && sets[0].Effective&(1<<capability) != 0
}

func (c *checklist) stateDir() {
	if c.StateDir == "" {
		return
	}
	if key, err := wire.ReadKey(filepath.Join(c.StateDir, "key")); errors.Is(err, wire.ErrDamaged) {
		c.warn("key", "it is damaged, so the next start takes its spare copy, or else a new id", "if the id changes, forget the old one")
		return
	} else if err == nil {
		c.pass("key", "this router's id is %s", key.Public().ID())
		return
	} else if !errors.Is(err, os.ErrNotExist) {
		return // the settings' check has said why
	}
	dir := c.StateDir
	for unix.Access(dir, unix.F_OK) != nil && dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
	}
	var filesystem unix.Statfs_t
	if err := errors.Join(unix.Access(dir, unix.W_OK), unix.Statfs(dir, &filesystem)); err != nil {
		c.fail("key", fmt.Sprintf("it cannot be stored in %s: %v", dir, err), "give another --state-dir")
	} else if filesystem.Type == unix.TMPFS_MAGIC {
		c.warn("key", dir+" is in memory, so each boot would make this a new router", "give a --state-dir on flash or disk")
	} else {
		c.pass("key", "the first start will make one in %s", c.StateDir)
	}
}

func (c *checklist) kernel() {
	var system unix.Utsname
	_ = unix.Uname(&system) // it fails only for a bad pointer
	release := unix.ByteSliceToString(system.Release[:])
	faults := c.faults
	if _, err := os.Stat("/proc/sys/net/ipv6"); err != nil {
		c.fail("kernel", "it has no IPv6, over which agents talk", "boot without ipv6.disable=1, or build it with CONFIG_IPV6")
	} else if !c.Observe {
		c.routing(release)
	}
	if c.mode == wire.ModeBridge && !c.Observe && capable(unix.CAP_NET_ADMIN) {
		c.bridging()
	}
	if c.faults == faults {
		c.pass("kernel", "Linux %s", release)
	}
}

func (c *checklist) routing(release string) {
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		// The library's own listing would bring all of its code for routes into the agent.
		list := nl.NewNetlinkRequest(unix.RTM_GETRULE, unix.NLM_F_DUMP)
		list.AddData(&nl.RtMsg{RtMsg: unix.RtMsg{Family: family}})
		if err := nlsocket.Ask(unix.NETLINK_ROUTE, list, func([]byte) {}); err != nil && !errors.Is(err, nl.ErrDumpInterrupted) {
			c.fail("kernel", fmt.Sprint("it has no policy routing: ", err), "build it with CONFIG_IP_MULTIPLE_TABLES and CONFIG_IPV6_MULTIPLE_TABLES")
			break
		}
	}
	if c.mode != wire.ModeBridge && olderThan(release, 5, 2) {
		c.fail("kernel", "Linux "+release+" cannot route IPv4 by way of IPv6 neighbours", "upgrade to Linux 5.2 or later")
	}
}

func olderThan(release string, major, minor int) bool {
	// fmt.Sscanf would take 30 kB of a small router's flash.
	first, rest, _ := strings.Cut(release, ".")
	hasMajor, badMajor := strconv.Atoi(first)
	hasMinor, badMinor := strconv.Atoi(strings.TrimSuffix(rest, strings.TrimLeft(rest, "0123456789")))
	return badMajor == nil && badMinor == nil && (hasMajor < major || hasMajor == major && hasMinor < minor)
}

func (c *checklist) bridging() {
	kernel, err := driver.Open(nil)
	if err != nil {
		c.fail("kernel", err.Error(), "")
		return
	}
	defer kernel.Close()
	support := kernel.BridgeSupport()
	if !support.Tunnels {
		c.fail("kernel", "it has no VXLAN, which carries bridge mode", "install kmod-vxlan on OpenWrt, or build it with CONFIG_VXLAN")
	}
	if !support.Blocking {
		c.fail("kernel", "it has no nftables for bridges, so a loop through the clients' ports cannot be broken",
			"install kmod-nft-bridge on OpenWrt, or build it with CONFIG_NF_TABLES_BRIDGE, CONFIG_NFT_BRIDGE_META and CONFIG_NFT_LIMIT")
	}
}
