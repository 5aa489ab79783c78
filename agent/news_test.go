package agent

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

func planned() *wire.Report {
	return &wire.Report{
		Backbone: wire.Position{Root: 1, Parent: 2}, Forest: wire.Position{Root: 1, Parent: 2}, Tried: wire.PlanID{Number: 1},
		Links: []wire.Link{{Neighbour: 2, Cost: 1.05}, {Neighbour: 3, Cost: 1}},
	}
}

func TestOnlyNewsThatLastsIsReported(t *testing.T) {
	const never = 2 * time.Minute
	served, cutOff := protocol.Status{Relay: 1}, protocol.Status{}
	cases := map[string]struct {
		change func(*wire.Report)
		status protocol.Status
		after  time.Duration
	}{
		"nothing":                       {func(*wire.Report) {}, served, never},
		"a problem":                     {func(r *wire.Report) { r.Problems = []string{"x"} }, served, 0},
		"a new link":                    {func(r *wire.Report) { r.Links = append(r.Links, wire.Link{Neighbour: 9, Cost: 1}) }, served, 0},
		"a lost link":                   {func(r *wire.Report) { r.Links = r.Links[1:] }, served, fadeWait},
		"a parent that is not planned":  {func(r *wire.Report) { r.Forest.Parent = 3 }, served, detourWait},
		"a role that others gave it":    {func(r *wire.Report) { r.Role = wire.RoleBridge }, served, detourWait},
		"a new root that serves":        {func(r *wire.Report) { r.Backbone.Root = 3 }, protocol.Status{Relay: 3}, 0},
		"a root of a part that is lost": {func(r *wire.Report) { r.Backbone.Root, r.Links = 3, r.Links[1:] }, cutOff, fadeWait},
		"a new root, at a portal":       {func(r *wire.Report) { r.Backbone.Root, r.Portal = 3, true }, cutOff, 0},
		"a cost that has doubled":       {func(r *wire.Report) { r.Links[0].Cost = 3 }, served, leapInterval},
		"a cost that has drifted":       {func(r *wire.Report) { r.Links[0].Cost = 1.5 }, served, driftInterval},
		"an old link's lucky minute":    {func(r *wire.Report) { r.Links[0].Cost = 1 }, served, never},
	}
	for name, c := range cases {
		n := news{last: *planned(), sentAt: time.Hour}
		var after time.Duration
		for ; after < never; after += reportGap {
			next := planned()
			c.change(next)
			if due, _ := n.take(time.Hour+after, next, c.status); due {
				break
			}
		}
		if after != c.after {
			t.Errorf("%s is reported after %v, not %v", name, after, c.after)
		}
	}
}

func TestACostLearnedEarlyIsCorrected(t *testing.T) {
	var n news
	n.take(time.Second, &wire.Report{Links: []wire.Link{{Neighbour: 2, Cost: 1.05}}}, protocol.Status{})
	if due, _ := n.take(time.Second+driftInterval, &wire.Report{Links: []wire.Link{{Neighbour: 2, Cost: 1}}}, protocol.Status{}); !due {
		t.Error("a link that has turned out perfect is no news")
	}
}

func TestEachLostLinkHasItsOwnTimeToReturn(t *testing.T) {
	n, now := news{last: *planned()}, time.Hour
	for turn := range 20 {
		next := planned()
		next.Links, next.Problems = slices.Delete(next.Links, turn%2, turn%2+1), []string{strconv.Itoa(turn)}
		if due, _ := n.take(now, next, protocol.Status{}); !due || len(next.Links) != 2 {
			t.Fatalf("turn %d: due %v, with %v", turn, due, next.Links)
		}
		now += fadeWait * 2 / 3
	}
}

func TestAPlaceIsReportedSoonAfterAPlanOrADetour(t *testing.T) {
	for name, n := range map[string]news{"plan": {plannedAt: time.Hour}, "detour": {astray: true}} {
		next := planned()
		n.last, n.sentAt, next.Role = *planned(), time.Hour, wire.RoleBridge
		if due, wake := n.take(time.Hour, next, protocol.Status{}); due || wake != time.Hour+fadeWait {
			t.Errorf("after a %s: due %v, at %v", name, due, wake-time.Hour)
		}
	}
}
