package driver

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The table, in nftables' bridge family. A port's own state cannot block it:
// without STP the kernel sets it forwarding again when its carrier flaps.
const (
	filterTable = "copse"
	// Frames that are dropped here teach the bridge nothing.
	chainIn, hookPrerouting   = "in", 0
	chainOut, hookPostrouting = "out", 4
	// filterPriority comes before the firewall's chains and br_netfilter.
	filterPriority = -400
	verdictDrop    = 0
)

const filterRetry = 5 * time.Second

type filter struct {
	socket requester
	// What was last written still stands while the table's fingerprint is the same.
	written     filterRules
	fingerprint []byte
	// A refusal stands for a while, as each attempt has the kernel look for modules.
	refusal error
	retryAt time.Time
}

type filterRules struct {
	swallowed [6]byte
	blocked   []string
	clamps    []clamp
}

func (f *filter) apply(r filterRules) error {
	if was := f.written; f.fingerprint != nil && r.swallowed == was.swallowed && slices.Equal(r.blocked, was.blocked) &&
		slices.Equal(r.clamps, was.clamps) && bytes.Equal(f.fingerprint, f.readFingerprint()) {
		return nil
	}
	if time.Now().Before(f.retryAt) {
		return f.refusal
	}
	f.fingerprint = nil
	if err := f.commit(r.requests()...); err != nil {
		f.refusal = fmt.Errorf("a loop through the clients' ports cannot be broken; the kernel needs nftables' bridge family and nft_limit (kmod-nft-bridge): %w", err)
		f.retryAt = time.Now().Add(filterRetry)
		return f.refusal
	}
	f.written, f.fingerprint = r, f.readFingerprint()
	return nil
}

func (r filterRules) requests() []*nl.NetlinkRequest {
	batch := []*nl.NetlinkRequest{
		nftRequest(unix.NFT_MSG_NEWTABLE, unix.NLM_F_CREATE, text(unix.NFTA_TABLE_NAME, filterTable)),
		newChain(chainIn, hookPrerouting),
		newChain(chainOut, hookPostrouting),
		nftRequest(unix.NFT_MSG_DELRULE, 0, text(unix.NFTA_RULE_TABLE, filterTable)),
		dropRule(chainIn, loadDestination(len(r.swallowed)), equal(r.swallowed[:])),
	}
	for _, port := range r.blocked {
		batch = append(batch,
			dropRule(chainIn, loadMeta(unix.NFT_META_IIFNAME), equal(interfaceName(port))),
			dropRule(chainOut, loadMeta(unix.NFT_META_OIFNAME), equal(interfaceName(port))))
	}
	for _, c := range r.clamps {
		batch = append(batch, c.requests()...)
	}
	return append(batch, floodRequests()...)
}

func interfaceName(name string) []byte {
	padded := make([]byte, unix.IFNAMSIZ)
	copy(padded, name)
	return padded
}

func (f *filter) clear() error {
	f.fingerprint = nil
	name := text(unix.NFTA_TABLE_NAME, filterTable)
	// Asking is quick, and fails too where the kernel has no nftables.
	if _, err := f.socket.do(nftRequest(unix.NFT_MSG_GETTABLE, 0, name)); err != nil {
		return nil
	}
	if err := f.commit(nftRequest(unix.NFT_MSG_DELTABLE, 0, name)); err != nil {
		return fmt.Errorf("delete nftables table %s: %w", filterTable, err)
	}
	return nil
}

// readFingerprint lists the handles of the table and its rules, which the kernel never gives out twice.
// The ruleset's generation would not do: two tables that are each restored after any change wake each other for ever.
func (f *filter) readFingerprint() (handles []byte) {
	const tableHandle = 4
	table, err := f.socket.do(nftRequest(unix.NFT_MSG_GETTABLE, 0, text(unix.NFTA_TABLE_NAME, filterTable)))
	if err != nil {
		return nil // and the table is written again
	}
	handles = attribute(table, nl.SizeofNfgenmsg, tableHandle)
	_ = f.socket.each(func(reply []byte) {
		handles = append(handles, attribute(reply, nl.SizeofNfgenmsg, unix.NFTA_RULE_HANDLE)...)
	}, nftRequest(unix.NFT_MSG_GETRULE, unix.NLM_F_DUMP, text(unix.NFTA_RULE_TABLE, filterTable)))
	return handles
}

// commit makes all of the changes at one instant, or none.
func (f *filter) commit(batch ...*nl.NetlinkRequest) error {
	header := &nl.Nfgenmsg{ResId: nl.Swap16(unix.NFNL_SUBSYS_NFTABLES)}
	requests := append([]*nl.NetlinkRequest{newRequest(unix.NFNL_MSG_BATCH_BEGIN, 0, header, nil)}, batch...)
	_, err := f.socket.do(append(requests, newRequest(unix.NFNL_MSG_BATCH_END, 0, header, nil))...)
	return err
}

func nftRequest(kind, flags int, attributes ...*nl.RtAttr) *nl.NetlinkRequest {
	return newRequest(unix.NFNL_SUBSYS_NFTABLES<<8|kind, flags, &nl.Nfgenmsg{NfgenFamily: unix.NFPROTO_BRIDGE}, attributes)
}

func bigEndian(kind int, value int32) *nl.RtAttr {
	return nl.NewRtAttr(kind, binary.BigEndian.AppendUint32(nil, uint32(value)))
}

func newChain(name string, hook int32) *nl.NetlinkRequest {
	return nftRequest(unix.NFT_MSG_NEWCHAIN, unix.NLM_F_CREATE,
		text(unix.NFTA_CHAIN_TABLE, filterTable), text(unix.NFTA_CHAIN_NAME, name), text(unix.NFTA_CHAIN_TYPE, "filter"),
		nested(unix.NFTA_CHAIN_HOOK, bigEndian(unix.NFTA_HOOK_HOOKNUM, hook), bigEndian(unix.NFTA_HOOK_PRIORITY, filterPriority)))
}

// plainChain is one that only other chains lead to.
func plainChain(name string) *nl.NetlinkRequest {
	return nftRequest(unix.NFT_MSG_NEWCHAIN, unix.NLM_F_CREATE, text(unix.NFTA_CHAIN_TABLE, filterTable), text(unix.NFTA_CHAIN_NAME, name))
}

func rule(chain string, expressions ...*nl.RtAttr) *nl.NetlinkRequest {
	return nftRequest(unix.NFT_MSG_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_APPEND,
		text(unix.NFTA_RULE_TABLE, filterTable), text(unix.NFTA_RULE_CHAIN, chain), nested(unix.NFTA_RULE_EXPRESSIONS, expressions...))
}

func dropRule(chain string, conditions ...*nl.RtAttr) *nl.NetlinkRequest {
	return rule(chain, append(conditions, verdict(verdictDrop, ""))...)
}

func verdict(code int32, chain string) *nl.RtAttr {
	value := nested(unix.NFTA_DATA_VERDICT, bigEndian(unix.NFTA_VERDICT_CODE, code))
	if chain != "" {
		value.AddChild(text(unix.NFTA_VERDICT_CHAIN, chain))
	}
	return expression("immediate", bigEndian(unix.NFTA_IMMEDIATE_DREG, unix.NFT_REG_VERDICT), nested(unix.NFTA_IMMEDIATE_DATA, value))
}

// equal matches if the value was the last loaded.
func equal(value []byte) *nl.RtAttr {
	return expression("cmp", bigEndian(unix.NFTA_CMP_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_CMP_OP, unix.NFT_CMP_EQ),
		nested(unix.NFTA_CMP_DATA, octets(unix.NFTA_DATA_VALUE, value...)))
}

func maskByte(mask byte) *nl.RtAttr {
	return expression("bitwise", bigEndian(unix.NFTA_BITWISE_SREG, unix.NFT_REG_1), bigEndian(unix.NFTA_BITWISE_DREG, unix.NFT_REG_1),
		bigEndian(unix.NFTA_BITWISE_LEN, 1),
		nested(unix.NFTA_BITWISE_MASK, octets(unix.NFTA_DATA_VALUE, mask)), nested(unix.NFTA_BITWISE_XOR, octets(unix.NFTA_DATA_VALUE, 0)))
}

// beyond matches the frames that exceed a rate.
func beyond(perSecond uint64, burst int32) *nl.RtAttr {
	return expression("limit",
		octets(unix.NFTA_LIMIT_RATE, binary.BigEndian.AppendUint64(nil, perSecond)...),
		octets(unix.NFTA_LIMIT_UNIT, binary.BigEndian.AppendUint64(nil, 1)...),
		bigEndian(unix.NFTA_LIMIT_BURST, burst), bigEndian(unix.NFTA_LIMIT_FLAGS, unix.NFT_LIMIT_F_INV))
}

func loadMeta(key int32) *nl.RtAttr {
	return expression("meta", bigEndian(unix.NFTA_META_DREG, unix.NFT_REG_1), bigEndian(unix.NFTA_META_KEY, key))
}

func loadDestination(length int) *nl.RtAttr {
	return loadPayload(unix.NFT_PAYLOAD_LL_HEADER, 0, int32(length))
}

func loadPayload(header, offset, length int32) *nl.RtAttr {
	return expression("payload", bigEndian(unix.NFTA_PAYLOAD_DREG, unix.NFT_REG_1),
		bigEndian(unix.NFTA_PAYLOAD_BASE, header), bigEndian(unix.NFTA_PAYLOAD_OFFSET, offset),
		bigEndian(unix.NFTA_PAYLOAD_LEN, length))
}

func expression(name string, settings ...*nl.RtAttr) *nl.RtAttr {
	return nested(unix.NFTA_LIST_ELEM, text(unix.NFTA_EXPR_NAME, name), nested(unix.NFTA_EXPR_DATA, settings...))
}
