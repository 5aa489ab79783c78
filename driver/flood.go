package driver

import (
	"net"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Broadcast and multicast frames that cross a tunnel are rationed in classes, so that no stream can
// use up the share of the frames by which clients find each other, and no sweep that of the gateways'. In each
// class a client has a ration, and so has the whole mesh: a storm must not starve the
// agents that are to break its loop. Rates are in frames a second.
const (
	vitalClientRate = 200
	otherClientRate = 600
	meshRate        = 1000
	// One client's burst must leave room in the mesh's.
	clientBurst, meshBurst = 500, 1000
)

const (
	// These sets hold the senders of frames that were dropped, for exceeding their own ration or the mesh's.
	setNoisy, setCrowded = "noisy", "crowded"
	dropMemory           = 30 * time.Second
	rationMemory         = 5 * time.Second

	macSize = 6
	// The address is padded to two registers.
	macInterfaceSize = 8 + unix.IFNAMSIZ
	agentsEtherType  = 0x88b5
	protocolVRRP     = 112
)

// Floods says whose broadcast and multicast frames were dropped within the last half minute.
// Noisy clients sent more than their share. Crowded means that all together sent too much.
func (d *Driver) Floods() (noisy []net.HardwareAddr, crowded bool) {
	for slot := range Slot(slots) {
		noisy = append(noisy, d.nft.senders(slot.table(), setNoisy)...)
		crowded = crowded || len(d.nft.senders(slot.table(), setCrowded)) > 0
	}
	return noisy, crowded
}

func (n *nftables) senders(t nftTable, set string) (found []net.HardwareAddr) {
	request := t.request(unix.NFT_MSG_GETSETELEM, unix.NLM_F_DUMP,
		text(unix.NFTA_SET_ELEM_LIST_TABLE, t.name), text(unix.NFTA_SET_ELEM_LIST_SET, set))
	_ = n.socket.each(func(reply []byte) { // with no table, nothing is dropped
		elements, _ := nl.ParseRouteAttr(attribute(reply, nl.SizeofNfgenmsg, unix.NFTA_SET_ELEM_LIST_ELEMENTS))
		for _, element := range elements {
			found = append(found, slices.Clone(attribute(element.Value, 0, unix.NFTA_SET_ELEM_KEY, unix.NFTA_DATA_VALUE)))
		}
	}, request)
	return found
}

// floodRequests ration what comes from the tunnels, and what goes to each.
func floodRequests(slot Slot) []*nl.NetlinkRequest {
	t := slot.table()
	return slices.Concat(
		[]*nl.NetlinkRequest{t.set(setNoisy, typeMAC, macSize, dropMemory), t.set(setCrowded, typeMAC, macSize, dropMemory)},
		rationing(slot, chainOut, unix.NFT_META_OIFGROUP, unix.NFT_META_OIFNAME),
		rationing(slot, chainIn, unix.NFT_META_IIFGROUP, unix.NFT_META_IIFNAME))
}

func rationing(slot Slot, hook string, group, port int32) []*nl.NetlinkRequest {
	t := slot.table()
	serving, agents, vital, other := hook+"-serving", hook+"-agents", hook+"-vital", hook+"-other"
	batch := []*nl.NetlinkRequest{
		t.chain(serving), t.chain(agents), t.chain(vital), t.chain(other),
		t.rule(hook, slices.Concat(slot.tunnels(group), jump(other))...),
	}
	sort := func(class string, kinds ...steps) {
		for _, kind := range kinds {
			batch = append(batch, t.rule(other, slices.Concat(kind, goTo(class))...))
		}
	}
	// The guard lets only trusted ports send these.
	sort(serving, carries(protocolVRRP), toUDPPort(68), append(carries(unix.IPPROTO_ICMPV6), loadTransport(0, 1), equal([]byte{ndRouterAdvert})))
	sort(agents, ofType(agentsEtherType))
	// Routers tell each other of roaming clients by LLC.
	sort(vital, ofType(unix.ETH_P_ARP), ofType(unix.ETH_P_802_2), carries(unix.IPPROTO_ICMPV6), carries(unix.IPPROTO_IGMP), toUDPPort(67), toUDPPort(547))

	ration := func(class string, rate uint64) {
		burst := int32(clientBurst)
		if hook == chainIn {
			rate, burst = rate+rate/4, burst+burst/4 // so that only the client's own router drops its frames, and reports it
		}
		batch = append(batch, t.set(class, typeMAC<<typeBits|typeInterfaceName, macInterfaceSize, rationMemory),
			t.drop(class, loadSource(), loadPortAfterSource(port),
				update(class, beyond(rate, burst)), expression("counter"), loadSource(), update(setNoisy, nil)))
		if hook == chainIn {
			// A rule ends at an update of a full set, so the drop must not wait on that.
			over := class + "-over"
			batch = append(batch, t.chain(over), t.rule(over, loadSource(), update(setCrowded, nil)), t.drop(over, expression("counter")),
				t.rule(class, beyond(meshRate, meshBurst), verdict(unix.NFT_GOTO, over)))
		}
	}
	for _, class := range []string{serving, agents, vital} {
		ration(class, vitalClientRate)
	}
	ration(other, otherClientRate)
	return batch
}

// update adds or renews the key that was last loaded. With a condition, it matches if that does for this key.
func update(set string, condition *nl.RtAttr) *nl.RtAttr {
	settings := []*nl.RtAttr{
		text(unix.NFTA_DYNSET_SET_NAME, set), bigEndian(unix.NFTA_DYNSET_OP, unix.NFT_DYNSET_OP_UPDATE), bigEndian(unix.NFTA_DYNSET_SREG_KEY, unix.NFT_REG_1),
	}
	if condition != nil {
		condition.Type = unix.NFTA_DYNSET_EXPR | unix.NLA_F_NESTED
		settings = append(settings, condition)
	}
	return expression("dynset", settings...)
}

func loadSource() *nl.RtAttr { return loadPayload(unix.NFT_PAYLOAD_LL_HEADER, macSize, macSize) }

// loadPortAfterSource makes a key of the two.
func loadPortAfterSource(port int32) *nl.RtAttr {
	return expression("meta", bigEndian(unix.NFTA_META_DREG, unix.NFT_REG32_02), bigEndian(unix.NFTA_META_KEY, port))
}
