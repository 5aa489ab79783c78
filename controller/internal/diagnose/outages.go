package diagnose

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/observe"
	"github.com/copse-mesh/copse/internal/printable"
)

// strandedAfter is how long a router may lack a gateway before that is a problem. A repair takes less.
const strandedAfter = 10 * time.Second

// mostSpelt limits the gateways whose reasons one problem gives. The others keep their own.
const mostSpelt = 4

// outage is one failure, with all that follows from it.
type outage struct {
	cause, remedy string
	about         []*model.Router
	// stranded have no gateway because of it.
	stranded []*model.Router
	// due means that it is a problem even if it strands nobody.
	due bool
}

// part is online routers that usable links join.
type part struct {
	routers, stranded []*model.Router
}

// addOutages makes one problem of each cause that keeps routers from the mesh, or from the Internet.
// It returns the gateways whose failed uplinks it has told of.
func (p *problemList) addOutages(m *model.Mesh) (told map[*model.Router]bool) {
	parts, partOf := partsOf(m)
	cuts, splits := observe.Cuts(m), splitsOf(m, partOf)
	var outages []*outage
	for i := range cuts {
		outages = append(outages, cutOutage(m, &cuts[i]))
	}
	for _, links := range splits {
		outages = append(outages, splitOutage(m, links))
	}
	told = map[*model.Router]bool{}
	for _, part := range parts {
		if len(part.stranded) == 0 {
			continue
		}
		within := func(r *model.Router) bool { return partOf[r] == part }
		gateways := slices.DeleteFunc(slices.Clone(part.routers), func(r *model.Router) bool { return !m.IsGateway(r) })
		cut := slices.IndexFunc(cuts, func(c observe.Cut) bool { return c.Borders(within) && slices.ContainsFunc(c.Routers, m.IsGateway) })
		split := slices.IndexFunc(splits, func(links []*model.Link) bool { return slices.ContainsFunc(links[0].Routers(), within) })
		switch working := slices.ContainsFunc(gateways, func(r *model.Router) bool { return r.Gateway.Up }); {
		case !working && len(gateways) > 0:
			slices.SortFunc(gateways, model.Compare)
			whole := len(parts) == 1 && !slices.ContainsFunc(m.Routers, func(r *model.Router) bool { return r.OutOfReach })
			outages = append(outages, uplinkOutage(gateways, part, whole))
			for _, r := range gateways[:min(len(gateways), mostSpelt)] {
				told[r] = true
			}
		case !working && cut >= 0:
			outages[cut].stranded = append(outages[cut].stranded, part.stranded...)
		case !working && split >= 0:
			outages[len(cuts)+split].stranded = append(outages[len(cuts)+split].stranded, part.stranded...)
		default:
			outages = append(outages, &outage{cause: noGateway(part.stranded) + " in reach", about: part.stranded, due: true})
		}
	}
	for _, o := range outages {
		if len(o.stranded) > 0 {
			others := slices.DeleteFunc(slices.Clone(o.stranded), func(r *model.Router) bool { return slices.Contains(o.about, r) })
			p.add(slices.Concat(o.about, others), "%s; so %s", o.cause, noGateway(o.stranded))
		} else if o.due {
			p.add(o.about, "%s%s", o.cause, o.remedy)
		}
	}
	return told
}

func noGateway(routers []*model.Router) string {
	return model.Names(routers) + model.Verb(routers, " has", " have") + " no gateway"
}

func partsOf(m *model.Mesh) (parts []*part, partOf map[*model.Router]*part) {
	seen := m.NoneSeen()
	partOf = make(map[*model.Router]*part, len(m.Routers))
	for _, first := range m.Routers {
		if !first.Online || first.Report.Observing || seen.Has(first) {
			continue
		}
		p := &part{routers: first.Flood(seen)}
		for _, r := range p.routers {
			if partOf[r] = p; !r.Stranded.IsZero() && m.Now.Sub(r.Stranded) >= strandedAfter {
				p.stranded = append(p.stranded, r)
			}
		}
		slices.SortFunc(p.stranded, model.Compare)
		parts = append(parts, p)
	}
	return parts, partOf
}

// cutOutage is due after a hold-down, unless the operator has said that all its routers may be away.
func cutOutage(m *model.Mesh, c *observe.Cut) *outage {
	o := &outage{cause: c.String(), about: c.About()}
	o.due = slices.ContainsFunc(c.Routers, func(r *model.Router) bool {
		return !r.Choices.Drained && m.Now.Sub(cmp.Or(r.OnlineChanged, m.Started)) >= m.Settings.HoldDown
	})
	switch {
	case len(c.Routers) > 1:
	case c.Failed != nil:
		o.remedy = "; repair it, or drain or forget it"
	default:
		o.remedy = "; check it and its link, or drain or forget it"
	}
	return o
}

// splitsOf groups the broken links between parts that each still reach the controller, by the two parts.
func splitsOf(m *model.Mesh, partOf map[*model.Router]*part) (splits [][]*model.Link) {
	places := map[[2]*part]int{}
	for _, l := range m.Links {
		if !l.Broken(m.Now) {
			continue
		}
		a, b := partOf[l.A.Router], partOf[l.B.Router]
		if a == nil || b == nil || a == b {
			continue
		}
		i, found := places[[2]*part{a, b}]
		if !found {
			i, splits = len(splits), append(splits, nil)
			places[[2]*part{a, b}], places[[2]*part{b, a}] = i, i
		}
		splits[i] = append(splits[i], l)
	}
	return splits
}

func splitOutage(m *model.Mesh, links []*model.Link) *outage {
	o := &outage{due: true}
	var names []string
	for _, l := range links {
		names, o.about, o.due = append(names, l.Name()), append(o.about, l.Routers()...), o.due && m.Now.Sub(l.Lost) >= m.Settings.HoldDown
	}
	slices.Sort(names)
	slices.SortFunc(o.about, model.Compare)
	o.about, o.cause = slices.Compact(o.about), "the mesh is split, as "+model.Join(names)+model.Verb(links, " is", " are")+" down"
	return o
}

// aboutUplink picks those of a router's own problems that say why an uplink does not work.
func aboutUplink(text string) bool { return strings.HasPrefix(text, "uplink ") }

func uplinkOutage(gateways []*model.Router, part *part, whole bool) *outage {
	cause := "no Internet, as no uplink works"
	if !whole {
		cause = "no Internet for " + model.Names(part.stranded) + ", as no uplink in their reach works"
	}
	var reasons []string
	for _, r := range gateways[:min(len(gateways), mostSpelt)] {
		own := slices.DeleteFunc(slices.Clone(r.Report.Problems), func(text string) bool { return !aboutUplink(text) })
		reasons = append(reasons, r.Name()+": "+cmp.Or(printable.String(strings.Join(own, "; ")), "its uplink is down"))
	}
	return &outage{cause: cause + ". " + strings.Join(reasons, ". "), about: gateways, due: true}
}
