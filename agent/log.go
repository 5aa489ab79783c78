package agent

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/copse-mesh/copse/agent/internal/control"
	"github.com/copse-mesh/copse/agent/internal/logging"
	"github.com/copse-mesh/copse/internal/wire"
)

// logbook logs what has changed.
type logbook struct {
	logging.Logger
	level   *logLevel
	report  wire.Report
	channel control.State
	keys    wire.Keys
}

func (l *logbook) noteReport(is *wire.Report) {
	was := l.report
	l.noteTrial(&was.Remote, &is.Remote)
	if l.report = *is; was.Backbone.Root != is.Backbone.Root || was.Backbone.Parent != is.Backbone.Parent {
		l.Info("backbone", "root", idOrNone(is.Backbone.Root), "parent", idOrNone(is.Backbone.Parent))
	}
	if was.Forest.Root != is.Forest.Root || was.Forest.Parent != is.Forest.Parent {
		l.Info("forest", "gateway", idOrNone(is.Forest.Root), "parent", idOrNone(is.Forest.Parent))
	}
	for _, link := range is.Links {
		switch {
		case slices.ContainsFunc(was.Links, func(old wire.Link) bool { return old.ID == link.ID && old.Fault == link.Fault }):
		case link.Fault != "":
			l.Warn("link is faulty", "neighbour", link.Neighbour.String(), "interface", link.Interface, "fault", string(link.Fault))
		default:
			l.Info("link up", "neighbour", link.Neighbour.String(), "interface", link.Interface)
		}
	}
	for _, old := range was.Links {
		if !slices.ContainsFunc(is.Links, func(link wire.Link) bool { return link.ID == old.ID }) {
			l.Info("link down", "neighbour", old.Neighbour.String(), "interface", old.Interface)
		}
	}
	if u := is.Uplink; u != nil && u.OwnersQueue != "" && (was.Uplink == nil || was.Uplink.OwnersQueue != u.OwnersQueue) {
		l.Info("fair shares leave the uplink to its owner's qdisc", "kind", u.OwnersQueue)
	}
	for _, problem := range is.Problems {
		if !slices.Contains(was.Problems, problem) {
			l.Warn("problem", "detail", problem)
		}
	}
}

func (l *logbook) noteKeys(keys wire.Keys) {
	if keys.After(l.keys) {
		l.Info("mesh key", "number", fmt.Sprint(keys.Edition.Number), "old_one_retired", strconv.FormatBool(!keys.Overlap()))
	}
	l.keys = keys
}

func idOrNone(id wire.NodeID) string {
	if id == 0 {
		return "none"
	}
	return id.String()
}

// noteChannel logs a change of state, and not each failed attempt.
func (l *logbook) noteChannel(state control.State) {
	switch {
	case state.Connected:
		l.Info("controller connected", "direct", strconv.FormatBool(state.Direct))
	case l.channel.Connected || lastClause(state.Problem) != lastClause(l.channel.Problem):
		l.Warn("controller unreachable", "reason", state.Problem)
	}
	l.channel = state
}

// lastClause is the cause of an error, without the port numbers that change with each attempt.
func lastClause(problem string) string { return problem[strings.LastIndex(problem, ":")+1:] }
