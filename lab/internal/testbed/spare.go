//go:build linux

package testbed

import (
	"errors"
	"net/netip"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
)

// SpareUplinkName is a gateway's second interface to the test host.
const SpareUplinkName = "wan1"

// AddSpare gives the gateway a second line for IPv4, with a higher metric and NAT, and returns its address there.
func (u *Uplink) AddSpare() (netip.Addr, error) {
	n, l := u.node, u.node.lab
	network, provider := uplinkNetwork4(len(l.Nodes)+n.index), "spare"+u.providerName()
	if err := l.join(vethEnd{host: &n.Host, name: SpareUplinkName}, vethEnd{host: l.Internet, name: provider}, 1500); err != nil {
		return netip.Addr{}, err
	}
	route := network.defaultRoute()
	route.Priority, n.Flags = 20, append(n.Flags, "--uplink="+SpareUplinkName)
	return network.gateway.Addr(), errors.Join(
		l.Internet.AddAddress(provider, network.provider), n.SetLink(SpareUplinkName, true), n.AddAddress(SpareUplinkName, network.gateway), n.Netlink.RouteAdd(route),
		n.addChain(&nftables.Chain{
			Table: &nftables.Table{Family: nftables.TableFamilyIPv4, Name: "spare"}, Name: "postrouting", Type: nftables.ChainTypeNAT,
			Hooknum: nftables.ChainHookPostrouting, Priority: nftables.ChainPriorityNATSource,
		}, append(onInterface(expr.MetaKeyOIFNAME, SpareUplinkName), &expr.Masq{})))
}
