package driver

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Rule sends the packets that match all of its set fields to a table.
type Rule struct {
	Priority int
	IPv6     bool
	From     netip.Prefix
	// In and Out name interfaces. The host's own packets come in by "lo".
	In, Out string
	Table   Table
	// NoDefault passes over the table's default route.
	NoDefault bool
}

func (r Rule) String() string { return fmt.Sprintf("rule %d for table %d", r.Priority, r.Table) }

func (d *Driver) applyRules(rules []Rule) error {
	installed, err := d.rules()
	if err != nil {
		return err
	}
	var failed faults
	for _, rule := range rules {
		if !slices.Contains(installed, rule) {
			failed.note(ignoring(d.handle.RuleAdd(rule.encode()), unix.EEXIST), "add", rule)
		}
	}
	for _, rule := range installed {
		if !slices.Contains(rules, rule) {
			failed.note(ignoring(d.handle.RuleDel(rule.encode()), unix.ENOENT), "delete", rule)
		}
	}
	return failed.err()
}

func (d *Driver) rules() (found []Rule, _ error) {
	for _, family := range [...]int{unix.AF_INET, unix.AF_INET6} {
		all, err := dump(func() ([]netlink.Rule, error) { return d.handle.RuleList(family) })
		if err != nil {
			return nil, fmt.Errorf("list rules: %w", err)
		}
		for _, raw := range all {
			if raw.Protocol == protocol {
				found = append(found, Rule{
					Priority: raw.Priority, IPv6: family == unix.AF_INET6, From: prefixOf(raw.Src),
					In: raw.IifName, Out: raw.OifName, Table: Table(raw.Table), NoDefault: raw.SuppressPrefixlen == 0,
				})
			}
		}
	}
	return found, nil
}

func (r Rule) encode() *netlink.Rule {
	raw := netlink.NewRule()
	raw.Protocol, raw.Priority, raw.Table = protocol, r.Priority, int(r.Table)
	raw.Family, raw.Src, raw.IifName, raw.OifName = unix.AF_INET, networkOf(r.From), r.In, r.Out
	if r.IPv6 {
		raw.Family = unix.AF_INET6
	}
	if r.NoDefault {
		raw.SuppressPrefixlen = 0
	}
	return raw
}
