package core

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

func planned() *wire.Report {
	return &wire.Report{
		Backbone: wire.Position{Root: 1, Parent: 2}, Forest: wire.Position{Root: 1, Parent: 2}, Tried: wire.PlanID{Number: 1},
		Links: []wire.Link{{Neighbour: 2, Cost: 1.05, Boot: 1, Quality: &wire.Quality{}}, {Neighbour: 3, Cost: 1, Quality: &wire.Quality{}}},
	}
}

func free(neighbour.Worth) bool { return true }

func TestOnlyNewsThatLastsIsReported(t *testing.T) {
	const never = 2 * time.Minute
	links := []protocol.LinkStatus{{Neighbour: 2, Parent: true, Sound: true}, {Neighbour: 3}}
	served, cutOff := protocol.Status{Proxy: 1, Links: links}, protocol.Status{}
	cases := map[string]struct {
		change func(*wire.Report)
		status protocol.Status
		after  time.Duration
	}{
		"nothing":                       {func(*wire.Report) {}, served, never},
		"a problem":                     {func(r *wire.Report) { r.Problems = []string{"x"} }, served, 0},
		"a new link":                    {func(r *wire.Report) { r.Links = append(r.Links, wire.Link{Neighbour: 9, Cost: 1}) }, served, reportGap},
		"a lost link":                   {func(r *wire.Report) { r.Links = r.Links[1:] }, served, fadeWait},
		"a parent that is not planned":  {func(r *wire.Report) { r.Forest.Parent = 3 }, served, detourWait},
		"a role that others gave it":    {func(r *wire.Report) { r.Role = wire.RoleRelay }, served, detourWait},
		"a new root that serves":        {func(r *wire.Report) { r.Backbone.Root = 3 }, protocol.Status{Proxy: 3}, 0},
		"a root of a part that is lost": {func(r *wire.Report) { r.Backbone.Root, r.Links = 3, r.Links[1:] }, cutOff, fadeWait},
		"a new root, at a portal":       {func(r *wire.Report) { r.Backbone.Root, r.Portal = 3, true }, cutOff, 0},
		"a cost that has doubled":       {func(r *wire.Report) { r.Links[0].Cost = 3 }, served, leapInterval},
		"a cost that has drifted":       {func(r *wire.Report) { r.Links[0].Cost = 1.5 }, served, driftInterval},
		"a faint spare link's noise":    {func(r *wire.Report) { r.Links[1].Cost = 1.9 }, served, never},
		"a spare neighbour's restart":   {func(r *wire.Report) { r.Links[1].Boot = 7 }, served, never},
		"a parent's restart":            {func(r *wire.Report) { r.Links[0].Boot = 7 }, served, 0},
		"an old link's lucky minute":    {func(r *wire.Report) { r.Links[0].Cost = 1 }, served, never},
	}
	for name, c := range cases {
		n := news{last: *planned(), sentAt: time.Hour}
		var after time.Duration
		for ; after < never; after += reportGap {
			next := planned()
			c.change(next)
			if due, _ := n.take(time.Hour+after, next, c.status, free); due {
				break
			}
		}
		if after != c.after {
			t.Errorf("%s is reported after %v, not %v", name, after, c.after)
		}
	}
}

func TestARunOfNewLinksTakesFewReports(t *testing.T) {
	var (
		n       news
		links   []wire.Link
		reports int
	)
	for now := time.Second; now < 10*time.Second; now += reportGap {
		if len(links) < 30 {
			links = append(links, wire.Link{Neighbour: wire.NodeID(len(links) + 1), Cost: 1}, wire.Link{Neighbour: wire.NodeID(len(links) + 2), Cost: 1})
		}
		if due, _ := n.take(now, &wire.Report{Links: slices.Clone(links)}, protocol.Status{}, free); due {
			reports++
		}
	}
	if reports != 1 || len(n.last.Links) != len(links) {
		t.Errorf("%d reports told of %d links", reports, len(n.last.Links))
	}
}

func TestAReportWaitsForTheBudgetAndIsNotForgotten(t *testing.T) {
	n := news{last: *planned(), sentAt: time.Hour}
	for _, room := range []bool{false, false, true} {
		next := planned()
		next.Clients.In = 5
		if due, _ := n.take(2*time.Hour, next, protocol.Status{}, func(neighbour.Worth) bool { return room }); due != room {
			t.Errorf("with room %v, due is %v", room, due)
		}
	}
}

func TestEachLostLinkHasItsOwnTimeToReturn(t *testing.T) {
	n, now := news{last: *planned()}, time.Hour
	for turn := range 20 {
		next := planned()
		next.Links, next.Problems = slices.Delete(next.Links, turn%2, turn%2+1), []string{strconv.Itoa(turn)}
		if due, _ := n.take(now, next, protocol.Status{}, free); !due || len(next.Links) != 2 {
			t.Fatalf("turn %d: due %v, with %v", turn, due, next.Links)
		}
		now += fadeWait * 2 / 3
	}
}

func TestAPlaceIsReportedSoonAfterAPlanOrADetour(t *testing.T) {
	for name, n := range map[string]news{"plan": {plannedAt: time.Hour}, "detour": {astray: true}} {
		next := planned()
		n.last, n.sentAt, next.Role = *planned(), time.Hour, wire.RoleRelay
		if due, wake := n.take(time.Hour, next, protocol.Status{}, free); due || wake != time.Hour+fadeWait {
			t.Errorf("after a %s: due %v, at %v", name, due, wake-time.Hour)
		}
	}
}

func TestTheFirstReportWaitsForNeighboursAndTheLine(t *testing.T) {
	const never = time.Hour
	for _, c := range []struct{ linkAt, lineAt, want time.Duration }{
		{2 * reportGap, 0, 3 * reportGap}, {0, 5 * reportGap, 5 * reportGap}, {never, 0, firstLook}, {0, never, firstLook},
	} {
		var n news
		var now time.Duration
		for ; ; now += reportGap {
			next := &wire.Report{Name: "a", Uplink: &wire.Uplink{Up: now >= c.lineAt}}
			if now >= c.linkAt {
				next.Links = planned().Links
			}
			if due, _ := n.take(now, next, protocol.Status{}, free); due {
				break
			}
		}
		if now != c.want {
			t.Errorf("with links at %v and a line at %v, it reports at %v, not %v", c.linkAt, c.lineAt, now, c.want)
		}
	}
}
