package agent

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/mesh"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// resyncInterval catches the changes that the kernel does not announce.
	resyncInterval = 10 * time.Second
	// surveyGap merges a burst of events.
	surveyGap = 20 * time.Millisecond
)

var linkLocal = netip.MustParsePrefix("fe80::/64")

// host is what the router's interfaces mean to the agent. It is never changed once made.
type host struct {
	// survey counts the views, from 1.
	survey uint64
	all    []driver.Interface
	// mesh holds the mesh interfaces that are ready.
	mesh []mesh.Interface
	// unaddressed holds those that have no link-local address but the one that the agent lends them.
	unaddressed []int
	problems    []string
}

// survey passes on a fresh view of the interfaces after each change.
func (a *agent) survey(ctx context.Context, changed <-chan struct{}) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-time.After(resyncInterval):
		}
		if interfaces, err := a.kernel.Interfaces(); err == nil {
			a.surveys.Set(interfaces)
		} else {
			a.log.Warn("cannot read the interfaces", "error", err)
		}
		time.Sleep(surveyGap)
	}
}

func (a *agent) setHost(interfaces []driver.Interface) {
	survey := a.host.survey + 1
	a.host = a.readHost(interfaces)
	a.host.survey = survey
	a.host.problems = append(a.host.problems, a.socket.follow(a.host.mesh)...)
	a.host.problems = append(a.host.problems, a.followBridge()...)
	a.node.SetInterfaces(a.now(), a.host.mesh)
	a.node.SetIPv4(a.socket.echo4 != nil && a.ownAddress(a.host, false).IsValid())
	a.radios.interfaces.Set(a.host.mesh)
	a.uplinkLink.Set(a.host.named(a.Uplink))
	a.install()
}

func (id identity) readHost(interfaces []driver.Interface) host {
	h := host{all: interfaces}
	spare := id.spareLinkLocal()
	for _, name := range id.Interfaces {
		i := h.named(name)
		own := firstAddress(i, func(a netip.Addr) bool { return linkLocal.Contains(a) && a != spare })
		switch {
		case i.Index == 0:
			h.problems = append(h.problems, fmt.Sprintf("mesh interface %s does not exist", name))
			continue
		case !i.Running:
			h.problems = append(h.problems, fmt.Sprintf("mesh interface %s is down", name))
			continue
		case !own.IsValid() && !i.Tentative:
			// Its own was a duplicate, or the kernel made none.
			h.unaddressed = append(h.unaddressed, i.Index)
			own = firstAddress(i, func(a netip.Addr) bool { return a == spare })
		}
		if own.IsValid() {
			h.mesh = append(h.mesh, mesh.Interface{Index: mesh.InterfaceIndex(i.Index), Address: own, MTU: i.MTU})
		}
	}
	return h
}

// named returns the zero interface if there is none.
func (h host) named(name string) driver.Interface {
	return h.find(func(i driver.Interface) bool { return i.Name == name })
}

func (h host) indexed(index mesh.InterfaceIndex) driver.Interface {
	return h.find(func(i driver.Interface) bool { return i.Index == int(index) })
}

func (h host) find(match func(driver.Interface) bool) driver.Interface {
	if n := slices.IndexFunc(h.all, match); n >= 0 {
		return h.all[n]
	}
	return driver.Interface{}
}

// source is the address from which datagrams leave a mesh interface.
func (h host) source(index mesh.InterfaceIndex) netip.Addr {
	for _, i := range h.mesh {
		if i.Index == index {
			return i.Address
		}
	}
	return netip.Addr{}
}

func firstAddress(i driver.Interface, match func(netip.Addr) bool) netip.Addr {
	for _, p := range i.Addresses {
		if match(p.Addr()) {
			return p.Addr()
		}
	}
	return netip.Addr{}
}

func (id identity) spareLinkLocal() netip.Addr { return wire.NodeAddress(linkLocal, id.self.ID) }

// owns reports whether an address is one that an agent installs.
func (id identity) owns(address netip.Addr) bool {
	return id.network.Contains(address) || address == id.spareLinkLocal()
}

// unannounced lists the connected networks that overlap the mesh's ranges
// without being this node's prefixes. They win over any route of the mesh.
func (id identity) unannounced(h host) (networks []netip.Prefix) {
	for _, i := range h.all {
		for _, address := range i.Addresses {
			network := address.Masked()
			if slices.ContainsFunc(id.token.Ranges, network.Overlaps) && !wire.Within(id.Prefixes, network) &&
				!slices.Contains(networks, network) && len(networks) < wire.MaxPrefixes {
				networks = append(networks, network)
			}
		}
	}
	return networks
}
