package agent

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/agent/internal/checkup"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/control"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/internal/version"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// reportGap is the least time between looks at whether there is news.
	reportGap      = 100 * time.Millisecond
	strangerMemory = 10 * time.Second
	// These are about the bytes of a report with its acknowledgement, and of each link in it.
	reportSize, linkSize = 350, 50
)

// reporter tells the controller and the log what they need to hear.
type reporter struct {
	news
	lookAt  clock.Instant
	overdue bool
	channel control.State

	// foreign describes a neighbour of this mesh that speaks another protocol level.
	foreign   string
	foreignAt clock.Instant
}

// publish sends a report if there is news, and returns when to look again.
func (a *agent) publish(now clock.Instant, status protocol.Status) clock.Instant {
	r := &a.reporter
	if now < r.lookAt {
		return r.lookAt
	}
	if status.Moving && !r.overdue {
		r.overdue, r.lookAt = true, now+reportGap/10 // the kernel is about to catch up
		return r.lookAt
	}
	r.overdue, r.lookAt = false, now+reportGap
	was, next := r.last, a.report(status)
	due, wake := r.take(now, next, status, func(worth neighbour.Worth) bool {
		return !r.channel.Connected || r.channel.Direct || a.node.SpendUpward(now, reportSize+linkSize*len(next.Links), worth)
	})
	if due {
		logChanges(a.log, &was, next)
		a.client.SetReport(next)
	}
	return wake
}

func (a *agent) report(status protocol.Status) *wire.Report {
	report := &wire.Report{
		Name: a.Name, Version: clip(version.String(), wire.MaxName), Boot: a.self.Boot, Observing: a.Observe, Portal: a.Controller != "",
		Prefixes: a.Prefixes, Networks: a.router.Unannounced(a.host), NeverBridge: a.NeverBridge, BridgeCost: a.BridgeCost,
		Role: status.Role, Backbone: status.Positions[wire.Backbone], Forest: status.Positions[wire.Forest],
		Tried: a.tried, Applied: a.applied, Problems: a.problems(status), Clients: a.gauge.Clients(), Congested: status.Congested,
		Abilities: wire.AllAbilities(), Uptime: a.now(), Holding: a.keys.reported.holding,
	}
	if a.Location != "" {
		at, _ := wire.ParseLocation(a.Location) // checked at the start
		report.Location = &at
	}
	if a.Uplink != "" {
		report.Uplink = &wire.Uplink{Up: a.uplink.Up(), Capacity: a.UplinkCapacity, Connections: a.steerer.translated}
		a.gauge.Describe(report.Uplink)
	}
	for _, name := range a.Interfaces {
		described := wire.Interface{Name: name, Frequency: a.wireless.Views[neighbour.InterfaceIndex(a.host.Named(name).Index)].Frequency}
		described.Speed = a.host.Named(name).Speed
		copy(described.MAC[:], a.host.Named(name).MAC)
		report.Interfaces = append(report.Interfaces, described)
	}
	for _, l := range status.Links {
		link := wire.Link{
			ID: l.ID, Neighbour: l.Neighbour, Boot: l.Boot, Interface: a.host.Indexed(l.Hop.Interface).Name,
			Cost: max(1, math.Round(l.Cost*64)/64), Fault: l.Fault, // a 64th encodes in few bytes
			Capacity: math.Ceil(l.Capacity*8) / 8, Traffic: a.gauge.Link(l.Hop), Quality: a.quality(l),
		}
		// A guess at its cost is not news.
		if l.Known || l.Used() || findLink(a.reporter.last.Links, link) >= 0 {
			report.Links = append(report.Links, link)
		}
	}
	return report
}

func (a *agent) problems(status protocol.Status) []string {
	problems := slices.Concat(a.host.Problems, a.findings, a.wireless.Problems, a.clients.Problems(), a.keys.problems())
	note := func(holds bool, problem string) {
		if holds {
			problems = append(problems, problem)
		}
	}
	note(a.uplink.Problem != "", a.uplink.Problem)
	note(a.gauge.Problem != "", a.gauge.Problem)
	note(a.installErr != nil, fmt.Sprint("the kernel refused: ", a.installErr))
	// The name of a missing module says more than the refusals that follow from it.
	note(a.steerer.refusal != nil && !checkup.NameAModule(a.findings), fmt.Sprint("connections may break, as the kernel refused: ", a.steerer.refusal))
	note(status.Twin, "a neighbour has this router's key; delete the key file on one of the two")
	note(status.Full, fmt.Sprintf("the subtree has reached its limit of %d prefixes", routes.MaxSubtree))
	note(a.reporter.foreign != "" && a.now()-a.reporter.foreignAt < strangerMemory, a.reporter.foreign)
	problems = problems[:min(len(problems), wire.MaxProblems)]
	for i, problem := range problems {
		problems[i] = clip(strings.ReplaceAll(problem, "\n", "; "), wire.MaxText)
	}
	return problems
}

func clip(text string, bytes int) string {
	return strings.ToValidUTF8(text[:min(len(text), bytes)], "")
}

// noteStranger remembers only a datagram that bore the mesh's seal. Others change nothing.
func (r *reporter) noteStranger(now clock.Instant, in sockets.Arrival) {
	if level, ok := errors.AsType[wire.LevelError](in.Err); ok && (r.foreign == "" || now-r.foreignAt > strangerMemory/2) {
		r.foreign, r.foreignAt = fmt.Sprintf("neighbour %s is ignored: %v", in.From.Address, level), now
	}
}

func logChanges(log *slog.Logger, was, now *wire.Report) {
	if was.Backbone != now.Backbone {
		log.Info("backbone", "root", idOrNone(now.Backbone.Root), "parent", idOrNone(now.Backbone.Parent))
	}
	if was.Forest != now.Forest {
		log.Info("forest", "gateway", idOrNone(now.Forest.Root), "parent", idOrNone(now.Forest.Parent))
	}
	for _, l := range now.Links {
		if i := findLink(was.Links, l); l.Fault != "" && (i < 0 || was.Links[i].Fault != l.Fault) {
			log.Warn("link is faulty", "neighbour", l.Neighbour, "interface", l.Interface, "fault", l.Fault)
		} else if i < 0 || was.Links[i].Fault != l.Fault {
			log.Info("link up", "neighbour", l.Neighbour, "interface", l.Interface)
		}
	}
	for _, l := range was.Links {
		if findLink(now.Links, l) < 0 {
			log.Info("link down", "neighbour", l.Neighbour, "interface", l.Interface)
		}
	}
	for _, problem := range now.Problems {
		if !slices.Contains(was.Problems, problem) {
			log.Warn("problem", "detail", problem)
		}
	}
}

func idOrNone(id wire.NodeID) string {
	if id == 0 {
		return "none"
	}
	return id.String()
}

// logChannel logs a change of state, and not each failed attempt.
func (r *reporter) logChannel(log *slog.Logger, state control.State) {
	switch {
	case state.Connected:
		log.Info("controller connected", "direct", state.Direct)
	case r.channel.Connected || lastClause(state.Problem) != lastClause(r.channel.Problem):
		log.Warn("controller unreachable", "reason", state.Problem)
	}
	r.channel = state
}

// lastClause is the cause of an error, without the port numbers that change with each attempt.
func lastClause(problem string) string { return problem[strings.LastIndex(problem, ":")+1:] }
