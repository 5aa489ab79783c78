package diagnose

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/wire"
)

// addClashes reports what two routers share but should not. Only keys identify routers, so none are merged.
func (p *problemList) addClashes(routers []*model.Router, ranges []netip.Prefix) {
	var names groups[string]
	var macs groups[[6]byte]
	var claims []claim
	for _, r := range routers {
		names.add(r.Report.Name, r)
		for _, i := range r.Report.Interfaces {
			if i.MAC != ([6]byte{}) {
				macs.add(i.MAC, r)
			}
		}
		for _, prefix := range r.Report.Prefixes {
			if wire.Within(ranges, prefix) {
				claims = append(claims, claim{prefix.Masked(), r, true})
			} else {
				p.add([]*model.Router{r}, "%s announces %s, which is outside the mesh's ranges and is refused", r.Name(), prefix)
			}
		}
		for _, network := range r.Report.Networks {
			claims = append(claims, claim{network.Masked(), r, false})
		}
	}
	for _, name := range names.shared {
		same := names.members[name]
		p.add(same, "%s have the same name, %s", model.List(same, func(r *model.Router) string { return string(r.Label) }), same[0].Name())
	}
	for _, mac := range macs.shared {
		p.add(macs.members[mac], "%s have the same MAC address, %s", model.Names(macs.members[mac]), net.HardwareAddr(mac[:]))
	}
	p.addOverlaps(claims)
}

// groups collects the routers that have a key, and the keys that more than one has.
type groups[K comparable] struct {
	members map[K][]*model.Router
	shared  []K
}

func (g *groups[K]) add(key K, r *model.Router) {
	members := g.members[key]
	switch {
	case g.members == nil:
		g.members = map[K][]*model.Router{}
	case len(members) > 0 && members[len(members)-1] == r:
		return
	case len(members) == 1:
		g.shared = append(g.shared, key)
	}
	g.members[key] = append(members, r)
}

// claim is a prefix that a router announces, or is merely connected to.
type claim struct {
	prefix    netip.Prefix
	router    *model.Router
	announced bool
}

// addOverlaps reports each outermost prefix within which two routers have claims, at least one of them announced.
func (p *problemList) addOverlaps(claims []claim) {
	slices.SortStableFunc(claims, func(a, b claim) int {
		return cmp.Or(a.prefix.Addr().Compare(b.prefix.Addr()), a.prefix.Bits()-b.prefix.Bits())
	})
	for len(claims) > 0 {
		outer, end := claims[0], 1
		for end < len(claims) && outer.prefix.Contains(claims[end].prefix.Addr()) {
			end++
		}
		var routers []*model.Router
		var how map[*model.Router]string
		for _, c := range claims[1:end] {
			if c.router != outer.router && (c.announced || outer.announced) && how[c.router] == "" {
				if how == nil {
					routers, how = []*model.Router{outer.router}, map[*model.Router]string{outer.router: outer.String()}
				}
				routers, how[c.router] = append(routers, c.router), c.String()
			}
		}
		if routers == nil {
			end = 1 // claims inside it may still clash with each other
			for end < len(claims) && claims[end].prefix == outer.prefix && claims[end].announced == outer.announced {
				end++
			}
		} else {
			p.add(routers, "the addresses of %s overlap", model.List(routers, func(r *model.Router) string { return how[r] }))
		}
		claims = claims[end:]
	}
}

func (c claim) String() string {
	if c.announced {
		return fmt.Sprintf("%s (%s)", c.router.Name(), c.prefix)
	}
	return fmt.Sprintf("%s (connected to %s)", c.router.Name(), c.prefix)
}
