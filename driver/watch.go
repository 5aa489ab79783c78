package driver

import (
	"context"
	"encoding/binary"
	"fmt"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Watch calls host whenever the interfaces, addresses, rules or routes may have
// changed, but routes when all that changed is that a marked route was deleted.
// The calls carry no detail: dump again. Watching stops with the context.
func Watch(ctx context.Context, host, routes func()) error {
	// A firewall's reload may take the driver's tables, or bring a flowtable. A kernel without nftables has neither.
	_ = subscribe(ctx, unix.NETLINK_NETFILTER, host, func(message syscall.NetlinkMessage) {
		switch message.Header.Type & 0xff {
		case unix.NFT_MSG_DELTABLE, unix.NFT_MSG_NEWFLOWTABLE, unix.NFT_MSG_DELFLOWTABLE:
			host()
		}
	}, unix.NFNLGRP_NFTABLES)
	return subscribe(ctx, unix.NETLINK_ROUTE, host, func(message syscall.NetlinkMessage) {
		switch {
		case !marked(message):
			host()
		case message.Header.Type == unix.RTM_DELROUTE:
			routes()
		}
	}, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
}

// WatchBridge calls firewall when a reload may have unblocked a port, and
// learned when a bridge finds an address on the port with that index.
func WatchBridge(ctx context.Context, firewall func(), learned func(port int, mac [6]byte)) error {
	// A kernel without nftables is reported by ApplyBridge.
	_ = subscribe(ctx, unix.NETLINK_NETFILTER, firewall, func(syscall.NetlinkMessage) { firewall() }, unix.NFNLGRP_NFTABLES)
	return subscribe(ctx, unix.NETLINK_ROUTE, func() {}, func(message syscall.NetlinkMessage) {
		entry := message.Data // a struct ndmsg, and attributes
		if message.Header.Type != unix.RTM_NEWNEIGH || len(entry) < unix.SizeofNdMsg || entry[0] != unix.AF_BRIDGE {
			return
		}
		port, state := binary.NativeEndian.Uint32(entry[4:]), binary.NativeEndian.Uint16(entry[8:])
		if mac := attribute(entry, unix.SizeofNdMsg, unix.NDA_LLADDR); len(mac) == 6 && state == unix.NUD_REACHABLE {
			learned(int(port), [6]byte(mac))
		}
	}, unix.RTNLGRP_NEIGH)
}

// subscribe calls overrun when events were lost.
func subscribe(ctx context.Context, family int, overrun func(), event func(syscall.NetlinkMessage), groups ...uint) error {
	events, err := nl.Subscribe(family, groups...)
	if err != nil {
		return fmt.Errorf("subscribe to netlink: %w", err)
	}
	context.AfterFunc(ctx, events.Close)
	go func() {
		for {
			messages, _, err := events.Receive()
			if ctx.Err() != nil {
				return
			}
			if err != nil {
				overrun()
			}
			for _, message := range messages {
				event(message)
			}
		}
	}()
	return nil
}

func marked(message syscall.NetlinkMessage) bool {
	isRoute := message.Header.Type == unix.RTM_NEWROUTE || message.Header.Type == unix.RTM_DELROUTE
	return isRoute && len(message.Data) >= unix.SizeofRtMsg && nl.DeserializeRtMsg(message.Data).Protocol == protocol
}
