package agent

import (
	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/internal/agentflags"
	"github.com/copse-mesh/copse/internal/wire"
)

// with puts settings from afar in the place of the flags that they name. A prefix may be ahead of the router's ranges, and is then withheld.
func (c Config) with(remote wire.Settings, mode wire.Mode) (settings.Local, error) {
	mesh := agentflags.Mesh{Mode: mode, Ranges: agentflags.AnyRange}
	merged, err := agentflags.Config(c).With(remote, mesh)
	if err != nil {
		return settings.Local{}, err
	}
	return Config(merged.WithoutIdle()).checked(mesh)
}

// resume puts the stored settings into those that are not yet shared. After an error the flags alone are in force.
func (c Config) resume(token wire.Token, s *settings.Settings) (remote core.Remote, _ error) {
	if c.NoRemoteSettings {
		return remote, nil
	}
	remote.Resolve = func(next wire.Settings) (settings.Local, error) { return c.with(next, token.Mode) }
	kept, err := agentflags.Config(c).Kept(token.Controller)
	if len(kept) == 0 {
		return remote, err
	}
	resumed := *s
	if resumed.Local, err = remote.Resolve(kept); err == nil {
		resumed.SetRanges(s.Ranges)
		err = resumed.Check()
	}
	if err == nil {
		*s, remote.Kept = resumed, kept
	}
	return remote, err
}

func newSettingsStore(config Config, token wire.Token) store[*core.Proven] {
	return newStore(func(proven *core.Proven) (*core.Proven, bool) {
		outcome := *proven
		outcome.Err = agentflags.Config(config).Keep(token.Controller, proven.Settings)
		return &outcome, outcome.Err == nil
	})
}

func (l *logbook) noteTrial(was, is *wire.Remote) {
	switch {
	case was.Trial == is.Trial && was.Stage.Open() == is.Stage.Open():
	case is.Stage.Open():
		l.Info("new settings are on trial")
	case is.Stage == wire.TrialKept:
		l.Info("new settings are kept", "settings", is.Kept.String())
	case is.Stage == wire.TrialRefused:
		l.Warn("new settings are refused", "reason", is.Reason)
	default:
		l.Warn("new settings are undone", "reason", is.Reason)
	}
}
