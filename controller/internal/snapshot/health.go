package snapshot

import (
	"fmt"
	"slices"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/observe"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// census counts the routers in each state that a headline may name.
type census struct{ forwarding, heard, stranded, offline, outOfReach, offPlan int }

func takeCensus(m *model.Mesh) (c census) {
	add := func(count *int, applies bool) {
		if applies {
			*count++
		}
	}
	for _, r := range m.Routers {
		missed := !r.Online && r.HasReported() && r.Admitted() && !r.Choices.Drained
		add(&c.forwarding, r.Online && !r.Report.Observing)
		add(&c.heard, !r.FirstHeard.IsZero())
		add(&c.stranded, !r.Stranded.IsZero())
		add(&c.offline, missed && !r.OutOfReach)
		add(&c.outOfReach, missed && r.OutOfReach)
		add(&c.offPlan, r.Online && r.Share != nil && !r.FirstHeard.IsZero() && !r.InSync())
	}
	return c
}

// health names the worst that is so.
func health(m *model.Mesh, status *api.Status) api.Health {
	say := func(level api.Level, format string, args ...any) api.Health {
		return api.Health{Level: level, Headline: fmt.Sprintf(format, args...)}
	}
	switch c := takeCensus(m); {
	case !slices.ContainsFunc(m.Routers, (*model.Router).HasReported):
		return say(api.LevelUnknown, "no routers")
	case c.heard == 0 && status.Online() > 0:
		return say(api.LevelUnknown, "waiting for reports")
	case status.Online() == 0 && c.offline+c.outOfReach > 0:
		return say(api.LevelAlarm, "no router in reach")
	case c.stranded > 0 && c.stranded == c.forwarding && !onlyCutFromGateways(status):
		return say(api.LevelAlarm, "no Internet")
	case c.stranded == 1:
		return say(api.LevelAlarm, "1 router has no gateway")
	case c.stranded > 0:
		return say(api.LevelAlarm, "%d routers have no gateway", c.stranded)
	case c.offline > 0 && c.outOfReach > 0:
		return say(api.LevelAlarm, "%s offline, %d out of reach", count(c.offline, "router"), c.outOfReach)
	case c.outOfReach > 0:
		return say(api.LevelAlarm, "%s out of reach", count(c.outOfReach, "router"))
	case c.offline > 0:
		return say(api.LevelAlarm, "%s offline", count(c.offline, "router"))
	case c.offPlan > 0:
		return say(api.LevelWarning, "%s off plan", count(c.offPlan, "router"))
	case !status.Settled && status.Online() > 0:
		return say(api.LevelWarning, "planning")
	case len(status.Problems) > 0:
		return say(api.LevelWarning, "%s", count(len(status.Problems), "problem"))
	case status.Online() == 0:
		return say(api.LevelUnknown, "no routers")
	case m.Mode == wire.ModeRoute && len(status.Gateways) == 0 && c.forwarding > 0:
		return say(api.LevelWarning, "no Internet, as no router is a gateway")
	}
	return say(api.LevelGood, "settled")
}

// onlyCutFromGateways reports that no uplink is known to have failed, and that routers out of reach may have the Internet.
func onlyCutFromGateways(status *api.Status) bool {
	return !slices.ContainsFunc(status.Gateways, func(g api.Gateway) bool { return g.State == api.GatewayDown }) &&
		slices.ContainsFunc(status.Nodes, func(n api.Node) bool { return n.OutOfReach && n.Gateway.Last == n.ID })
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func cuts(m *model.Mesh) []api.Cut {
	described := []api.Cut{}
	for _, c := range observe.Cuts(m) {
		d := api.Cut{Text: c.String(), Since: c.Since(), Links: []api.LinkRef{}}
		if c.Failed != nil {
			d.Router = api.NodeID(c.Failed.Label)
		}
		for _, r := range c.Routers {
			d.Nodes = append(d.Nodes, api.NodeID(r.Label))
		}
		for _, e := range c.Edges {
			ref := api.LinkRef{From: end(m, e.Outside.ID, ""), To: end(m, e.Inside.ID, e.View.Interface)}
			if e.Link != nil {
				ref.ID, ref.From.Interface = api.LinkID(e.Link.Label), e.Link.End(e.Outside).Interface
			}
			d.Links = append(d.Links, ref)
		}
		described = append(described, d)
	}
	return described
}

// whyAway explains a router that is not online.
func whyAway(m *model.Mesh, r *model.Router) string {
	for _, c := range observe.Cuts(m) {
		if slices.Contains(c.Routers, r) {
			return c.String()
		}
	}
	return r.Name() + " is offline"
}
