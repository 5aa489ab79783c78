package wire

// Families is a set of IP's.
type Families uint8

// The families.
const (
	IPv4 Families = 1 << iota
	IPv6
	BothFamilies = IPv4 | IPv6
)

// FamilyOf is one of the two.
func FamilyOf(ipv6 bool) Families { return FamiliesOf(!ipv6, ipv6) }

// FamiliesOf has those that are true.
func FamiliesOf(ipv4, ipv6 bool) (set Families) {
	if ipv4 {
		set |= IPv4
	}
	if ipv6 {
		set |= IPv6
	}
	return set
}
