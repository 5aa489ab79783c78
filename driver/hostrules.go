package driver

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"

	"golang.org/x/sys/unix"
)

// MarkTest matches the packets whose mark, in the bits of Mask, is Value. The zero value matches all.
type MarkTest struct{ Value, Mask uint32 }

// Passes reports whether a whole mark does.
func (t MarkTest) Passes(mark uint32) bool { return (mark^t.Value)&t.Mask == 0 }

// Masked reports whether the test is of some bits only.
func (t MarkTest) Masked() bool { return t.Mask != 0 && t.Mask != math.MaxUint32 }

// Sensitive reports whether a [Mark] can make a packet fail the test.
func (t MarkTest) Sensitive() bool { return t.Mask&markMask != 0 }

// Contested reports whether the test is for a mark that lies wholly in the bits of a [Mark].
func (t MarkTest) Contested() bool { return t.Sensitive() && t.Value&t.Mask&^markMask == 0 }

// Selector says which packets a [HostRule] is for: those that match all of its set fields or, with Not, all others.
type Selector struct {
	From, To netip.Prefix
	In, Out  string
	Mark     MarkTest
	// Narrower means that it has further conditions, such as a port or a user.
	Narrower, Not bool
}

// HostRule is a routing rule of somebody else's, or one of the kernel's own.
type HostRule struct {
	Priority int
	IPv6     bool
	Selector
	// Table is zero unless it looks one up. NoDefault means that it passes over that table's default route.
	Table     Table
	NoDefault bool
	// Refuses means that the packet goes no further.
	Refuses bool
}

// String is the rule's priority and the gist of it, in the words of `ip rule`.
func (r HostRule) String() string {
	var words []string
	add := func(wanted bool, format string, args ...any) {
		if wanted {
			words = append(words, fmt.Sprintf(format, args...))
		}
	}
	add(r.Not, "not")
	add(r.From.IsValid(), "from %s", r.From)
	add(r.To.IsValid(), "to %s", r.To)
	add(r.Mark.Masked(), "fwmark %#x/%#x", r.Mark.Value, r.Mark.Mask)
	add(r.Mark.Mask == math.MaxUint32, "fwmark %#x", r.Mark.Value)
	add(r.In != "", "iif %s", r.In)
	add(r.Out != "", "oif %s", r.Out)
	add(r.Table == MainTable, "lookup main")
	add(r.Table != MainTable && r.Table != 0, "lookup %d", r.Table)
	add(r.Refuses, "refuse")
	family := "rule"
	if r.IPv6 {
		family = "IPv6 rule"
	}
	return fmt.Sprintf("%s %d (%s)", family, r.Priority, strings.Join(words, " "))
}

// hostRules are in the order in which the kernel tries them. A kernel without policy routing has none.
func (d *Driver) hostRules() (found []HostRule, err error) {
	err = d.dumpFamilies(unix.RTM_GETRULE, func(m routeMessage) {
		if !m.isMarkedRule() {
			found = append(found, m.hostRule())
		}
	})
	if errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EAFNOSUPPORT) {
		err = nil
	}
	return found, err
}

func (m routeMessage) hostRule() HostRule {
	header, common := m.header(), m.rule()
	r := HostRule{Priority: common.Priority, IPv6: common.IPv6, Selector: Selector{
		From: common.From, To: common.To, In: common.In, Out: common.Out, Mark: m.markTest(),
		Narrower: header.Tos != 0, Not: header.Flags&unix.FIB_RULE_INVERT != 0,
	}}
	for _, kind := range [...]uint16{unix.FRA_UID_RANGE, unix.FRA_IP_PROTO, unix.FRA_SPORT_RANGE, unix.FRA_DPORT_RANGE, unix.FRA_TUN_ID, unix.FRA_L3MDEV} {
		r.Narrower = r.Narrower || m.attribute(kind) != nil
	}
	switch header.Type {
	case unix.FR_ACT_TO_TBL:
		r.Table = common.Table
		r.NoDefault = m.attribute(unix.FRA_SUPPRESS_PREFIXLEN) != nil && int32(m.number(unix.FRA_SUPPRESS_PREFIXLEN)) >= 0
	case unix.FR_ACT_BLACKHOLE, unix.FR_ACT_UNREACHABLE, unix.FR_ACT_PROHIBIT:
		r.Refuses = true
	}
	return r
}

func (m routeMessage) markTest() MarkTest {
	return MarkTest{m.number(unix.FRA_FWMARK), m.number(unix.FRA_FWMASK)}
}
