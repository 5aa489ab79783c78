package driver

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/nlsocket"
)

// Change says what the kernel has announced. It carries no detail: dump again.
type Change uint8

const (
	// ChangeOfHost is to an interface, an address, a default route or a [HostRule], or may have undone some of what was applied.
	ChangeOfHost Change = iota
	// ChangeOfHostRoute is to any other [HostRoute]. A routing daemon may make many.
	ChangeOfHostRoute
	// ChangeOfMarkedRoute is the deletion of one.
	ChangeOfMarkedRoute
)

// WatchChanges calls changed for each event that can matter to [Driver.Interfaces] or to what was applied, until the context ends.
func WatchChanges(ctx context.Context, changed func(Change)) error {
	lost := func() { changed(ChangeOfHost) }
	// A firewall's reload may take the driver's tables, or bring a flowtable. A kernel without nftables has neither.
	_ = subscribe(ctx, unix.NETLINK_NETFILTER, lost, func(kind uint16, body []byte) {
		switch table := tableOf(body); kind & 0xff {
		case unix.NFT_MSG_NEWFLOWTABLE, unix.NFT_MSG_DELFLOWTABLE:
			changed(ChangeOfHost)
		case unix.NFT_MSG_DELTABLE:
			if slices.Contains([]nftTable{fenceTable, trackingTable, transitTable, forwardsTable, clampTable}, table) || table.isOfSegment() {
				changed(ChangeOfHost)
			}
		}
	}, unix.NFNLGRP_NFTABLES)
	return subscribe(ctx, unix.NETLINK_ROUTE, lost, func(kind uint16, body []byte) {
		if change, matters := classify(kind, body); matters {
			changed(change)
		}
	}, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE,
		unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF) // a routing daemon that stops may turn forwarding off
}

func classify(kind uint16, m routeMessage) (_ Change, matters bool) {
	switch {
	case kind == unix.RTM_NEWRULE || kind == unix.RTM_DELRULE:
		return ChangeOfHost, kind == unix.RTM_DELRULE || !m.isMarkedRule()
	case kind != unix.RTM_NEWROUTE && kind != unix.RTM_DELROUTE || len(m) < unix.SizeofRtMsg:
		return ChangeOfHost, true
	case m.header().Protocol == protocol:
		return ChangeOfMarkedRoute, kind == unix.RTM_DELROUTE
	case m.header().Dst_len <= DefaultBits:
		return ChangeOfHost, true
	}
	return ChangeOfHostRoute, m.header().Table == unix.RT_TABLE_MAIN
}

// Watch is [WatchChanges] that calls routes for a [ChangeOfMarkedRoute], and host for any other.
func Watch(ctx context.Context, host, routes func()) error {
	return WatchChanges(ctx, func(change Change) {
		if change == ChangeOfMarkedRoute {
			routes()
		} else {
			host()
		}
	})
}

// WatchBridge calls firewall when a reload may have unblocked a port, and
// learned when a bridge finds an address on the port with that index.
func WatchBridge(ctx context.Context, firewall func(), learned func(port int, mac [6]byte)) error {
	return WatchBridgeVLANs(ctx, firewall, func(port int, mac [6]byte, _ uint16) { learned(port, mac) })
}

// WatchBridgeVLANs is [WatchBridge] that also says in which VLAN. That is zero unless the bridge filters them.
func WatchBridgeVLANs(ctx context.Context, firewall func(), learned func(port int, mac [6]byte, vlan uint16)) error {
	// A kernel without nftables is reported by ApplyBridge.
	_ = subscribe(ctx, unix.NETLINK_NETFILTER, firewall, func(_ uint16, body []byte) {
		if tableOf(body).isOfSegment() {
			firewall()
		}
	}, unix.NFNLGRP_NFTABLES)
	return subscribe(ctx, unix.NETLINK_ROUTE, func() {}, func(kind uint16, entry []byte) { // a struct ndmsg, and attributes
		if kind != unix.RTM_NEWNEIGH || len(entry) < unix.SizeofNdMsg || entry[0] != unix.AF_BRIDGE {
			return
		}
		port, state := binary.NativeEndian.Uint32(entry[4:]), binary.NativeEndian.Uint16(entry[8:])
		if mac := attribute(entry, unix.SizeofNdMsg, unix.NDA_LLADDR); len(mac) == 6 && state == unix.NUD_REACHABLE {
			var vlan [2]byte
			copy(vlan[:], attribute(entry, unix.SizeofNdMsg, unix.NDA_VLAN))
			learned(int(port), [6]byte(mac), binary.NativeEndian.Uint16(vlan[:]))
		}
	}, unix.RTNLGRP_NEIGH)
}

// tableOf is the table that an event of nftables is about. Its name is the first attribute of a table, a chain, a rule and a set alike.
func tableOf(body []byte) nftTable {
	if len(body) < nl.SizeofNfgenmsg {
		return nftTable{}
	}
	return nftTable{body[0], unix.ByteSliceToString(attribute(body, nl.SizeofNfgenmsg, unix.NFTA_TABLE_NAME))}
}

// subscribe lends event each message's body, and calls lost when some were. It keeps one buffer, where the library would allocate for each event.
func subscribe(ctx context.Context, family int, lost func(), event func(kind uint16, body []byte), groups ...uint) error {
	address := unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range groups {
		address.Groups |= 1 << (group - 1)
	}
	socket, err := openRequester(family)
	if err == nil {
		err = unix.Bind(int(socket), &address)
	}
	if err != nil {
		socket.close()
		return fmt.Errorf("subscribe to netlink: %w", err)
	}
	events := os.NewFile(uintptr(socket), "netlink events")
	context.AfterFunc(ctx, func() { _ = events.Close() })
	go func() {
		buffer := make([]byte, nlsocket.ReplySize)
		for {
			size, err := events.Read(buffer)
			if ctx.Err() != nil {
				return
			}
			messages, cut := syscall.ParseNetlinkMessage(buffer[:size])
			if err != nil || cut != nil {
				lost()
			}
			for _, m := range messages {
				event(m.Header.Type, m.Data)
			}
		}
	}()
	return nil
}
