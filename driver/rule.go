package driver

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// Mark is five bits of a packet's or a connection's mark. The others are left to the firewall.
type Mark uint8

// LastMark is the highest [Mark].
const LastMark Mark = 31

const (
	markShift = 24
	markMask  = uint32(LastMark) << markShift
)

func (m Mark) bits() uint32 { return uint32(m) << markShift }

func markOf(bits uint32) Mark { return Mark(bits & markMask >> markShift) }

// DefaultBits is the longest prefix that counts as a default route. A VPN spells
// its own as two halves, and a provider of IPv6 may spell it 2000::/3.
const DefaultBits = 3

// Rule sends the packets that match all of its set fields to a table.
type Rule struct {
	Priority int
	IPv6     bool
	From, To netip.Prefix
	// In and Out name interfaces. The host's own packets come in by "lo".
	In, Out string
	Mark    Mark
	// HostMark is a test of other programs' bits, for a rule that has no Mark.
	HostMark MarkTest
	// A rule with no table skips to the rule of priority SkipTo, or else does nothing.
	Table  Table
	SkipTo int
	// NoDefault passes over the table's default route, however it is spelled.
	NoDefault bool
	// Drop, in a rule with no table, discards the packet.
	Drop bool
}

func (r Rule) String() string { return fmt.Sprintf("rule %d for table %d", r.Priority, r.Table) }

// ApplyRules is the part of [Driver.Apply] that sets the rules.
func (d *Driver) ApplyRules(rules []Rule) error {
	// The kernel deletes the first rule that has all that a request names, which may be a narrower one of
	// the same priority. That is then added again, behind the one that was meant.
	for range len(rules) + 1 {
		if deleted, err := d.amendRules(rules); !deleted || err != nil {
			return err
		}
	}
	return nil
}

func (d *Driver) amendRules(rules []Rule) (deleted bool, _ error) {
	installed, err := d.rules()
	if err != nil {
		return false, err
	}
	var failed faults
	remove := func(rule installedRule) {
		_, err := d.links.do(newRequest(unix.RTM_DELRULE, 0, rule.message, nil))
		failed.note(ignoring(err, unix.ENOENT), "delete", rule)
		deleted = true
	}
	present := make(map[Rule]bool, len(rules))
	for _, rule := range installed {
		present[rule.Rule] = present[rule.Rule] || !rule.hides // if it hides another, a copy takes its place behind that
	}
	for _, rule := range rules {
		if !present[rule] {
			_, err := d.links.do(rule.request())
			failed.note(err, "add", rule)
			present[rule] = true
		}
	}
	for _, rule := range installed {
		if rule.hides || !slices.Contains(rules, rule.Rule) {
			remove(rule)
		}
	}
	return deleted, failed.err()
}

// installedRule keeps the kernel's own words, with which any release's rule can be deleted.
type installedRule struct {
	Rule
	message rawBody
	// hides means that it skips a rule of the same priority, which somebody else has added since.
	hides bool
}

func (d *Driver) rules() ([]installedRule, error) {
	found, err := dump(func() (found []installedRule, err error) {
		err = d.dumpFamilies(unix.RTM_GETRULE, func(m routeMessage) {
			if m.isMarkedRule() {
				found = append(found, installedRule{Rule: m.rule(), message: rawBody(slices.Clone(m))})
				return
			}
			other := m.rule()
			for i := range found {
				if ours := &found[i]; ours.SkipTo != 0 && ours.Priority == other.Priority && ours.IPv6 == other.IPv6 {
					ours.hides = true
				}
			}
		})
		return found, err
	})
	if err != nil {
		return nil, fmt.Errorf("list rules: %w", err)
	}
	return found, nil
}

func (m routeMessage) isMarkedRule() bool {
	return slices.Equal(m.attribute(unix.FRA_PROTOCOL), []byte{protocol})
}

func (m routeMessage) rule() Rule {
	header := m.header()
	r := Rule{
		Priority: int(m.number(unix.FRA_PRIORITY)), IPv6: header.Family == unix.AF_INET6,
		In: unix.ByteSliceToString(m.attribute(unix.FRA_IIFNAME)), Out: unix.ByteSliceToString(m.attribute(unix.FRA_OIFNAME)),
		Table: Table(m.number(unix.FRA_TABLE)), SkipTo: int(m.number(unix.FRA_GOTO)),
		NoDefault: m.number(unix.FRA_SUPPRESS_PREFIXLEN) == DefaultBits, Drop: header.Type == unix.FR_ACT_BLACKHOLE,
	}
	if test := m.markTest(); test.Mask == markMask {
		r.Mark = markOf(test.Value)
	} else {
		r.HostMark = test
	}
	if header.Src_len > 0 {
		r.From = m.prefix(unix.FRA_SRC, header.Src_len)
	}
	if header.Dst_len > 0 {
		r.To = m.prefix(unix.FRA_DST, header.Dst_len)
	}
	return r
}

func (r Rule) request() *nl.NetlinkRequest {
	header := &nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET, Type: unix.FR_ACT_NOP}}
	attributes := []*nl.RtAttr{number(unix.FRA_PRIORITY, r.Priority), octets(unix.FRA_PROTOCOL, protocol)}
	add := func(wanted bool, more ...*nl.RtAttr) {
		if wanted {
			attributes = append(attributes, more...)
		}
	}
	if r.IPv6 {
		header.Family = unix.AF_INET6
	}
	switch {
	case r.Table != 0:
		header.Type = unix.FR_ACT_TO_TBL
	case r.SkipTo != 0:
		header.Type = unix.FR_ACT_GOTO
	case r.Drop:
		header.Type = unix.FR_ACT_BLACKHOLE
	}
	header.Src_len, header.Dst_len = uint8(max(r.From.Bits(), 0)), uint8(max(r.To.Bits(), 0))
	add(header.Src_len > 0, octets(unix.FRA_SRC, r.From.Addr().AsSlice()...))
	add(header.Dst_len > 0, octets(unix.FRA_DST, r.To.Addr().AsSlice()...))
	add(r.In != "", text(unix.FRA_IIFNAME, r.In))
	add(r.Out != "", text(unix.FRA_OIFNAME, r.Out))
	add(r.Mark != 0, number(unix.FRA_FWMARK, int(r.Mark.bits())), number(unix.FRA_FWMASK, int(markMask)))
	add(r.HostMark.Mask != 0, number(unix.FRA_FWMARK, int(r.HostMark.Value)), number(unix.FRA_FWMASK, int(r.HostMark.Mask)))
	add(r.Table != 0, number(unix.FRA_TABLE, int(r.Table)))
	add(r.SkipTo != 0, number(unix.FRA_GOTO, r.SkipTo))
	add(r.NoDefault, number(unix.FRA_SUPPRESS_PREFIXLEN, DefaultBits))
	// With NLM_F_EXCL, the kernel would take a narrower rule, or one that skips elsewhere, for the same.
	return newRequest(unix.RTM_NEWRULE, unix.NLM_F_CREATE, header, attributes)
}
