package api

import (
	"context"
	"encoding/json"
	"net/http"
)

// EventSettings is the kind of the events of a roll-out.
const EventSettings EventKind = "settings"

// The actions that take a [SettingsOrder].
const (
	Set   Action = "set"
	Unset Action = "unset"
)

// SettingsOrder is for one router, by id or name, or for all: those that join later too.
type SettingsOrder struct {
	Node string `json:"node,omitempty"`
	All  bool   `json:"all,omitempty"`
	// Settings are FLAG=VALUE, with one for each value of a list. For [Unset] they are flags.
	Settings []string `json:"settings"`
}

// Settings are those that have been set from afar, and how each router stands with them.
type Settings struct {
	Rollout Rollout `json:"rollout"`
	// Routers are sorted by name.
	Routers []RouterSettings `json:"routers"`
}

// Rollout is the progress of the settings for all routers.
type Rollout struct {
	// Settings are FLAG=VALUE.
	Settings []string     `json:"settings"`
	State    RolloutState `json:"state"`
	// Kept counts the routers that have all that is set for them, of the Total.
	Kept  int `json:"kept"`
	Total int `json:"total"`
	// Text says all that, and names the routers that lag.
	Text string `json:"text"`
}

// RolloutState is that of the last order for all routers.
type RolloutState string

// The states.
const (
	RolloutRunning   RolloutState = "running"
	RolloutWaiting   RolloutState = "waiting" // for a router that has been silent since its trial, or for any that can follow
	RolloutDone      RolloutState = "done"    // every online router that can follow has the settings
	RolloutWithdrawn RolloutState = "withdrawn"
)

// RouterSettings are one router's, as FLAG=VALUE.
type RouterSettings struct {
	ID    NodeID        `json:"id"`
	Name  string        `json:"name"`
	State SettingsState `json:"state"`
	// Kept is what it last reported, and Wanted what it should have. Own is the part of that which was set for it alone.
	Kept   []string `json:"kept"`
	Wanted []string `json:"wanted"`
	Own    []string `json:"own"`
	// Failure says why its state is [SettingsFailed], and Withdrawal why the last order for it alone was withdrawn.
	Failure    string `json:"failure,omitempty"`
	Withdrawal string `json:"withdrawal,omitempty"`
}

// SettingsState is how a router stands with what is set for it.
type SettingsState string

// The states.
const (
	SettingsKept    SettingsState = "kept"
	SettingsTrying  SettingsState = "trying"
	SettingsQueued  SettingsState = "queued"
	SettingsAway    SettingsState = "away" // it is offline or awaits approval, and gets them after that
	SettingsFailed  SettingsState = "failed"
	SettingsRefuses SettingsState = "refuses" // its owner allows none
	SettingsUnable  SettingsState = "unable"  // its release takes none
)

// Settings returns them.
func (c Client) Settings(ctx context.Context) (*Settings, error) {
	return call[*Settings](ctx, c, http.MethodGet, "settings", nil)
}

// Configure sets or unsets flags. The order is in the store when Configure returns, and the controller sees it through.
func (c Client) Configure(ctx context.Context, action Action, order SettingsOrder) (Outcome, error) {
	body, err := json.Marshal(order)
	if err != nil {
		return Outcome{}, err
	}
	return call[Outcome](ctx, c, http.MethodPost, "node/"+string(action), body)
}
