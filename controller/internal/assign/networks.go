package assign

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// draft is a router's LANs while they are reviewed.
type draft struct {
	*model.Router
	// Those that it no longer wants keep their networks while there is room, as a flag may return, or reach a spare late.
	lans, unused []wire.LAN
	// news completes the sentence "The router …".
	news []string
}

// claim is one network of a draft. It is given up by clearing its prefix.
type claim struct {
	*draft
	*wire.Network
}

func (c claim) giveUp(format string, args ...any) {
	c.news, c.Prefix = append(c.news, fmt.Sprintf("gives up %s, ", c.Prefix)+fmt.Sprintf(format, args...)), netip.Prefix{}
}

// compareClaims puts first the one that keeps a network: an admitted router's, and then the older.
func compareClaims(a, b claim) int {
	return cmp.Or(falseFirst(!a.Admitted(), !b.Admitted()), cmp.Compare(a.Since, b.Since), cmp.Compare(a.ID, b.ID))
}

func (a *Assigner) reviewNetworks(now time.Time) {
	m := a.mesh
	var drafts []*draft
	var claims []claim
	for _, r := range m.Routers {
		wanted := r.WantedLANs()
		if len(wanted)+len(r.Assignment.LANs) == 0 {
			continue
		}
		d := &draft{Router: r, lans: wire.FitLANs(r.Assignment.LANs, wanted)}
		d.unused = model.Unused(r.Assignment.LANs, d.lans)
		for _, lan := range slices.Concat(d.lans, d.unused) {
			for i, n := range lan.Networks {
				if claims = append(claims, claim{d, &lan.Networks[i]}); r.Admitted() {
					a.newest = max(a.newest, n.Since)
				}
			}
		}
		drafts = append(drafts, d)
	}
	if m.Shortages = nil; len(drafts) == 0 {
		return
	}
	// A store that is old may have a router holding what it has since given up, and nobody must move for that.
	unheard := slices.ContainsFunc(m.Routers, func(r *model.Router) bool { return r.Online && r.FirstHeard.IsZero() })
	if a.waiting = unheard && now.Sub(m.Started) < patience; a.waiting {
		return
	}
	used, awaited := usedSpace(m), unheard || len(m.Unreported) > 0
	slices.SortStableFunc(claims, compareClaims)
	a.settle(claims, used, now)
	for _, d := range drafts {
		for _, lans := range [...][]wire.LAN{d.lans, d.unused} {
			for i := range lans {
				lans[i].Networks = slices.DeleteFunc(lans[i].Networks, func(n wire.Network) bool { return !n.Prefix.IsValid() })
			}
		}
		switch {
		case !d.Admitted() || !d.Connected:
		case awaited && now.Sub(d.FirstHeard) < patience:
			a.waiting = a.waiting || a.lacks(d)
		default:
			a.supply(d, used, now)
		}
	}
	for _, d := range drafts {
		if len(m.Shortages) > 0 && len(d.unused) > 0 {
			d.unused, d.news, a.waiting = nil, append(d.news, "gives up the networks of the LANs that it no longer has"), true
		}
		a.adopt(d, now)
	}
}

// settle takes the claims, strongest first, and leaves each network to one.
func (a *Assigner) settle(claims []claim, used *space, now time.Time) {
	m := a.mesh
	var typed space
	for _, r := range m.Routers {
		for _, p := range r.TypedPrefixes() {
			if r.Admitted() && wire.Within(m.Ranges, p) {
				typed.add(p, r)
			}
		}
	}
	holders := make(map[netip.Prefix]*model.Router, len(claims))
	for _, c := range claims {
		rival, typist := typed.overlap(c.Prefix)
		switch holder := holders[c.Prefix]; {
		case !wire.Within(m.Ranges, c.Prefix):
			c.giveUp("which is outside the mesh's ranges")
		case holder != nil:
			c.giveUp("which %s had first", holder.Name())
		case typist == nil:
		case rival.Bits() >= c.Prefix.Bits():
			c.giveUp("as %s has --prefix %s", typist.Name(), rival)
		default:
			// It still works inside a wider prefix, so it moves only if there is room. One slip must not take every router's network.
			if free := used.take(a.alternatives(c.Prefix), c.Router, ""); free.IsValid() {
				c.giveUp("as %s has --prefix %s, and is given %s", typist.Name(), rival, free)
				*c.Network = wire.Network{Prefix: free, Since: a.date(now)}
			}
		}
		holders[c.Prefix] = c.Router
	}
}

// needs lists, for each network that a LAN should have, the ranges that may supply it: all of IPv4 together, and each of IPv6.
func (a *Assigner) needs() (needs [][]netip.Prefix) {
	var v4 []netip.Prefix
	for _, span := range a.mesh.Ranges {
		if span.Addr().Is4() {
			v4 = append(v4, span)
		} else if span.Bits() <= wire.NetworkBits(span.Addr()) {
			needs = append(needs, []netip.Prefix{span})
		}
	}
	if len(v4) > 0 {
		needs = slices.Insert(needs, 0, v4)
	}
	return needs
}

// alternatives returns the ranges that may supply a network in place of one that is in a range.
func (a *Assigner) alternatives(network netip.Prefix) []netip.Prefix {
	needs := a.needs()
	return needs[slices.IndexFunc(needs, func(spans []netip.Prefix) bool { return wire.Within(spans, network) })]
}

func has(lan wire.LAN, spans []netip.Prefix) bool {
	return slices.ContainsFunc(lan.Networks, func(n wire.Network) bool { return wire.Within(spans, n.Prefix) })
}

func (a *Assigner) lacks(d *draft) bool {
	return slices.ContainsFunc(a.needs(), func(spans []netip.Prefix) bool {
		return slices.ContainsFunc(d.lans, func(lan wire.LAN) bool { return !has(lan, spans) })
	})
}

// supply gives each LAN the networks that it lacks, as far as there are any, and the router can announce them.
func (a *Assigner) supply(d *draft, used *space, now time.Time) {
	room := wire.MaxPrefixes - len(d.TypedPrefixes())
	for _, lan := range d.lans {
		room -= len(lan.Networks)
	}
	for _, spans := range a.needs() {
		for i := range d.lans {
			lan := &d.lans[i]
			if has(*lan, spans) {
				continue
			}
			shortage := model.Shortage{Router: d.ID, Ranges: spans}
			if room <= 0 {
				shortage.Ranges = nil
			} else if free := used.take(spans, d.Router, lan.Interface); free.IsValid() {
				lan.Networks, room = append(lan.Networks, wire.Network{Prefix: free, Since: a.date(now)}), room-1
				d.news = append(d.news, fmt.Sprintf("is given %s for %s", free, printable.String(lan.Interface)))
				continue
			}
			a.mesh.Shortages = append(a.mesh.Shortages, shortage)
		}
	}
}

// adopt puts a draft into force, if it differs.
func (a *Assigner) adopt(d *draft, now time.Time) {
	was, lans := d.Assignment, model.WithUnused(d.lans, d.unused)
	if wire.SameLANs(was.LANs, lans) || was.Revised == 0 && len(d.news) == 0 {
		return
	}
	d.Assignment.LANs, d.Assignment.Revised = lans, model.DateAfter(was.Revised, now)
	if a.mesh.Touch(d.ID); len(d.news) > 0 {
		a.record(d.Router, now, "%s %s", d.Name(), strings.Join(d.news, "; and "))
	}
}
