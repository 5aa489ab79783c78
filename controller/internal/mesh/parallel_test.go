package mesh_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

// plug adds a link beside the one on mesh0.
func (w *world) plug(a, onA, b, onB string, cost float64) {
	x, y := w.get(a), w.get(b)
	x.others, y.others = append(x.others, view{y, onA, onB, cost}), append(y.others, view{x, onB, onA, cost})
}

// pairOfRouters joins the gateway g to a by a radio of cost 2 and by a cable. The named routers run this release.
func pairOfRouters(t *testing.T, upgraded string) *world {
	g := &topology.Graph{Nodes: []topology.Node{{ID: "g", Gateway: true}, {ID: "a"}}, Links: []topology.Link{{Source: "g", Target: "a", Cost: 2}}}
	w := newWorld(t, g, func(w *world) {
		w.plug("g", "lan1", "a", "eth0", 1)
		for name, cable := range map[string]string{"g": "lan1", "a": "eth0"} {
			r := w.get(name)
			if r.Interfaces = []wire.Interface{{Name: "mesh0"}, {Name: cable}}; strings.Contains(upgraded, name) {
				r.Abilities = wire.AllAbilities()
			}
		}
	})
	w.settle(time.Minute)
	return w
}

func (w *world) wantLinks(want string) []api.LinkSummary {
	w.Helper()
	links := w.view().Links(nil)
	var got []string
	for _, l := range links {
		got = append(got, fmt.Sprint(l.From.Interface, "-", l.To.Interface, " ", l.State, map[bool]string{true: " in use"}[l.Forest]))
	}
	if strings.Join(got, ", ") != want {
		w.Fatalf("the links are %q, want %q\n%s", got, want, w.journal())
	}
	return links
}

func TestACableAndARadioAreToldApart(t *testing.T) {
	for _, upgraded := range []string{"g a", "g", "a", ""} {
		t.Run("new: "+upgraded, func(t *testing.T) {
			w := pairOfRouters(t, upgraded)
			a, g := w.get("a"), w.get("g")
			links := w.wantLinks("mesh0-mesh0 up, eth0-lan1 up in use")
			radio, cable := links[0].ID, links[1].ID
			wantUse := func(link api.LinkID, onA, onG string) {
				t.Helper()
				up, down := w.wantPath("a", "", "g", "").Hops[0], w.wantPath("g", "a", "a", "").Hops[0]
				if up.ID != link || up.From.Interface != onA || down.ID != link || down.From.Interface != onG {
					t.Errorf("the paths are %+v and %+v, want the link %s", up, down, link)
				}
				own := a.Links[slices.IndexFunc(a.Links, func(l wire.Link) bool { return l.Interface == onA })].ID
				if shown := w.node("a").Forest; cmp.Or(a.plan.Forest.Link, own) != own || shown.ActualLink != link || cmp.Or(shown.PlannedLink, link) != link {
					t.Errorf("a was sent the link %s, want %s; the status has %+v", a.plan.Forest.Link, own, shown)
				}
			}
			wantUse(cable, "eth0", "lan1")
			first := w.view().Plan()

			a.others, g.others = nil, nil
			w.settle(2 * time.Second)
			w.wantLinks("eth0-lan1 down, mesh0-mesh0 up in use")
			wantUse(radio, "mesh0", "mesh0")
			events := slices.DeleteFunc(w.view().Events().Find(journal.Filter{}, 20), func(e api.Event) bool { return e.Kind != api.EventLink })
			if len(events) != 1 || events[0].Link != cable || events[0].Text != "the link between a (eth0) and g (lan1) is down" {
				t.Errorf("the events are %v", events)
			}
			if kept, err := w.view().EarlierPlan(first.Number); err != nil || kept.Nodes[0].Forest.Link != first.Nodes[0].Forest.Link {
				t.Errorf("plan %d was %+v, and is kept as %+v, with %v", first.Number, first, kept, err)
			}

			w.plug("g", "lan1", "a", "eth0", 1)
			w.run(2 * time.Minute)
			wantUse(cable, "eth0", "lan1")
			last := w.status().Plan
			w.restart()
			if w.settle(time.Minute).Plan != last {
				t.Errorf("a restart changed the plan:\n%s", w.journal())
			}
			wantUse(cable, "eth0", "lan1")
		})
	}
}

func TestAPlanDoesNotTieARouterToTheRadioWhileItsCableRecovers(t *testing.T) {
	w := pairOfRouters(t, "g a")
	a, g := w.get("a"), w.get("g")
	a.others, g.others = nil, nil
	w.settle(2 * time.Second)
	w.plug("g", "lan1", "a", "eth0", 5)
	w.run(time.Minute)
	if a.plan.Forest.Link != 0 || a.plan.Backbone.Link != 0 {
		t.Errorf("the plan is %+v:\n%s", a.plan, w.journal())
	}
}

func TestEndsThatReportDifferentLinksAreNotPaired(t *testing.T) {
	for upgraded, atFirst := range map[string]string{"g a": "mesh0-mesh0 unconfirmed, eth0-lan1 unconfirmed", "": "mesh0-lan1 up in use"} {
		w := pairOfRouters(t, upgraded)
		for name, kept := range map[string]string{"a": "mesh0", "g": "lan1"} {
			report := w.get(name).Report
			report.Links = slices.DeleteFunc(slices.Clone(report.Links), func(l wire.Link) bool { return l.Interface != kept })
			w.mesh.Receive(w.get(name).id(), &report, w.now)
			w.get(name).reported = nil
		}
		if upgraded == "" {
			atFirst = "eth0-lan1 down, mesh0-mesh0 down, " + atFirst // released agents give no means to know better
		}
		w.wantLinks(atFirst)
		w.run(2 * time.Minute)
		w.wantLinks("mesh0-mesh0 up, eth0-lan1 up in use")
	}
}

func TestAnUpgradeKeepsLinksAndPlans(t *testing.T) {
	w := valley(t)
	before, sent := w.view().Links(nil), w.sent
	for _, r := range w.routers {
		r.Abilities = wire.AbleToIdentifyLinks
		w.run(30 * time.Second)
	}
	w.run(2 * time.Minute)
	if after := w.view().Links(nil); !slices.EqualFunc(before, after, func(a, b api.LinkSummary) bool { return a.ID == b.ID }) || w.sent != sent {
		t.Errorf("the links went from %v to %v, and %d shares were sent:\n%s", before, after, w.sent-sent, w.journal())
	}
}

func TestEachLinkHasItsMedium(t *testing.T) {
	ethernet, triangle := wire.Interface{Name: "mesh0", Speed: 1000}, [][2]string{{"g", "a"}, {"a", "b"}, {"b", "g"}}
	for name, c := range map[string]struct {
		port  wire.Interface
		links [][2]string
		cost  float64
		want  string
	}{
		"a switch":                     {ethernet, triangle, 1, "wired  1000"},
		"a cable":                      {ethernet, triangle[:1], 1, "wired  1000"},
		"a tunnel":                     {wire.Interface{Name: "mesh0"}, triangle[:1], 1, "wired  0"},
		"ports that lose frames":       {ethernet, triangle, 1.3, "  0"},
		"ports that do not all hear":   {ethernet, triangle[:2], 1, "  0"},
		"interfaces of no known speed": {wire.Interface{Name: "mesh0"}, triangle, 1, "  0"},
		"radios":                       {wire.Interface{Name: "mesh0", Frequency: 2412}, triangle[:1], 1, "wifi 2412 0"},
	} {
		w := newWorld(t, &topology.Graph{Nodes: []topology.Node{{ID: "g", Gateway: true}, {ID: "a"}, {ID: "b"}}}, modern, func(w *world) {
			for _, ends := range c.links {
				w.link(ends[0], ends[1], c.cost)
			}
			for _, r := range w.routers {
				r.Interfaces = []wire.Interface{c.port}
			}
		})
		w.step(tick)
		links := w.view().Topology().Links
		if len(links) != len(c.links) || slices.ContainsFunc(links, func(l topology.Link) bool { return fmt.Sprint(l.Type, " ", l.Channel, " ", l.Rate) != c.want }) {
			t.Errorf("%s gave %+v, want %q", name, links, c.want)
		}
	}
}

// A relay that receives and sends on one channel halves its rate.
func TestThroughputPutsARelaysTwoHopsOnDifferentChannels(t *testing.T) {
	w := newWorld(t, &topology.Graph{Nodes: []topology.Node{{ID: "g", Gateway: true}, {ID: "a"}, {ID: "b"}}}, modern, func(w *world) {
		w.link("g", "a", 1)
		w.link("a", "b", 1)
		w.plug("a", "mesh1", "b", "mesh1", 1.2)
		for _, r := range w.routers {
			r.Interfaces = []wire.Interface{{Name: "mesh0", Frequency: 2412}, {Name: "mesh1", Frequency: 5180}}
		}
	})
	w.settle(time.Minute)
	idle := w.wantPath("b", "", "a g", "").Hops[0].From.Interface
	w.get("b").Clients = wire.Traffic{In: 8}
	w.run(time.Minute)
	if busy := w.wantPath("b", "", "a g", "").Hops[0].From.Interface; idle != "mesh0" || busy != "mesh1" {
		t.Errorf("b uses %s when idle, and %s when busy:\n%s", idle, busy, w.journal())
	}
}
