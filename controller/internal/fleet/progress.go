package fleet

import (
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// withdrawalShown is how long a withdrawal is a problem, unless another order comes first.
const withdrawalShown = time.Hour

// Settings describes every router that is not revoked.
func Settings(m *model.Mesh) *api.Settings {
	all := &api.Settings{Rollout: describeRollout(m), Routers: []api.RouterSettings{}}
	for _, r := range m.ByName() {
		if r.Choices.Revoked {
			continue
		}
		described := api.RouterSettings{
			ID: api.NodeID(r.Label), Name: r.Name(), State: stateOf(m, r), Withdrawal: own(r).Withdrawal,
			Kept: Words(r.Report.Remote.Kept), Wanted: Words(wanted(m, r)), Own: Words(own(r).Wanted),
		}
		if described.State == api.SettingsFailed {
			described.Failure = r.Trial.Failure
		}
		all.Routers = append(all.Routers, described)
	}
	return all
}

// Progress is nil while every router has what is set for it.
func Progress(m *model.Mesh) *api.Rollout {
	if !m.Meta.Fleet.Open() && !slices.ContainsFunc(m.Routers, func(r *model.Router) bool { return !r.Choices.Revoked && !caughtUp(m, r) }) {
		return nil
	}
	return new(describeRollout(m))
}

// Words is never nil.
func Words(settings wire.Settings) []string {
	words := make([]string, len(settings))
	for i, s := range settings {
		words[i] = string(s)
	}
	return words
}

func stateOf(m *model.Mesh, r *model.Router) api.SettingsState {
	switch {
	case r.Trial.Open:
		return api.SettingsTrying
	case caughtUp(m, r):
		return api.SettingsKept
	case r.HasReported() && !r.Can(wire.AbleToTakeSettings):
		return api.SettingsUnable
	case r.Report.Remote.Refused:
		return api.SettingsRefuses
	case failed(m, r):
		return api.SettingsFailed
	case !r.Online || !r.Admitted():
		return api.SettingsAway
	}
	return api.SettingsQueued
}

type census struct {
	routers     map[api.SettingsState][]*model.Router
	kept, total int
	text        string
}

func tally(m *model.Mesh) census {
	c := census{routers: map[api.SettingsState][]*model.Router{}}
	for _, r := range m.Routers {
		if state := stateOf(m, r); !r.Choices.Revoked {
			c.routers[state], c.total = append(c.routers[state], r), c.total+1
		}
	}
	c.kept = len(c.routers[api.SettingsKept])
	c.text = fmt.Sprintf("%d of %d routers have their settings", c.kept, c.total)
	for _, part := range []struct {
		state api.SettingsState
		words string
	}{
		{api.SettingsTrying, "on trial at"}, {api.SettingsFailed, "failed at"}, {api.SettingsAway, "to follow on their return:"},
		{api.SettingsRefuses, "refused by the owner of"}, {api.SettingsUnable, "too old to follow:"},
	} {
		if routers := c.routers[part.state]; len(routers) > 0 {
			c.text += "; " + part.words + " " + model.Names(routers)
		}
	}
	return c
}

func describeRollout(m *model.Mesh) api.Rollout {
	fleet, c := m.Meta.Fleet, tally(m)
	out := api.Rollout{Settings: Words(fleet.Wanted), State: api.RolloutDone, Kept: c.kept, Total: c.total, Text: c.text}
	busy := len(c.routers[api.SettingsTrying])+len(c.routers[api.SettingsQueued]) > 0
	switch overdue := slices.ContainsFunc(m.Routers, func(r *model.Router) bool { return r.Trial.Overdue }); {
	case fleet.Withdrawal != "":
		out.State = api.RolloutWithdrawn
	case fleet.Open() && (overdue || !busy):
		out.State = api.RolloutWaiting
	case fleet.Open() || busy:
		out.State = api.RolloutRunning
	}
	if fleet.Open() {
		out.Text = "rolling out " + describe(fleet.Proven, fleet.Wanted) + ": " + out.Text
	}
	if fleet.Withdrawal != "" {
		out.Text = fleet.Withdrawal + "; " + out.Text
	}
	return out
}

// Problems are what the operator should know of, or has to settle.
func Problems(m *model.Mesh) (problems []api.Problem) {
	add := func(about []*model.Router, format string, args ...any) {
		problems = append(problems, api.Problem{Text: fmt.Sprintf(format, args...), Nodes: model.IDs(about)})
	}
	addWithdrawal := func(ordered store.Ordered, about ...*model.Router) {
		if ordered.Withdrawal != "" && m.Now.Sub(ordered.WithdrawnAt) < withdrawalShown {
			add(about, "%s", ordered.Withdrawal)
		}
	}
	addWithdrawal(m.Meta.Fleet)
	for _, r := range m.Routers {
		switch addWithdrawal(own(r), r); {
		case r.Trial.Overdue:
			add([]*model.Router{r}, "the roll-out waits, as %s has been silent since it tried %s; to go on without it, drain it or give the order again",
				r.Name(), describe(r.Report.Remote.Kept, r.Trial.Settings))
		case r.Trial.Failure != "" && stateOf(m, r) == api.SettingsFailed:
			add([]*model.Router{r}, "%s does without %s: %s; set other values for it, or give the order again",
				r.Name(), describe(r.Report.Remote.Kept, r.Trial.Settings), r.Trial.Failure)
		}
	}
	return problems
}
