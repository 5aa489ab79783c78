package driver

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// bridgeTable is the main segment's. It blocks ports, which a port's own state cannot: without STP the kernel sets it forwarding again when its carrier flaps.
var bridgeTable = nftTable{unix.NFPROTO_BRIDGE, "copse"}

const (
	// Frames that are dropped here teach the bridge nothing.
	chainIn, chainOut = "in", "out"
	// filterPriority comes before the firewall's chains and br_netfilter.
	filterPriority = -400
)

type filterRules struct {
	swallowed  [6]byte
	asker      netip.Addr
	blocked    []string
	clamps     []clamp
	reflecting []string
	guard      ClientGuard
	slot       Slot
	// aloof means that the router has no part in the segment but to relay it.
	aloof bool
}

// groupRules are most of a table. They are kept, as to make them again would hold up each repair.
type groupRules struct {
	swallowed [6]byte
	asker     netip.Addr
	requests  []*nl.NetlinkRequest
}

func (d *Driver) applyFilter(r filterRules) error {
	fixed := &d.groupRules[r.slot]
	if fixed.requests == nil || fixed.swallowed != r.swallowed || fixed.asker != r.asker {
		*fixed = groupRules{r.swallowed, r.asker, r.groupRequests()}
	}
	if err := d.nft.keep(r.slot.table(), append(r.portRequests(), fixed.requests...)); err != nil {
		return fmt.Errorf("a loop through the clients' ports cannot be broken; the kernel needs nftables' bridge family and nft_limit (kmod-nft-bridge): %w", err)
	}
	return nil
}

func (r filterRules) requests() []*nl.NetlinkRequest {
	return append(r.portRequests(), r.groupRequests()...)
}

func (r filterRules) portRequests() []*nl.NetlinkRequest {
	t := r.slot.table()
	batch := []*nl.NetlinkRequest{
		t.hook(chainIn, "filter", unix.NF_INET_PRE_ROUTING, filterPriority),
		t.hook(chainOut, "filter", unix.NF_INET_POST_ROUTING, filterPriority),
	}
	if batch = append(batch, t.lease("blocked", r.blocked)...); len(r.blocked) > 0 {
		batch = append(batch,
			t.drop(chainIn, loadMeta(unix.NFT_META_IIFNAME), inSet("blocked", true)),
			t.drop(chainOut, loadMeta(unix.NFT_META_OIFNAME), inSet("blocked", true)))
	}
	batch = slices.Concat(batch, reflectionRequests(t, r.reflecting), r.guard.requests(r.slot))
	if r.aloof {
		batch = append(batch, r.slot.aloofRequests()...)
	}
	for _, c := range r.clamps {
		batch = append(batch, c.requests(t)...)
	}
	return batch
}

func (r filterRules) groupRequests() (batch []*nl.NetlinkRequest) {
	t := r.slot.table()
	// Most frames leave after one test. The first is the cheaper, but misses the router's own frames.
	for _, chain := range []string{chainIn, chainOut} {
		batch = append(batch, t.rule(chain, loadMeta(unix.NFT_META_PKTTYPE), equal([]byte{unix.PACKET_OTHERHOST}), verdict(verdictAccept, "")))
		if asker := r.asker.As16(); chain == chainIn { // a tap still reads a frame that is for another host
			answer := append(ofType(unix.ETH_P_IPV6), loadPayload(unix.NFT_PAYLOAD_NETWORK_HEADER, 24, 16), equal(asker[:]))
			batch = append(batch, t.rule(chain, append(answer, setPacketType(unix.PACKET_OTHERHOST)...)...))
		}
		batch = append(batch, t.rule(chain, loadDestination(1), maskByte(1), equal([]byte{0}), verdict(verdictAccept, "")))
	}
	for _, group := range [...][6]byte{r.swallowed, groupSTP, groupPVST} {
		batch = append(batch, t.drop(chainIn, loadDestination(macSize), equal(group[:])))
	}
	return slices.Concat(batch, chatterRequests(r.slot, r.swallowed), floodRequests(r.slot))
}

// A switch that heard its own BPDUs through the mesh would block a port too, and not always the one that the agents block.
var groupSTP, groupPVST = [6]byte{1, 0x80, 0xc2}, [6]byte{1, 0, 0x0c, 0xcc, 0xcc, 0xcd}

// echoTime is how long a frame may take to come back, and so how long a host that moves behind such a port goes unheard.
const echoTime = time.Second

// reflectionRequests drop the frames that come by a port from a host whose frames have just left by it. The hosts behind the port are still served.
func reflectionRequests(t nftTable, ports []string) []*nl.NetlinkRequest {
	const setReflecting, setSent = "reflecting", "sent"
	l := ruleList{nftTable: t}
	if l.all = l.lease(setReflecting, ports); len(ports) > 0 {
		sender := func(port int32) steps {
			return steps{loadMeta(port), inSet(setReflecting, true), loadSource(), loadPortAfterSource(port)}
		}
		l.all = append(l.all, l.set(setSent, typeMAC<<typeBits|typeInterfaceName, macInterfaceSize, echoTime))
		l.add(chainOut, sender(unix.NFT_META_OIFNAME), steps{update(setSent, nil)})
		l.add(chainIn, sender(unix.NFT_META_IIFNAME), steps{inSet(setSent, true), expression("counter")}, dropIt)
	}
	return l.all
}
