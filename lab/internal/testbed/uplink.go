//go:build linux

package testbed

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// UplinkName is a gateway's interface to the test host.
const UplinkName = "wan0"

// Uplink is a gateway's cable to the test host, with a default route and NAT.
type Uplink struct {
	// Capacity, in Mbit/s, is what the agent is told when it next starts. See also [Uplink.Shape].
	Capacity float64

	node            *Node
	down, blackHole bool
}

// Working reports whether the uplink carries traffic.
func (u *Uplink) Working() bool { return u != nil && u.node.On() && !u.down && !u.blackHole }

func (u *Uplink) providerName() string { return "gateway" + strconv.Itoa(u.node.index) }

func (u *Uplink) networks() []uplinkNetwork {
	networks := []uplinkNetwork{uplinkNetwork4(u.node.index)}
	if u.node.lab.config.IPv6 {
		networks = append(networks, uplinkNetwork6(u.node.index))
	}
	return networks
}

func (u *Uplink) build() error {
	n, l := u.node, u.node.lab
	if err := l.join(vethEnd{host: &n.Host, name: UplinkName}, vethEnd{host: l.Internet, name: u.providerName()}, 1500); err != nil {
		return err
	}
	for _, network := range u.networks() {
		if err := l.Internet.AddAddress(u.providerName(), network.provider); err != nil {
			return err
		}
	}
	// One table for each family, as NAT in the inet family needs Linux 5.2.
	for _, family := range []nftables.TableFamily{nftables.TableFamilyIPv4, nftables.TableFamilyIPv6}[:len(u.networks())] {
		err := n.addChain(&nftables.Chain{
			Table: &nftables.Table{Family: family, Name: "nat"}, Name: "postrouting", Type: nftables.ChainTypeNAT,
			Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
		}, append(onInterface(expr.MetaKeyOIFNAME, UplinkName), &expr.Masq{}))
		if err != nil {
			return err
		}
	}
	return u.Up()
}

// Up sets the interface up, with its addresses and default routes.
func (u *Uplink) Up() error {
	n := u.node
	if err := n.SetLink(UplinkName, true); err != nil {
		return err
	}
	for _, network := range u.networks() {
		if err := n.AddAddress(UplinkName, network.gateway); err != nil {
			return err
		}
		if err := n.Netlink.RouteReplace(network.defaultRoute()); err != nil {
			return fmt.Errorf("add default route: %w", err)
		}
	}
	u.down = false
	return nil
}

// Down withdraws the default routes and sets the interface down, as a network manager does.
func (u *Uplink) Down() error {
	if !u.node.On() {
		return errOff
	}
	u.down = true
	var faults []error
	for _, network := range u.networks() {
		faults = append(faults, u.node.Netlink.RouteDel(network.defaultRoute()))
	}
	return errors.Join(append(faults, u.node.SetLink(UplinkName, false))...)
}

func (w uplinkNetwork) defaultRoute() *netlink.Route {
	everywhere := netip.PrefixFrom(w.provider.Addr(), 0).Masked()
	return &netlink.Route{Dst: ipNet(everywhere), Gw: w.provider.Addr().AsSlice(), Protocol: unix.RTPROT_STATIC}
}

// SetBlackHole makes the provider drop every packet, or stop doing so. The
// gateway keeps its carrier, its default route and its answers to ARP.
func (u *Uplink) SetBlackHole(on bool) error {
	if on == u.blackHole {
		return nil
	}
	u.blackHole = on
	internet := u.node.lab.Internet
	table := &nftables.Table{Family: nftables.TableFamilyINet, Name: u.providerName()}
	if !on {
		nft := internet.nftables()
		nft.DelTable(table)
		return nft.Flush()
	}
	return internet.addChain(&nftables.Chain{
		Table: table, Name: "hole", Type: nftables.ChainTypeFilter,
		Hooknum: nftables.ChainHookPrerouting, Priority: nftables.ChainPriorityFilter,
	}, append(onInterface(expr.MetaKeyIIFNAME, u.providerName()), &expr.Verdict{Kind: expr.VerdictDrop}))
}

// Shape limits the uplink to that many Mbit/s each way, with 50 ms of queue and 16 kB more.
func (u *Uplink) Shape(mbits float64) error {
	return errors.Join(u.node.shape(UplinkName, mbits), u.node.lab.Internet.shape(u.providerName(), mbits))
}

func (h *Host) shape(name string, mbits float64) error {
	link, err := h.link(name)
	if err != nil {
		return err
	}
	rate := uint64(mbits * 1e6 / 8)
	burst := uint32(max(rate/100, 4000))
	return h.Netlink.QdiscReplace(&netlink.Tbf{
		QdiscAttrs: netlink.QdiscAttrs{LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(1, 0), Parent: netlink.HANDLE_ROOT},
		Rate:       rate, Buffer: netlink.Xmittime(rate, burst), Limit: uint32(rate/20) + 16000,
	})
}

// GatewayAt returns the gateway whose uplink has the address, or nil.
func (l *Lab) GatewayAt(addr netip.Addr) *Node {
	for _, n := range l.Nodes {
		if n.Uplink != nil && (addr == uplinkNetwork4(n.index).gateway.Addr() || addr == uplinkNetwork6(n.index).gateway.Addr()) {
			return n
		}
	}
	return nil
}

func (h *Host) nftables() *nftables.Conn { return &nftables.Conn{NetNS: int(h.Handle())} }

// addChain adds a table with one chain of one rule.
func (h *Host) addChain(chain *nftables.Chain, rule []expr.Any) error {
	nft := h.nftables()
	nft.AddRule(&nftables.Rule{Table: nft.AddTable(chain.Table), Chain: nft.AddChain(chain), Exprs: rule})
	return lacksNftables(nft.Flush())
}

func onInterface(key expr.MetaKey, name string) []expr.Any {
	return []expr.Any{
		&expr.Meta{Register: register, Key: key},
		&expr.Cmp{Register: register, Op: expr.CmpOpEq, Data: []byte(name + "\x00")},
	}
}
