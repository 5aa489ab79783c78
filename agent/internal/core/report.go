package core

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/agent/internal/checkup"
	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/neighbour"
	"github.com/copse-mesh/copse/agent/internal/routes"
	"github.com/copse-mesh/copse/agent/internal/tree"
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

// reporter tells the controller what it needs to hear.
type reporter struct {
	news
	lookAt  clock.Instant
	overdue bool

	// foreign describes a neighbour of this mesh that speaks another protocol level.
	foreign   string
	foreignAt clock.Instant
}

// publish sends a report if there is news.
func (c *Core) publish(now clock.Instant, out *Output) {
	r := &c.reporter
	if now >= r.lookAt && c.status.Moving && !r.overdue {
		r.overdue, r.lookAt = true, now+reportGap/10 // the kernel is about to catch up
	}
	if now < r.lookAt {
		out.wakeBy(r.lookAt)
		return
	}
	r.overdue, r.lookAt = false, now+reportGap
	next := c.report(now)
	due, wake := r.take(now, next, c.status, func(worth neighbour.Worth) bool {
		return !c.channel.Connected || c.channel.Direct || c.node.SpendUpward(now, reportSize+linkSize*len(next.Links)+next.Remote.Kept.Size(), worth)
	})
	if out.wakeBy(wake); due {
		out.Report = next
	}
}

func (c *Core) report(now clock.Instant) *wire.Report {
	v, status := c.host, c.status
	report := &wire.Report{
		Name: v.Name, Version: clip(version.String(), wire.MaxName), Boot: c.self.Boot, Observing: v.Observe, Portal: v.IsPortal(),
		Prefixes: v.Prefixes, Networks: v.Unannounced(), NeverBridge: v.NeverRelay, BridgeCost: v.RelayCost,
		Role: status.Role, Backbone: status.Positions[wire.Backbone], Forest: status.Positions[wire.Forest],
		Tried: c.tried, Applied: c.applied, Problems: c.problems(now), Clients: c.gauge.Clients(), Congested: status.Congested,
		Hosts: c.segments.clients(), Abilities: wire.AllAbilities(), Uptime: now, Holding: c.keys.reported.holding, Remote: c.trials.reported,
	}
	c.reportAssignment(report)
	if v.Location != "" {
		at, _ := wire.ParseLocation(v.Location) // the settings have been checked
		report.Location = &at
	}
	if len(v.Uplinks) > 0 {
		report.Uplink = &wire.Uplink{Up: c.uplink.Up(), Backup: v.UplinkBackup, Ready: c.uplink.Grade == tree.GradeBackup, Lossy: c.uplink.Lossy}
		if !c.uplink.Reserve { // the operator's figure is that of the first line
			report.Uplink.Capacity = v.UplinkCapacity
		}
		report.Uplink.OwnersQueue = c.shares.shaped.ownersQueue()
		report.Uplink.Connections, report.Uplink.HoldsAddress = c.drain.translated, c.exits.ready
		c.gauge.Describe(report.Uplink)
	}
	for _, name := range v.Interfaces {
		i := v.Named(name)
		described := wire.Interface{Name: name, Frequency: c.wireless.Views[neighbour.InterfaceIndex(i.Index)].Frequency, Speed: i.Speed}
		copy(described.MAC[:], i.MAC)
		report.Interfaces = append(report.Interfaces, described)
	}
	for _, l := range status.Links {
		link := wire.Link{
			ID: l.ID, Neighbour: l.Neighbour, Boot: l.Boot, Interface: v.Indexed(l.Hop.Interface).Name,
			Cost: max(1, math.Round(l.Cost*64)/64), Fault: l.Fault, // a 64th encodes in few bytes
			Capacity: math.Ceil(l.Capacity*8) / 8, Traffic: c.gauge.Link(l.Hop), Quality: c.quality(l),
		}
		// A guess at its cost is not news.
		if l.Known || l.Used() || findLink(c.reporter.last.Links, link) >= 0 {
			report.Links = append(report.Links, link)
		}
	}
	return report
}

func (c *Core) problems(now clock.Instant) []string {
	problems := slices.Concat(c.host.Problems, slices.Concat(c.notices[:]...), c.wireless.Problems, c.keyProblems(), c.assignmentProblems())
	if c.segments != nil {
		problems = append(problems, slices.Concat(c.segments.problems(), c.exitProblems())...)
	}
	for _, shortcoming := range c.kernel.shortcomings {
		problems = append(problems, shortcoming.Error())
	}
	note := func(holds bool, problem string) {
		if holds {
			problems = append(problems, problem)
		}
	}
	problems = append(problems, c.uplink.Problems...)
	note(c.gauge.Problem != "", c.gauge.Problem)
	note(c.kernel.err != nil, fmt.Sprint("the kernel refused: ", c.kernel.err))
	// The name of a missing module says more than the refusals that follow from it.
	note(c.kernel.filtered.Refusal != "" && !checkup.NameAModule(c.notices[FromCheckup]), "connections may break, as the kernel refused: "+c.kernel.filtered.Refusal)
	note(c.shares.shaped.Refusal != "", "shares are not enforced in full: "+c.shares.shaped.Refusal)
	note(c.trials.unstored != nil, fmt.Sprint("cannot store its settings, so a restart needs the controller: ", c.trials.unstored))
	note(c.status.Twin, "a neighbour has this router's key; delete the key file on one of the two")
	note(c.status.Full, fmt.Sprintf("the subtree has reached its limit of %d prefixes", routes.MaxSubtree))
	note(c.reporter.foreign != "" && now-c.reporter.foreignAt < strangerMemory, c.reporter.foreign)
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
func (r *reporter) noteStranger(now clock.Instant, in Arrival) {
	if level, ok := errors.AsType[wire.LevelError](in.Err); ok && (r.foreign == "" || now-r.foreignAt > strangerMemory/2) {
		r.foreign, r.foreignAt = fmt.Sprintf("neighbour %s is ignored: %v", in.From.Address, level), now
	}
}
