package settings

import (
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/internal/wire"
)

// SetRanges replaces the ranges, and withholds just the prefixes that lie outside them. It is for settings that are not yet shared.
func (s *Settings) SetRanges(ranges []netip.Prefix) {
	given := slices.Concat(s.Prefixes, s.Withheld)
	s.Ranges, s.Prefixes, s.Withheld = ranges, nil, nil
	for _, p := range given {
		if wire.Within(ranges, p) {
			s.Prefixes = append(s.Prefixes, p)
		} else {
			s.Withheld = append(s.Withheld, p)
		}
	}
}
