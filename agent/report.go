package agent

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/agent/internal/checkup"
	"github.com/copse-mesh/copse/agent/internal/control"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/agent/internal/sockets"
	"github.com/copse-mesh/copse/agent/internal/traffic"
	"github.com/copse-mesh/copse/internal/version"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// reportGap is the least time between looks at whether there is news.
	reportGap = 100 * time.Millisecond
	// A cost or capacity is reported again when it has changed by this factor, and no more often than this.
	driftFactor   = 1.25
	driftInterval = 30 * time.Second
	// By leapFactor, it is reported sooner.
	leapFactor, leapInterval = 2, 10 * time.Second
	// While a link is new its cost is still being learned, and may be reported more often.
	learningTime     = 4 * time.Second
	learningInterval = 500 * time.Millisecond
	// fadeWait spares the controller the news of a link that soon returns, and of the repair meanwhile.
	fadeWait       = 3 * time.Second
	strangerMemory = 10 * time.Second
)

// reporter decides what the controller and the log need to hear.
type reporter struct {
	last                      *wire.Report
	lookAt, sentAt, newLinkAt protocol.Instant
	pacer                     traffic.Pacer
	// fadedAt is when the report came to differ as a fade would make it; zero if it does not.
	fadedAt protocol.Instant
	overdue bool
	channel control.State

	// foreign describes a neighbour of this mesh that speaks another protocol level.
	foreign   string
	foreignAt protocol.Instant
}

// publish sends a report if there is news, and returns when to look again.
func (a *agent) publish(now protocol.Instant, status protocol.Status) protocol.Instant {
	r := &a.reporter
	if now < r.lookAt {
		return r.lookAt
	}
	if status.Moving && !r.overdue {
		r.overdue, r.lookAt = true, now+reportGap/10 // the kernel is about to catch up
		return r.lookAt
	}
	r.overdue, r.lookAt = false, now+reportGap
	next := a.report(status)
	if r.last == nil {
		r.last = &wire.Report{}
	}
	if len(next.Links) > len(r.last.Links) {
		r.newLinkAt = now
	}
	interval := driftInterval
	if now-r.newLinkAt < learningTime {
		interval = learningInterval
	}
	if !differs(r.last, next) || !onlyFaded(r.last, next) {
		r.fadedAt = 0
	} else if r.fadedAt = cmp.Or(r.fadedAt, now); now < r.fadedAt+fadeWait {
		return r.fadedAt + fadeWait
	}
	if differs(r.last, next) || now-r.sentAt >= interval && drifted(r.last, next, driftFactor) ||
		now-r.sentAt >= leapInterval && drifted(r.last, next, leapFactor) || r.pacer.Due(now, r.sentAt, r.last, next) ||
		now-r.sentAt >= qualityInterval && qualityDrifted(r.last, next) {
		logChanges(a.log, r.last, next)
		r.last, r.sentAt, r.fadedAt = next, now, 0
		a.client.SetReport(next)
	}
	return math.MaxInt64
}

func (a *agent) report(status protocol.Status) *wire.Report {
	report := &wire.Report{
		Name: a.Name, Version: clip(version.String(), wire.MaxName), Boot: a.self.Boot, Observing: a.Observe, Portal: a.Controller != "",
		Prefixes: a.Prefixes, Networks: a.router.Unannounced(a.host), NeverBridge: a.NeverBridge, BridgeCost: a.BridgeCost,
		Role: status.Role, Backbone: status.Positions[wire.Backbone], Forest: status.Positions[wire.Forest],
		Tried: a.tried, Applied: a.applied, Problems: a.problems(status), Clients: a.gauge.Clients(),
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
		described := wire.Interface{Name: name, Frequency: a.radioViews[protocol.InterfaceIndex(a.host.Named(name).Index)].Frequency}
		copy(described.MAC[:], a.host.Named(name).MAC)
		report.Interfaces = append(report.Interfaces, described)
	}
	for _, l := range status.Links {
		report.Links = append(report.Links, wire.Link{
			Neighbour: l.Neighbour, Boot: l.Boot, Interface: a.host.Indexed(l.Hop.Interface).Name,
			Cost: max(1, math.Round(l.Cost*64)/64), Fault: l.Fault, // a 64th encodes in few bytes
			Capacity: math.Ceil(l.Capacity*8) / 8, Traffic: a.gauge.Link(l.Hop), Quality: a.quality(l),
		})
	}
	return report
}

func (a *agent) problems(status protocol.Status) []string {
	problems := slices.Concat(a.host.Problems, a.findings, a.radioProblems(), a.clients.Problems(), a.keys.problems())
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
	note(status.Full, fmt.Sprintf("the subtree has reached its limit of %d prefixes", protocol.MaxSubtree))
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
func (r *reporter) noteStranger(now protocol.Instant, in sockets.Arrival) {
	if level, ok := errors.AsType[wire.LevelError](in.Err); ok && (r.foreign == "" || now-r.foreignAt > strangerMemory/2) {
		r.foreign, r.foreignAt = fmt.Sprintf("neighbour %s is ignored: %v", in.From.Address, level), now
	}
}

// differs reports news that the controller needs at once.
func differs(a, b *wire.Report) bool {
	sameLink := func(x, y wire.Link) bool {
		return x.Neighbour == y.Neighbour && x.Boot == y.Boot && x.Interface == y.Interface && x.Fault == y.Fault
	}
	return a.Role != b.Role || a.Backbone != b.Backbone || a.Forest != b.Forest || a.Tried != b.Tried || a.Applied != b.Applied || a.Holding != b.Holding ||
		uplinkUp(a) != uplinkUp(b) || stillConnected(a) != stillConnected(b) || !slices.EqualFunc(a.Links, b.Links, sameLink) ||
		!slices.Equal(a.Networks, b.Networks) || !slices.Equal(a.Interfaces, b.Interfaces) || !slices.Equal(a.Problems, b.Problems)
}

// onlyFaded reports whether all the news is of lost links, and of parents that no plan asked for.
func onlyFaded(a, b *wire.Report) bool {
	if a.Backbone.Root == 0 || a.Backbone.Root != b.Backbone.Root && b.Backbone.Root != 0 || a.Tried.Number == 0 {
		return false
	}
	faded := *a
	faded.Role, faded.Backbone, faded.Forest = b.Role, b.Backbone, b.Forest
	faded.Links = slices.DeleteFunc(slices.Clone(a.Links), func(l wire.Link) bool {
		return !slices.ContainsFunc(b.Links, func(other wire.Link) bool { return other.Neighbour == l.Neighbour && other.Interface == l.Interface })
	})
	return !differs(&faded, b)
}

func uplinkUp(r *wire.Report) bool { return r.Uplink != nil && r.Uplink.Up }

// stillConnected is the size of a drained gateway's count of connections, in bits. It is negative if there is no count.
func stillConnected(r *wire.Report) int {
	if r.Uplink == nil || r.Uplink.Connections == nil {
		return -1
	}
	return bits.Len32(*r.Uplink.Connections)
}

// drifted compares reports that list the same links.
func drifted(a, b *wire.Report, factor float64) bool {
	far := func(x, y float64) bool { return max(x, y) > factor*min(x, y) }
	return !slices.EqualFunc(a.Links, b.Links, func(x, y wire.Link) bool {
		// A perfect link is worth hearing of, or a cost learned early would stay a little high for ever.
		return !far(x.Cost, y.Cost) && !far(x.Capacity, y.Capacity) && (y.Cost > 1 || x.Cost == 1 || factor > driftFactor)
	})
}

func logChanges(log *slog.Logger, was, now *wire.Report) {
	if was.Backbone != now.Backbone {
		log.Info("backbone", "root", idOrNone(now.Backbone.Root), "parent", idOrNone(now.Backbone.Parent))
	}
	if was.Forest != now.Forest {
		log.Info("forest", "gateway", idOrNone(now.Forest.Root), "parent", idOrNone(now.Forest.Parent))
	}
	find := func(links []wire.Link, l wire.Link) int {
		return slices.IndexFunc(links, func(other wire.Link) bool { return other.Neighbour == l.Neighbour && other.Interface == l.Interface })
	}
	for _, l := range now.Links {
		if i := find(was.Links, l); l.Fault != "" && (i < 0 || was.Links[i].Fault != l.Fault) {
			log.Warn("link is faulty", "neighbour", l.Neighbour, "interface", l.Interface, "fault", l.Fault)
		} else if i < 0 || was.Links[i].Fault != l.Fault {
			log.Info("link up", "neighbour", l.Neighbour, "interface", l.Interface)
		}
	}
	for _, l := range was.Links {
		if find(now.Links, l) < 0 {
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
