package core

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/copse-mesh/copse/agent/internal/clients"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/policy"
	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/wire"
)

// describeTree adds to a scene what the directory of the hosts needs.
func (b *bridgeMode) describeTree(s *clients.Scene, tunnels []driver.Interface) {
	v := b.host
	s.Slot, s.KeepsLocal, s.Repairs, s.Flushes = v.Slot, v.LocalMulticast, b.desired.Flushes, b.verdict.Flushes
	for _, shared := range v.SharedAddresses() {
		s.Shared, s.SharedMAC = append(s.Shared, shared.Addr()), v.SharedMAC()
	}
	s.HoldsShared = slices.ContainsFunc(v.All, func(i driver.Interface) bool { return i.Running && bytes.Equal(i.MAC, s.SharedMAC[:]) })
	for _, i := range tunnels {
		s.Tunnels = append(s.Tunnels, i.Index)
	}
	if len(b.desired.Trees) == 0 {
		return
	}
	backbone, ways := b.desired.Trees[wire.Backbone], map[neighbour.Hop]int{}
	s.Tree.Below, s.Tree.Neighbours = map[wire.NodeID]int{}, map[wire.NodeID]int{}
	for _, port := range b.desired.Ports {
		if index := v.Named(policy.TunnelName(port)).Index; port.Segment == v.Segment && slices.Contains(s.Tunnels, index) {
			if ways[port.Hop] = index; port.Upward {
				s.Tree.Up = index
			}
			s.Tree.Neighbours[port.Neighbour] = index
		}
	}
	for p, hop := range backbone.Below {
		if slices.Contains(backbone.Held, p) {
			hop = neighbour.Hop{}
		}
		if address := p.Addr().As16(); v.Network.Contains(p.Addr()) {
			s.Tree.Below[wire.NodeID(binary.BigEndian.Uint64(address[8:]))] = ways[hop]
		}
	}
}

// clients counts the hosts on the router's ports. Route mode counts none.
func (s *segments) clients() (count uint32) {
	if s != nil {
		for _, b := range s.all {
			count += uint32(b.found.Clients)
		}
	}
	return count
}
