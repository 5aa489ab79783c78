package driver

import (
	"fmt"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// bridgeTable blocks ports. A port's own state cannot: without STP the kernel sets it forwarding again when its carrier flaps.
var bridgeTable = nftTable{unix.NFPROTO_BRIDGE, "copse"}

const (
	// Frames that are dropped here teach the bridge nothing.
	chainIn, chainOut = "in", "out"
	// filterPriority comes before the firewall's chains and br_netfilter.
	filterPriority = -400
)

type filterRules struct {
	swallowed [6]byte
	blocked   []string
	clamps    []clamp
}

func (d *Driver) applyFilter(r filterRules) error {
	if err := d.nft.keep(bridgeTable, r.requests()); err != nil {
		return fmt.Errorf("a loop through the clients' ports cannot be broken; the kernel needs nftables' bridge family and nft_limit (kmod-nft-bridge): %w", err)
	}
	return nil
}

func (r filterRules) requests() []*nl.NetlinkRequest {
	t := bridgeTable
	batch := []*nl.NetlinkRequest{
		t.hook(chainIn, "filter", unix.NF_INET_PRE_ROUTING, filterPriority),
		t.hook(chainOut, "filter", unix.NF_INET_POST_ROUTING, filterPriority),
	}
	if batch = append(batch, t.lease("blocked", r.blocked)...); len(r.blocked) > 0 {
		batch = append(batch,
			t.drop(chainIn, loadMeta(unix.NFT_META_IIFNAME), inSet("blocked", true)),
			t.drop(chainOut, loadMeta(unix.NFT_META_OIFNAME), inSet("blocked", true)))
	}
	for _, c := range r.clamps {
		batch = append(batch, c.requests()...)
	}
	// The rest is about group addresses, so most frames leave after one test.
	for _, chain := range []string{chainIn, chainOut} {
		batch = append(batch, t.rule(chain, loadDestination(1), maskByte(1), equal([]byte{0}), verdict(verdictAccept, "")))
	}
	batch = append(batch, t.drop(chainIn, loadDestination(len(r.swallowed)), equal(r.swallowed[:])))
	return append(batch, floodRequests()...)
}
