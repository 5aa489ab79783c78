// Package firewall works out what the kernel's nftables would do with a packet, without sending
// one. It reads the rules themselves, so it serves whatever wrote them: firewall4, firewalld,
// nft or iptables-nft. It changes nothing, and needs CAP_NET_ADMIN.
package firewall

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/nlsocket"
)

// These keep a small router within its memory.
const (
	mostRuleBytes = 1 << 20
	mostElements  = 256
)

var errTooLarge = errors.New("it has too many rules")

// Ruleset is all tables but Copse's own.
type Ruleset struct {
	// Flowtables lists the tables that have one. Hardware means that one of them offloads to a chip.
	Flowtables []string
	Hardware   bool

	hooked []baseChain
	rules  map[object][]attributes
	// sets are read when first needed. One that cannot be is nil.
	sets map[object][]element
}

// object names a chain or a set.
type object struct {
	family      uint8
	table, name string
}

type baseChain struct {
	object
	hook       Hook
	nat, drops bool
}

// element is a member of a set, or where a range of them begins or ends.
type element struct {
	key     []byte
	ends    bool
	verdict attributes
}

// Generation changes whenever any table does.
func Generation() (generation uint32, err error) {
	err = ask(unix.NFT_MSG_GETGEN, 0, object{}, func(_ uint8, a attributes) { generation = a.number(unix.NFTA_GEN_ID) })
	return generation, err
}

// Read works in the caller's network namespace, as do the methods of what it returns.
func Read() (*Ruleset, error) {
	const tableFlowtable, flowtableFlags, hardwareOffload = 1, 7, 1
	r := &Ruleset{rules: map[object][]attributes{}, sets: map[object][]element{}}
	dormant, size := map[object]bool{}, 0
	err := errors.Join(
		ask(unix.NFT_MSG_GETTABLE, unix.NLM_F_DUMP, object{}, func(family uint8, a attributes) {
			name := a.text(unix.NFTA_TABLE_NAME)
			dormant[object{family: family, table: name}] = a.number(unix.NFTA_TABLE_FLAGS)&unix.NFT_TABLE_F_DORMANT != 0 ||
				strings.HasPrefix(name+"-", "copse-") // the agent's own are not the owner's firewall
		}),
		ask(unix.NFT_MSG_GETCHAIN, unix.NLM_F_DUMP, object{}, func(family uint8, a attributes) {
			table := a.text(unix.NFTA_CHAIN_TABLE)
			if hook := a.get(unix.NFTA_CHAIN_HOOK); hook != nil && !dormant[object{family: family, table: table}] {
				r.hooked = append(r.hooked, baseChain{object{family, table, a.text(unix.NFTA_CHAIN_NAME)}, Hook(hook.number(unix.NFTA_HOOK_HOOKNUM)),
					a.text(unix.NFTA_CHAIN_TYPE) == "nat", int32(a.number(unix.NFTA_CHAIN_POLICY)) == codeDrop})
			}
		}),
		ask(unix.NFT_MSG_GETRULE, unix.NLM_F_DUMP, object{}, func(family uint8, a attributes) {
			chain, rule := object{family, a.text(unix.NFTA_RULE_TABLE), a.text(unix.NFTA_RULE_CHAIN)}, a.get(unix.NFTA_RULE_EXPRESSIONS)
			if size += len(rule); size <= mostRuleBytes {
				r.rules[chain] = append(r.rules[chain], slices.Clone(rule))
			}
		}))
	_ = ask(unix.NFT_MSG_GETFLOWTABLE, unix.NLM_F_DUMP, object{}, func(_ uint8, a attributes) { // a kernel that refuses has none
		r.Flowtables, r.Hardware = append(r.Flowtables, a.text(tableFlowtable)), r.Hardware || a.number(flowtableFlags)&hardwareOffload != 0
	})
	if size > mostRuleBytes {
		err = errTooLarge
	}
	return r, err
}

// elements returns a set in order, or nil if it is beyond reading.
func (r *Ruleset) elements(set object) []element {
	const keyEnd = 10 // of a range in several fields at once
	if found, read := r.sets[set]; read {
		return found
	}
	found, plain := []element{}, true
	err := ask(unix.NFT_MSG_GETSETELEM, unix.NLM_F_DUMP, set, func(_ uint8, a attributes) {
		a.get(unix.NFTA_SET_ELEM_LIST_ELEMENTS).each(func(_ uint16, e attributes) {
			key := e.get(unix.NFTA_SET_ELEM_KEY).get(unix.NFTA_DATA_VALUE)
			if plain = plain && key != nil && e.get(keyEnd) == nil && len(found) < mostElements; plain {
				found = append(found, element{slices.Clone(key), e.number(unix.NFTA_SET_ELEM_FLAGS)&unix.NFT_SET_ELEM_INTERVAL_END != 0,
					slices.Clone(e.get(unix.NFTA_SET_ELEM_DATA).get(unix.NFTA_DATA_VERDICT))})
			}
		})
	})
	if err != nil || !plain {
		found = nil
	}
	r.sets[set] = found
	return found
}

// ask lends visit each reply. Only a set needs naming.
func ask(kind, flags int, set object, visit func(family uint8, a attributes)) error {
	request := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_NFTABLES<<8|kind, flags)
	request.AddData(&nl.Nfgenmsg{NfgenFamily: set.family})
	if set.name != "" {
		request.AddData(nl.NewRtAttr(unix.NFTA_SET_ELEM_LIST_TABLE, nl.ZeroTerminated(set.table)))
		request.AddData(nl.NewRtAttr(unix.NFTA_SET_ELEM_LIST_SET, nl.ZeroTerminated(set.name)))
	}
	return nlsocket.Ask(unix.NETLINK_NETFILTER, request, func(reply []byte) {
		if len(reply) >= nl.SizeofNfgenmsg {
			visit(reply[0], reply[nl.SizeofNfgenmsg:])
		}
	})
}

// attributes are netlink's. One that is missing reads as nil, zero or empty.
type attributes []byte

func (a attributes) each(visit func(kind uint16, value attributes)) {
	nlsocket.EachAttribute(a, func(kind uint16, value []byte) { visit(kind, value) })
}

func (a attributes) get(kind uint16) (found attributes) {
	a.each(func(has uint16, value attributes) {
		if has == kind {
			found = value
		}
	})
	return found
}

func (a attributes) number(kind uint16) uint32 {
	if value := a.get(kind); len(value) == 4 {
		return binary.BigEndian.Uint32(value)
	}
	return 0
}

func (a attributes) text(kind uint16) string { return string(bytes.TrimRight(a.get(kind), "\x00")) }

func (a attributes) data(kind uint16) []byte { return a.get(kind).get(unix.NFTA_DATA_VALUE) }

// anonymous reports whether a set was written out in its rule, and so is small.
func (o object) anonymous() bool { return strings.HasPrefix(o.name, "__") }
