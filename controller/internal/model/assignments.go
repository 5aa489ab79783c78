package model

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Shortage is a network that a router could not be given.
type Shortage struct {
	Router wire.NodeID
	// Ranges are full. It is nil if the router has as many prefixes as it may.
	Ranges []netip.Prefix
}

// DateAfter dates a decision that must count as later than another, even if the clock is slow.
func DateAfter(last wire.Date, now time.Time) wire.Date {
	return max(last+1, wire.Date(now.UnixMicro()))
}

// TypedPrefixes are those that the router announces without having been given them.
func (r *Router) TypedPrefixes() []netip.Prefix {
	return slices.DeleteFunc(slices.Clone(r.Report.Prefixes), r.Report.Assignment.Holds)
}

// WantedLANs are those that the router reports. A spare that has yet to is taken to want what it has inherited.
func (r *Router) WantedLANs() []wire.LAN {
	if !r.HasReported() {
		return r.Assignment.LANs
	}
	return r.Report.Assignment.LANs
}

// Unused returns the held LANs whose networks none of the fitted ones has taken.
func Unused(held, fitted []wire.LAN) []wire.LAN {
	return slices.DeleteFunc(wire.FitLANs(held, held), func(lan wire.LAN) bool {
		return len(lan.Networks) == 0 || wire.Assignment{LANs: fitted}.Holds(lan.Networks[0].Prefix)
	})
}

// WithUnused adds as many of those as an assignment has room for.
func WithUnused(lans, unused []wire.LAN) []wire.LAN {
	room, wanted := wire.MaxPrefixes, len(lans)
	for i, lan := range slices.Concat(lans, unused) {
		if room -= len(lan.Networks); i >= wanted && len(lan.Networks) > 0 && room >= 0 && len(lans) < wire.MaxLANs {
			lans = append(slices.Clip(lans), lan)
		}
	}
	return lans
}

// IDs returns the router's, and those of the routers that it has replaced, the latest first.
func (r *Router) IDs() []wire.NodeID { return append([]wire.NodeID{r.ID}, r.Replaces...) }

// NameReport puts a name in a report, beside the router's own.
func NameReport(report *wire.Report, naming wire.Naming) {
	own := report.OwnNameOrName()
	if report.Name, report.OwnName = naming.Of(own), own; report.Name == own {
		report.OwnName = ""
	}
}

// Rename dates a naming, and puts it into force at once. The agent follows when it can.
func (m *Mesh) Rename(r *Router, naming wire.Naming, now time.Time) {
	naming.At = DateAfter(max(naming.At, r.Assignment.Naming.At), now)
	if r.Assignment.Naming = naming; r.HasReported() {
		NameReport(&r.Report, naming)
	}
	m.Renamings++
	m.Touch(r.ID)
}

// Distinguished adds to a name as much of an id as makes it free.
func Distinguished(name string, id wire.NodeID, taken func(string) bool) (free string) {
	const step = 4
	for digits, all := step, id.String(); digits <= len(all) && (free == "" || taken(free)); digits += step {
		free = strings.ToValidUTF8(name[:min(len(name), wire.MaxName-1-digits)], "") + "-" + all[:digits]
	}
	return free
}

// Called reports whether any router has the name, or is to have it once it reports.
func (m *Mesh) Called(name string) bool {
	return slices.ContainsFunc(m.Routers, func(r *Router) bool {
		return r.Report.Name == name || !r.HasReported() && r.Assignment.Naming.Name == name
	})
}
