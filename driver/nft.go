package driver

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	nftRetry = 5 * time.Second
	// mostElements bounds every set.
	mostElements = 2048
	// A lease is renewed by the first call that comes after leaseRenewal, so callers must come every few seconds.
	leaseTerm, leaseRenewal = 45 * time.Second, 15 * time.Second
)

// nft lists a set by the type of its key, and refuses the listing if the rules disagree with that.
// No key holds an interface's index, which is listed as a name that may not exist when the listing is loaded.
const (
	typeIPv4, typeIPv6, typeMAC, typeProtocol, typePort, typeInterfaceName = 7, 8, 9, 12, 13, 41
	// typeBits is the width of each type in that of a key with several fields.
	typeBits = 6
)

// nftTable is a table of nftables that the driver owns whole.
type nftTable struct {
	family uint8
	name   string
}

// nftables keeps tables as they should be.
type nftables struct {
	socket requester
	kept   map[nftTable]keptTable
	// hurried puts off a renewal for as long again, so that no repair waits for one.
	hurried bool
}

type keptTable struct {
	// What was last written, by its sum, still stands while the table's fingerprint is the same.
	sum         uint32
	fingerprint []byte
	writtenAt   time.Time
	// A refusal stands for a while, as each attempt has the kernel look for modules.
	refusal error
	retryAt time.Time
}

// keep gives a table just these chains, sets and rules. With none it deletes the table.
func (n *nftables) keep(t nftTable, contents []*nl.NetlinkRequest) error {
	if len(contents) == 0 {
		return n.clear(t)
	}
	var sum uint32
	for _, request := range contents {
		sum = crc32.Update(sum, crc32.IEEETable, request.Serialize()[unix.SizeofNlMsghdr:])
	}
	was := n.kept[t]
	untouched := was.fingerprint != nil && bytes.Equal(was.fingerprint, n.fingerprint(t))
	renewal := leaseRenewal
	if n.hurried {
		renewal *= 2
	}
	if untouched && was.sum == sum && (time.Since(was.writtenAt) < renewal || t == fenceTable || !slices.ContainsFunc(contents, grantsLease)) {
		return nil
	}
	if time.Now().Before(was.retryAt) {
		return was.refusal
	}
	if _, err := n.socket.do(batchOf(true, append(t.emptied(untouched), contents...)...)...); err != nil {
		err = fmt.Errorf("write nftables table %s: %w", t.name, err)
		n.kept[t] = keptTable{refusal: err, retryAt: time.Now().Add(nftRetry)}
		return err
	}
	n.kept[t] = keptTable{sum: sum, fingerprint: n.fingerprint(t), writtenAt: time.Now()}
	return nil
}

// accepts asks whether the kernel would take a table. A batch that never ends is checked, and then undone.
func (n *nftables) accepts(t nftTable, contents []*nl.NetlinkRequest) bool {
	_, err := n.socket.do(batchOf(false, append(t.emptied(false), contents...)...)...)
	return err == nil
}

// emptied leaves a table with no rules. Only one that is as this driver wrote it keeps its chains and sets.
// Any other may be a saved copy, or another release's, and differ in ways that the kernel cannot amend.
func (t nftTable) emptied(untouched bool) []*nl.NetlinkRequest {
	name := text(unix.NFTA_TABLE_NAME, t.name)
	create := func() *nl.NetlinkRequest { return t.request(unix.NFT_MSG_NEWTABLE, unix.NLM_F_CREATE, name) }
	if untouched {
		return []*nl.NetlinkRequest{create(), t.request(unix.NFT_MSG_DELRULE, 0, text(unix.NFTA_RULE_TABLE, t.name))}
	}
	return []*nl.NetlinkRequest{create(), t.request(unix.NFT_MSG_DELTABLE, 0, name), create()}
}

// batchOf makes all of the changes at one instant, or none.
func batchOf(commit bool, changes ...*nl.NetlinkRequest) []*nl.NetlinkRequest {
	header := &nl.Nfgenmsg{ResId: nl.Swap16(unix.NFNL_SUBSYS_NFTABLES)}
	batch := slices.Insert(changes, 0, newRequest(unix.NFNL_MSG_BATCH_BEGIN, 0, header, nil))
	if commit {
		batch = append(batch, newRequest(unix.NFNL_MSG_BATCH_END, 0, header, nil))
	}
	return batch
}

func (n *nftables) clear(t nftTable) error {
	delete(n.kept, t)
	name := text(unix.NFTA_TABLE_NAME, t.name)
	// Asking is quick, and fails too where the kernel has no nftables.
	if _, err := n.socket.do(t.request(unix.NFT_MSG_GETTABLE, 0, name)); err != nil {
		return nil
	}
	if _, err := n.socket.do(batchOf(true, t.request(unix.NFT_MSG_DELTABLE, 0, name))...); err != nil {
		return fmt.Errorf("delete nftables table %s: %w", t.name, err)
	}
	return nil
}

// fingerprint lists the handles of the table and its rules, which the kernel never gives out twice.
// The ruleset's generation would not do: two tables that are each restored after any change wake each other for ever.
func (n *nftables) fingerprint(t nftTable) (handles []byte) {
	const tableHandle = 4
	table, err := n.socket.do(t.request(unix.NFT_MSG_GETTABLE, 0, text(unix.NFTA_TABLE_NAME, t.name)))
	if err != nil {
		return nil // and the table is written again
	}
	handles = attribute(table, nl.SizeofNfgenmsg, tableHandle)
	_ = n.socket.each(func(reply []byte) {
		handles = append(handles, attribute(reply, nl.SizeofNfgenmsg, unix.NFTA_RULE_HANDLE)...)
	}, t.request(unix.NFT_MSG_GETRULE, unix.NLM_F_DUMP, text(unix.NFTA_RULE_TABLE, t.name)))
	return handles
}

func (t nftTable) request(kind, flags int, attributes ...*nl.RtAttr) *nl.NetlinkRequest {
	return newRequest(unix.NFNL_SUBSYS_NFTABLES<<8|kind, flags, &nl.Nfgenmsg{NfgenFamily: t.family}, attributes)
}

func (t nftTable) hook(name, kind string, hook, priority int32) *nl.NetlinkRequest {
	return t.chain(name, text(unix.NFTA_CHAIN_TYPE, kind),
		nested(unix.NFTA_CHAIN_HOOK, bigEndian(unix.NFTA_HOOK_HOOKNUM, hook), bigEndian(unix.NFTA_HOOK_PRIORITY, priority)))
}

func (t nftTable) chain(name string, settings ...*nl.RtAttr) *nl.NetlinkRequest {
	return t.request(unix.NFT_MSG_NEWCHAIN, unix.NLM_F_CREATE, append(settings, text(unix.NFTA_CHAIN_TABLE, t.name), text(unix.NFTA_CHAIN_NAME, name))...)
}

func (t nftTable) rule(chain string, expressions ...*nl.RtAttr) *nl.NetlinkRequest {
	request := t.request(unix.NFT_MSG_NEWRULE, unix.NLM_F_CREATE|unix.NLM_F_APPEND, text(unix.NFTA_RULE_TABLE, t.name), text(unix.NFTA_RULE_CHAIN, chain))
	request.AddData(rawBody(nested(unix.NFTA_RULE_EXPRESSIONS, expressions...).Serialize())) // the tree takes ten times the memory
	return request
}

func (t nftTable) drop(chain string, conditions ...*nl.RtAttr) *nl.NetlinkRequest {
	return t.rule(chain, append(conditions, verdict(verdictDrop, ""))...)
}

// set is one that rules fill, and that forgets.
func (t nftTable) set(name string, keyType, keySize int32, memory time.Duration) *nl.NetlinkRequest {
	return t.timedSet(name, keyType, keySize, memory, unix.NFT_SET_EVAL, nested(unix.NFTA_SET_DESC, bigEndian(unix.NFTA_SET_DESC_SIZE, mostElements)))
}

func (t nftTable) timedSet(name string, keyType, keySize int32, timeout time.Duration, flags int32, detail *nl.RtAttr) *nl.NetlinkRequest {
	return t.request(unix.NFT_MSG_NEWSET, unix.NLM_F_CREATE,
		text(unix.NFTA_SET_TABLE, t.name), text(unix.NFTA_SET_NAME, name), bigEndian(unix.NFTA_SET_ID, 0),
		bigEndian(unix.NFTA_SET_FLAGS, unix.NFT_SET_TIMEOUT|flags),
		bigEndian(unix.NFTA_SET_KEY_TYPE, keyType), bigEndian(unix.NFTA_SET_KEY_LEN, keySize),
		octets(unix.NFTA_SET_TIMEOUT, binary.BigEndian.AppendUint64(nil, uint64(timeout.Milliseconds()))...), detail)
}

// lease makes a set that holds just these interfaces, and lets them go unless it is renewed.
// A rule that would do harm if it stood for ever, as in a saved copy with no agent, goes by such a set.
func (t nftTable) lease(set string, interfaces []string) []*nl.NetlinkRequest {
	var keys [][]byte
	for _, member := range interfaces {
		keys = append(keys, interfaceName(member))
	}
	return t.leaseOf(set, typeInterfaceName, unix.IFNAMSIZ, namesInOrder(), keys)
}

// namesInOrder is a note for nft, which would list a set's names backwards.
func namesInOrder() *nl.RtAttr {
	const keyOrder, hostOrder = 0, 1
	return octets(unix.NFTA_SET_USERDATA, append([]byte{keyOrder, 4}, nl.Uint32Attr(hostOrder)...)...)
}

func (t nftTable) leaseOf(set string, keyType, keySize int32, detail *nl.RtAttr, keys [][]byte) []*nl.NetlinkRequest {
	table, name := text(unix.NFTA_SET_ELEM_LIST_TABLE, t.name), text(unix.NFTA_SET_ELEM_LIST_SET, set)
	batch := []*nl.NetlinkRequest{t.timedSet(set, keyType, keySize, leaseTerm, 0, detail), t.request(unix.NFT_MSG_DELSETELEM, 0, table, name)}
	for _, member := range keys {
		key := nested(unix.NFTA_SET_ELEM_KEY, octets(unix.NFTA_DATA_VALUE, member...))
		batch = append(batch, t.request(unix.NFT_MSG_NEWSETELEM, unix.NLM_F_CREATE, table, name, nested(unix.NFTA_SET_ELEM_LIST_ELEMENTS, nested(unix.NFTA_LIST_ELEM, key))))
	}
	return batch
}

func grantsLease(r *nl.NetlinkRequest) bool { return r.Type&0xff == unix.NFT_MSG_NEWSETELEM }
