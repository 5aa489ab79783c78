package core

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/internal/wire"
)

// soakTime is longer than neighbours take to give up a link, so what is heard after it has come by a path that the change left.
const soakTime = 5 * time.Second

// Remote is what the core needs for settings from afar.
type Remote struct {
	// Resolve puts them in the place of the router's flags, and checks each. It is nil if the owner allows none.
	Resolve func(wire.Settings) (settings.Local, error)
	// Kept are in force from the start.
	Kept wire.Settings
}

// Proven are settings that have passed a trial. They are reported as kept only once the edge has tried to store them.
type Proven struct {
	Trial    wire.TrialID
	Settings wire.Settings
	// Err is why they could not be stored.
	Err error
}

// trials undoes new settings unless the router sees no harm in them, and the controller then says to keep them.
type trials struct {
	reported wire.Remote
	unstored error
	// flags are those that the last trial changed.
	flags []string
	// open is nil between trials.
	open *trial
}

type trial struct {
	settings wire.Settings
	before   settings.Local
	had      service
	// The trial ends at the latest at endsAt. harmAt is when harm was last seen, or the trial began.
	endsAt, harmAt clock.Instant
	confirmed      bool
}

// service is what a change must not take from a router that had it. The controller looks after the rest.
type service struct {
	// serves means that the router is itself set to be a gateway.
	gateway, serves, uplink, direct, linked, clients bool
	// refusal is from the kernel, and shortcomings count what it holds against the bridge.
	refusal      error
	shortcomings []error
}

func (c *Core) service() service {
	ports, _ := c.host.BridgePorts()
	return service{
		gateway: c.status.Positions[wire.Forest].Root != 0, serves: c.host.IsGateway(), uplink: c.uplink.Works(), direct: c.channel.Direct,
		linked: !c.status.Alone, clients: len(ports) > 0, refusal: c.kernel.err, shortcomings: c.kernel.shortcomings,
	}
}

// harm is empty if there is none. To end a router's part as a gateway or a portal is none.
func harm(had, has service, s *settings.Settings) string {
	switch {
	case had.linked && !has.linked: // a portal would still reach the controller
		return "it had no neighbour"
	case had.uplink && !has.uplink && len(s.Uplinks) > 0:
		return "its uplink stopped working"
	case had.gateway && !has.gateway && (has.serves || !had.serves):
		return "it had no gateway"
	case had.direct && !has.direct && s.IsPortal():
		return "the controller did not answer at " + strings.Join(s.Controllers, " or ")
	case had.refusal == nil && has.refusal != nil:
		return "the kernel refused: " + has.refusal.Error()
	case len(has.shortcomings) > len(had.shortcomings):
		return errors.Join(has.shortcomings...).Error()
	case had.clients && !has.clients:
		return "bridge " + s.Bridge + " has no port for clients"
	}
	return ""
}

// SetTrial takes the controller's latest word on the settings.
func (c *Core) SetTrial(now clock.Instant, word wire.Trial) {
	t := &c.trials
	switch current := word.ID == t.reported.Trial; {
	case current && t.open == nil:
	case current && word.Undo:
		c.undo(now, wire.TrialCancelled, "the controller called it off")
	case current:
		t.open.confirmed = t.open.confirmed || word.Keep
	case !word.Keep && !word.Undo:
		if t.open != nil {
			c.undo(now, wire.TrialCancelled, "")
		}
		t.reported = wire.Remote{Refused: t.reported.Refused, Kept: t.reported.Kept, Trial: word.ID, Stage: wire.TrialRunning}
		t.flags = t.reported.Kept.Changes(word.Settings)
		if err := c.beginTrial(now, word.Settings); err != nil {
			t.end(wire.TrialRefused, err.Error())
		}
	}
}

func (c *Core) beginTrial(now clock.Instant, next wire.Settings) error {
	if c.config.Remote.Resolve == nil {
		return errors.New("its owner allows no settings from afar")
	}
	local, err := c.config.Remote.Resolve(next)
	if err != nil {
		return err
	}
	for _, name := range local.Devices {
		if !slices.Contains(c.host.Devices, name) && c.host.Named(name).Index == 0 {
			return errors.New("it has no interface " + name)
		}
	}
	begun := &trial{settings: next, before: c.host.Given(), had: c.service(), endsAt: now + wire.TrialTime, harmAt: now}
	if err := c.Configure(now, local); err != nil {
		return err
	}
	t := &c.trials
	t.open = begun
	for _, l := range c.status.Links {
		if l.Child && !slices.Contains(t.reported.Behind, l.Neighbour) {
			t.reported.Behind = append(t.reported.Behind, l.Neighbour)
		}
	}
	return nil
}

func (c *Core) stepTrial(now clock.Instant, out *Output) {
	t := &c.trials
	if t.open == nil {
		return
	}
	seen := harm(t.open.had, c.service(), c.host.Settings)
	if seen != "" || t.reported.Reason != "" {
		t.open.harmAt = now // it lasted until this step
	}
	t.reported.Stage, t.reported.Reason = wire.TrialRunning, clip(seen, wire.MaxText)
	if soundAt := t.open.harmAt + soakTime; now < soundAt {
		out.wakeBy(soundAt)
	} else {
		t.reported.Stage = wire.TrialSound
	}
	switch {
	case t.reported.Stage == wire.TrialSound && t.open.confirmed:
		out.Proven, t.open = &Proven{Trial: t.reported.Trial, Settings: t.open.settings}, nil
	case now < t.open.endsAt:
		out.wakeBy(t.open.endsAt)
	default:
		c.expire(now, seen)
		out.wakeBy(now)
	}
}

// expire tells harm that a change has done from what follows when a router is cut off, which may have another cause.
func (c *Core) expire(now clock.Instant, seen string) {
	switch inReach := c.channel.Connected && (c.channel.Direct || c.status.Proxy != 0); {
	case inReach && seen != "":
		c.undo(now, wire.TrialHarmful, seen)
	case inReach:
		c.undo(now, wire.TrialUnanswered, "the controller's word to keep them did not come")
	default:
		c.undo(now, wire.TrialUnanswered, "it lost the controller")
	}
}

func (c *Core) undo(now clock.Instant, stage wire.TrialStage, reason string) {
	_ = c.Configure(now, c.trials.open.before) // they were in force, so they fit each other
	c.trials.end(stage, reason)
}

func (t *trials) end(stage wire.TrialStage, reason string) {
	t.open, t.reported.Stage, t.reported.Behind = nil, stage, nil
	t.reported.Reason = clip(strings.ReplaceAll(reason, "\n", "; "), wire.MaxText)
}

// SetProven lets settings be reported as kept, even some that could not be stored: after a restart, the controller sends them again.
func (c *Core) SetProven(p Proven) {
	t := &c.trials
	if t.reported.Kept, t.unstored = p.Settings, p.Err; p.Trial == t.reported.Trial {
		t.end(wire.TrialKept, "")
	}
}

// describe gives rows of the status. Only what is kept has the form FLAG=VALUE.
func (t *trials) describe(now clock.Instant) (rows [][]string) {
	if t.reported.Refused {
		return [][]string{{"Settings", "from this router's flags alone"}}
	}
	for _, s := range t.reported.Kept {
		rows = append(rows, []string{"Setting", string(s)})
	}
	flags := "--" + strings.Join(t.flags, ", --")
	switch stage := t.reported.Stage; {
	case t.open != nil:
		rows = append(rows, []string{"On trial", fmt.Sprintf("a change of %s, to be undone in %s unless the controller confirms it", flags, (t.open.endsAt - now).Round(time.Second))})
	case stage == wire.TrialRefused:
		rows = append(rows, []string{"Refused", "a change of " + flags + ": " + t.reported.Reason})
	case stage > wire.TrialRefused:
		rows = append(rows, []string{"Undone", "a change of " + flags + ": " + t.reported.Reason})
	}
	return rows
}
