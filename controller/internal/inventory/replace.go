package inventory

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// maxReplaced limits the earlier routers whose events a spare answers for.
const maxReplaced = 16

// replace hands all that a router has to a spare, which that approves. The old one is forgotten, unless it is revoked: then it must stay so.
func replace(m *model.Mesh, old *model.Router, nameOrID string) (*Change, error) {
	spare, err := m.Find(nameOrID)
	if id, notID := wire.ParseNodeID(nameOrID); err != nil && notID == nil && id != 0 {
		spare, err = model.NewRouter(id), nil // a token that has been retired keeps it from connecting
	}
	if err != nil {
		return nil, err
	}
	switch {
	case spare.ID == old.ID:
		return nil, refuse("%s cannot replace itself", old.Name())
	case old.Online:
		return nil, refuse("%s is online; switch it off first, or revoke it", old.Name())
	}
	if err := checkApprove(m, spare); err != nil && (spare.Choices.Revoked || old.Choices.Revoked) { // or the old one makes room
		return nil, err
	}
	c := &Change{
		Outcome:  api.Outcome{Node: api.NodeID(spare.Label), Text: fmt.Sprintf("%s replaces node %s, and is now called %s", spare.Name(), old.ID, old.Name()), Advice: advise(old, spare)},
		edits:    []edit{{id: spare.ID, enters: true, set: func(c *store.Choices) { c.Pending, c.Enrolled = false, store.Enrolment{} }}},
		manifest: m.Meta.Manifest,
	}
	oldID, spareID, now := old.ID, spare.ID, m.Now
	c.edits = append(c.edits, edit{deed: func(m *model.Mesh) {
		if old := m.Router(oldID); old != nil {
			handOver(m, old, m.Router(spareID), now)
		}
	}})
	if !old.Choices.Revoked {
		c.edits, c.forgets = append(c.edits, edit{id: old.ID}), old.ID
	}
	return c, nil
}

// advise names the first thing that the spare cannot simply take over.
func advise(old, spare *model.Router) string {
	lans, _ := inheritance(old, spare, 0)
	left := old.TypedPrefixes()
	if len(old.Report.Remote.Kept.Of("prefix")) > 0 {
		left = nil // they come with its settings
	}
	for _, lan := range wire.FitLANs(old.Assignment.LANs, old.WantedLANs()) {
		for _, n := range lan.Networks {
			left = append(left, n.Prefix)
		}
	}
	for _, p := range left {
		if !(wire.Assignment{LANs: lans}).Holds(p) && !slices.Contains(spare.TypedPrefixes(), p) {
			return fmt.Sprintf("the spare has no LAN for %s yet; give it the --lan, --guest-lan or --prefix that the old router had", p)
		}
	}
	switch {
	case old.Report.Uplink != nil && spare.HasReported() && spare.Report.Uplink == nil && len(old.Report.Remote.Kept.Of("uplink")) == 0:
		return "the old router was a gateway; give the spare --uplink"
	case old.Choices.Drained:
		return "the old router was drained, and so the spare is; `copse node undrain` puts it into service"
	}
	return ""
}

// inheritance returns the spare's LANs with the old router's networks, and those left over. Typed prefixes count as one more LAN.
// Each is dated just before the old router's copy, so the spare keeps it if that returns, whatever the store then knows.
func inheritance(old, spare *model.Router, now wire.Date) (lans, unused []wire.LAN) {
	typed := wire.LAN{Interface: "lan"}
	for _, p := range old.TypedPrefixes() {
		sameFamily := func(n wire.Network) bool { return n.Prefix.Addr().Is4() && p.Addr().Is4() }
		if p == p.Masked() && p.Bits() == wire.NetworkBits(p.Addr()) && !slices.ContainsFunc(typed.Networks, sameFamily) && !slices.Contains(spare.TypedPrefixes(), p) {
			typed.Networks = append(typed.Networks, wire.Network{Prefix: p, Since: now})
		}
	}
	held := wire.FitLANs(old.Assignment.LANs, old.WantedLANs())
	if len(typed.Networks) > 0 && !slices.ContainsFunc(held, func(lan wire.LAN) bool { return !lan.Guest }) && len(held) < wire.MaxLANs {
		held = append(held, typed)
	}
	for _, lan := range held {
		for i := range lan.Networks {
			lan.Networks[i].Since--
		}
	}
	wanted := held
	if spare.HasReported() {
		wanted = spare.Report.Assignment.LANs
	}
	lans, own := wire.FitLANs(held, wanted), wire.FitLANs(spare.Assignment.LANs, wanted)
	for i, lan := range lans {
		if len(lan.Networks) == 0 {
			lans[i] = own[i]
		}
	}
	return lans, model.Unused(held, lans)
}

func handOver(m *model.Mesh, old, spare *model.Router, now time.Time) {
	spare.Entry, old.Entry = m.Override(old).Name, ""
	date := model.DateAfter(max(old.Assignment.Revised, spare.Assignment.Revised), now)
	if lans := model.WithUnused(inheritance(old, spare, date)); len(lans) > 0 {
		spare.Assignment.LANs, spare.Assignment.Revised = lans, date
	}
	if name := cmp.Or(old.Report.Name, old.Assignment.Naming.Name); name != "" {
		m.Rename(spare, wire.Naming{Name: name, At: old.Assignment.Naming.At}, now)
		m.Rename(old, wire.Naming{Name: model.Distinguished(name, old.ID, m.Called)}, now)
	}
	choices := old.Choices
	choices.Revoked, choices.Pending, choices.Enrolled = false, false, store.Enrolment{}
	if spare.Choices = choices; choices.PinnedTo == spare.ID {
		spare.Choices.PinnedTo = 0
	}
	spare.Found, old.Found = old.Found, nil // its other settings are among the choices
	for _, r := range m.Routers {
		if r.Choices.PinnedTo == old.ID && r != spare {
			r.Choices.PinnedTo = spare.ID
			m.Touch(r.ID)
		}
	}
	replaced := slices.DeleteFunc(old.IDs(), func(id wire.NodeID) bool { return id == spare.ID })
	spare.Replaces, spare.Place = replaced[:min(len(replaced), maxReplaced)], cmp.Or(old.Report.Location, old.Place)
	spare.Profile, spare.FirstSeen = old.Profile, cmp.Or(old.FirstSeen, spare.FirstSeen)

	// What is left of one that is revoked.
	old.Assignment.LANs, old.Assignment.Revised, old.Replaces, old.Place = nil, date, nil, nil
	old.Choices = store.Choices{Revoked: old.Choices.Revoked, Pending: old.Choices.Pending, Enrolled: old.Choices.Enrolled}
	m.Touch(old.ID)
	m.Touch(spare.ID)
}
