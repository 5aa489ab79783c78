package agentcmd

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/driver/radio"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	leastIPv6MTU = 1280
	// leastBridgeMTU holds a client's 1,500 bytes in VXLAN over IPv6.
	leastBridgeMTU = 1570
	dialPatience   = 2 * time.Second
)

// interfaces is empty if they cannot be listed, which another check reports.
func interfaces() []driver.Interface {
	kernel, err := driver.Open(nil) // it applies nothing
	if err != nil {
		return nil
	}
	defer kernel.Close()
	all, _ := kernel.Interfaces()
	return all
}

func (c *checklist) meshInterface(name string) {
	all, faults := interfaces(), c.faults
	at := slices.IndexFunc(all, func(i driver.Interface) bool { return i.Name == name })
	if at < 0 {
		c.fail(name, "there is no such interface", "bring it up, or give a name that `ip link` shows")
		return
	}
	link := all[at]
	if !link.Up {
		c.fail(name, "it is down", fmt.Sprintf("ip link set %s up", name))
	} else if !link.Running {
		c.fail(name, "it has no carrier", "join the radio to its mesh, or plug the cable in")
	}
	for _, master := range all {
		if master.Index == link.Master && master.Bridge {
			c.fail(name, "it is a port of the bridge "+master.Name+", which takes its packets", fmt.Sprintf("ip link set %s nomaster", name))
		}
	}
	const setMTU = "ip link set %s mtu %d"
	switch {
	case link.MTU < leastIPv6MTU:
		c.fail(name, fmt.Sprintf("its MTU is %d, and IPv6 needs %d", link.MTU, leastIPv6MTU), fmt.Sprintf(setMTU, name, leastIPv6MTU))
	case link.MTU < leastBridgeMTU && c.mode == wire.ModeBridge && !c.Observe:
		c.warn(name, fmt.Sprintf("its MTU is %d; the agent will ask for %d, which not every driver allows", link.MTU, leastBridgeMTU), fmt.Sprintf(setMTU, name, leastBridgeMTU))
	case c.faults > faults:
	case c.Observe && !hasLinkLocal(link):
		c.fail(name, "it has no IPv6 link-local address, and an observer adds none", fmt.Sprintf("sysctl -w net/ipv6/conf/%s/disable_ipv6=0", name))
	default:
		c.pass(name, "up, with MTU %d", link.MTU)
	}
	c.radio(name, link.Index)
}

// hasLinkLocal counts one that is still being checked for duplicates.
func hasLinkLocal(link driver.Interface) bool {
	addresses, _ := (&net.Interface{Index: link.Index}).Addrs() // none, if they cannot be listed
	return slices.ContainsFunc(addresses, func(a net.Addr) bool { return strings.HasPrefix(a.String(), "fe80:") })
}

func (c *checklist) radio(name string, index int) {
	reading, err := (&radio.Reader{Index: index}).Read()
	if reading.Forwarding {
		c.fail(name, "802.11s forwarding is on, which hides the real neighbours", "iw dev "+name+" set mesh_param mesh_fwding=0; on OpenWrt, option mesh_fwding '0'")
	}
	peers := slices.DeleteFunc(reading.Stations, func(s radio.Station) bool { return s.Unpeered })
	switch {
	case errors.Is(err, radio.ErrNoRadio):
	case err != nil:
		c.warn(name, err.Error(), "none is needed, but costs will go by loss alone")
	case len(peers) == 0:
		c.warn(name, "the radio has no peers", "give every router the same mesh id, channel and key")
	default:
		c.pass(name, "radio peers: %d", len(peers))
	}
}

func (c *checklist) controller() {
	if c.Controller == "" {
		return
	}
	if answers, faults := dialAny(append([]string{c.Controller}, c.OtherControllers...)); answers != "" {
		c.pass("controller", "%s accepts connections", answers)
	} else {
		c.warn("controller", faults, "start it, and let this router through its firewall")
	}
}
