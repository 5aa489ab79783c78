package driver

import (
	"context"
	"fmt"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Watch calls host whenever the interfaces, addresses, rules or routes may have
// changed, but routes when all that changed is that a marked route was deleted.
// The calls carry no detail: dump again. Watching stops with the context.
func Watch(ctx context.Context, host, routes func()) error {
	events, err := nl.Subscribe(unix.NETLINK_ROUTE,
		unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV6_RULE)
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
				host() // an overrun: events were lost
			}
			for _, message := range messages {
				switch {
				case !marked(message):
					host()
				case message.Header.Type == unix.RTM_DELROUTE:
					routes()
				}
			}
		}
	}()
	return nil
}

func marked(message syscall.NetlinkMessage) bool {
	isRoute := message.Header.Type == unix.RTM_NEWROUTE || message.Header.Type == unix.RTM_DELROUTE
	return isRoute && len(message.Data) >= unix.SizeofRtMsg && nl.DeserializeRtMsg(message.Data).Protocol == protocol
}
