package firewall

import (
	"bytes"
	"slices"

	"golang.org/x/sys/unix"
)

// Hook is a point on a packet's path through the kernel.
type Hook uint32

const (
	Prerouting Hook = iota
	Input
	Forward
	Output
	postrouting
)

// The kernel's verdicts, beside its NFT_JUMP and the like, and one for NAT.
const (
	codeDrop int32 = iota
	codeAccept
	codeTranslate = 100
)

const (
	registerBytes = 80
	// The kernel allows no deeper jumps. Steps are bounded too, as chains that call each other twice multiply.
	mostDepth, mostSteps = 16, 100_000
)

// Drop says where a packet is dropped or rejected. The zero value means that it passes.
type Drop struct {
	Table string
	// Sure means that no rule on the way might have saved it. A rule that turns on
	// what is not known, such as a mark or an exact address, is taken not to match.
	Sure bool
}

// Drops follows a packet through the filters at those hooks.
func (r *Ruleset) Drops(p Packet, hooks ...Hook) (found Drop) {
	for _, chain := range r.hooked {
		if chain.nat || !chain.sees(p) || !slices.Contains(hooks, chain.hook) {
			continue
		}
		t := trace{Ruleset: r, Packet: p}
		if chain.hook == Prerouting {
			t.Out = Interface{}
		}
		if code := t.chain(chain.object, 0); (code == codeDrop || code == unix.NFT_RETURN && chain.drops) && !found.Sure {
			found = Drop{chain.table, !t.doubt}
		}
	}
	return found
}

// MayTranslate reports whether any rule could give the packet another source.
func (r *Ruleset) MayTranslate(p Packet) bool {
	return slices.ContainsFunc(r.hooked, func(chain baseChain) bool {
		t := trace{Ruleset: r, Packet: p}
		return chain.nat && chain.hook == postrouting && chain.sees(p) && (t.chain(chain.object, 0) == codeTranslate || t.doubt)
	})
}

func (c baseChain) sees(p Packet) bool {
	return c.family == unix.NFPROTO_INET || c.family == p.family()
}

// trace is one packet's path through one base chain.
type trace struct {
	*Ruleset
	Packet
	registers value
	// doubt means that a rule was passed over which might have let the packet through.
	doubt bool
	steps int
}

// verdict is what a rule does if it matches.
type verdict struct {
	code  int32
	chain string
}

func verdictOf(a attributes) verdict {
	return verdict{int32(a.number(unix.NFTA_VERDICT_CODE)), a.text(unix.NFTA_VERDICT_CHAIN)}
}

// chain returns NFT_RETURN if nothing in it decides.
func (t *trace) chain(chain object, depth int) int32 {
	for _, rule := range t.rules[chain] {
		if t.steps++; t.steps > mostSteps || depth > mostDepth {
			return codeAccept
		}
		match, v := t.rule(chain, rule)
		if match == no || v.code == unix.NFT_CONTINUE {
			continue
		}
		code, doubted := v.code, t.doubt
		if v.code == unix.NFT_JUMP || v.code == unix.NFT_GOTO {
			code = t.chain(object{chain.family, chain.table, v.chain}, depth+1)
		}
		switch {
		case code == unix.NFT_RETURN && v.code == unix.NFT_JUMP:
		case match == yes:
			return code
		default:
			t.doubt = doubted || t.doubt || code != codeDrop
		}
	}
	return unix.NFT_RETURN
}

func (t *trace) rule(in object, rule attributes) (truth, verdict) {
	match, v := yes, verdict{code: unix.NFT_CONTINUE}
	t.registers = unknown(registerBytes)
	rule.each(func(_ uint16, expression attributes) {
		if match != no && v.code == unix.NFT_CONTINUE {
			match = min(match, t.step(in, expression.text(unix.NFTA_EXPR_NAME), expression.get(unix.NFTA_EXPR_DATA), &v))
		}
	})
	return match, v
}

// step runs one expression, and reports whether the rule goes on.
func (t *trace) step(in object, name string, a attributes, v *verdict) truth {
	switch name {
	case "meta":
		t.store(a.number(unix.NFTA_META_DREG), t.meta(a.number(unix.NFTA_META_KEY)))
	case "ct":
		t.store(a.number(unix.NFTA_CT_DREG), t.connection(a.number(unix.NFTA_CT_KEY)))
	case "fib":
		t.store(a.number(unix.NFTA_FIB_DREG), t.route(a.number(unix.NFTA_FIB_RESULT), a.number(unix.NFTA_FIB_FLAGS)))
	case "payload":
		t.store(a.number(unix.NFTA_PAYLOAD_DREG), t.header(a.number(unix.NFTA_PAYLOAD_BASE)).part(a.number(unix.NFTA_PAYLOAD_OFFSET), a.number(unix.NFTA_PAYLOAD_LEN)))
	case "bitwise":
		t.bitwise(a)
	case "immediate":
		if decision := a.get(unix.NFTA_IMMEDIATE_DATA).get(unix.NFTA_DATA_VERDICT); decision != nil {
			*v = verdictOf(decision)
		}
		t.store(a.number(unix.NFTA_IMMEDIATE_DREG), exactly(a.data(unix.NFTA_IMMEDIATE_DATA)...))
	case "cmp":
		return t.compare(a)
	case "range":
		from := a.data(unix.NFTA_RANGE_FROM_DATA)
		loaded := t.load(a.number(unix.NFTA_RANGE_SREG), len(from))
		return min(loaded.atLeast(from), loaded.atMost(a.data(unix.NFTA_RANGE_TO_DATA))).invertedIf(a.number(unix.NFTA_RANGE_OP) == unix.NFT_RANGE_NEQ)
	case "lookup":
		return t.lookup(object{in.family, in.table, a.text(unix.NFTA_LOOKUP_SET)}, a, v)
	case "limit": // the packet is within any
		return is(a.number(unix.NFTA_LIMIT_FLAGS)&unix.NFT_LIMIT_F_INV == 0)
	case "match":
		return t.matches(a.text(unix.NFTA_MATCH_NAME), a.number(unix.NFTA_MATCH_REV), a.get(unix.NFTA_MATCH_INFO))
	case "target":
		return t.step(in, a.text(unix.NFTA_TARGET_NAME), nil, v)
	case "reject", "REJECT":
		v.code = codeDrop
	case "masq", "nat", "MASQUERADE", "SNAT", "NETMAP":
		v.code = codeTranslate
	case "queue", "NFQUEUE", "synproxy", "SYNPROXY": // something else decides
		v.code = codeAccept
	case "counter", "log", "notrack", "flow_offload":
	default:
		t.registers = unknown(registerBytes)
		return maybe
	}
	return yes
}

// offsetOf finds a register, which has one number as a word and another as the first of four.
func offsetOf(register uint32) uint32 {
	if register <= unix.NFT_REG_4 {
		return register * 16
	}
	return min(register-4, registerBytes) * 4
}

func (t *trace) load(register uint32, size int) value {
	return t.registers.part(offsetOf(register), uint32(size))
}

// store pads to a whole word with zeros, as the kernel does. An expression that loads nothing has register zero.
func (t *trace) store(register uint32, v value) {
	if at := offsetOf(register); register != 0 && at < registerBytes {
		v = join(v, exactly(make([]byte, -len(v.bits)&3)...))
		copy(t.registers.bits[at:], v.bits)
		copy(t.registers.known[at:], v.known)
	}
}

func (t *trace) bitwise(a attributes) {
	keep, flip := a.data(unix.NFTA_BITWISE_MASK), a.data(unix.NFTA_BITWISE_XOR)
	v := t.load(a.number(unix.NFTA_BITWISE_SREG), int(a.number(unix.NFTA_BITWISE_LEN)))
	if len(keep) != len(v.bits) || len(flip) != len(keep) { // a shift
		v, keep = unknown(len(v.bits)), nil
	}
	for i := range keep {
		v.known[i] |= ^keep[i]
		v.bits[i] = (v.bits[i]&keep[i] ^ flip[i]) & v.known[i]
	}
	t.store(a.number(unix.NFTA_BITWISE_DREG), v)
}

func (t *trace) compare(a attributes) truth {
	other := a.data(unix.NFTA_CMP_DATA)
	v := t.load(a.number(unix.NFTA_CMP_SREG), len(other))
	switch operation := a.number(unix.NFTA_CMP_OP); operation {
	case unix.NFT_CMP_EQ, unix.NFT_CMP_NEQ:
		return v.equals(other).invertedIf(operation == unix.NFT_CMP_NEQ)
	case unix.NFT_CMP_GTE, unix.NFT_CMP_LT:
		return v.atLeast(other).invertedIf(operation == unix.NFT_CMP_LT)
	default:
		return v.atMost(other).invertedIf(operation == unix.NFT_CMP_GT)
	}
}

func (t *trace) lookup(set object, a attributes, v *verdict) truth {
	register, match := a.number(unix.NFTA_LOOKUP_SREG), maybe
	var found element
	// A named set of addresses may be a vast blocklist, and is not worth reading for a key that is not known.
	if set.anonymous() || t.load(register, 4).certain() && !t.holdsAddress(register) {
		if elements := t.elements(set); len(elements) > 0 {
			match, found = find(elements, t.load(register, len(elements[0].key)))
		} else if elements != nil {
			match = no
		}
	}
	switch result := a.number(unix.NFTA_LOOKUP_DREG); {
	case a.get(unix.NFTA_LOOKUP_DREG) == nil:
	case result != unix.NFT_REG_VERDICT:
		t.store(result, unknown(16))
	case match == yes:
		*v = verdictOf(found.verdict)
	default:
		v.code = codeAccept // for all that is known
	}
	return match.invertedIf(a.number(unix.NFTA_LOOKUP_FLAGS)&unix.NFT_LOOKUP_F_INV != 0)
}

func (t *trace) holdsAddress(register uint32) bool {
	loaded := t.load(register, t.From.Addr().BitLen()/8).bits
	return bytes.Equal(loaded, within(t.From).bits) || bytes.Equal(loaded, within(t.To).bits)
}

func find(elements []element, key value) (match truth, found element) {
	match = no
	if !slices.ContainsFunc(elements, func(e element) bool { return e.ends }) {
		for _, e := range elements {
			if equal := key.equals(e.key); equal > match {
				match, found = equal, e
			}
		}
		return match, found
	}
	// In a set of ranges, the last boundary before the key decides.
	found.ends = true
	for _, e := range elements {
		switch order, after := bytes.Compare(e.key, found.key), key.atLeast(e.key); {
		case after == maybe:
			return maybe, e
		case after == yes && (order > 0 || order == 0 && !e.ends):
			found = e
		}
	}
	return is(!found.ends), found
}
