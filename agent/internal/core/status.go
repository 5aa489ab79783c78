package core

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver/radio"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/version"
	"github.com/copse-mesh/copse/internal/wire"
)

// Describe is the text of `copse-agent status`.
func (c *Core) Describe(now clock.Instant, names wire.Names) []byte {
	status := c.status
	var text bytes.Buffer
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row(table, "Router", fmt.Sprintf("%s, id %s, at %s", c.host.Name, c.self.ID, c.host.Address))
	row(table, "Agent", fmt.Sprintf("%s, protocol level %d, %s mode, up %s", version.String(), wire.Level, c.host.Mode, now.Round(time.Second)))
	row(table, "Controller", c.describeController())
	if number := c.keys.holder.Grant().Keys.Edition.Number; number > 0 {
		row(table, "Mesh key", fmt.Sprint("number ", number))
	}
	if c.host.Observe {
		row(table, "Trees", "none: this agent only observes")
	} else {
		row(table, "Backbone", describePosition(names, status.Positions[wire.Backbone], "root")+"; role "+strings.Replace(string(status.Role), string(wire.RoleRelay), "relay", 1))
		if c.host.Mode == wire.ModeRoute || len(c.host.GatewayAddresses) > 0 {
			row(table, "Forest", describePosition(names, status.Positions[wire.Forest], "gateway"))
		}
		if c.segments != nil && len(c.segments.all) > 1 {
			row(table, "Segments", c.segments.describe())
		}
		if c.host.IsGateway() {
			row(table, "Uplink", c.describeUplink())
		}
	}
	for _, lan := range c.host.Held {
		heading, text := describeLAN(c.host, lan)
		row(table, heading, text)
	}
	if shares := c.shares.String(); shares != "" {
		row(table, "Fair shares", shares)
	}
	for _, cells := range c.trials.describe(now) {
		row(table, cells...)
	}
	for _, problem := range c.problems(now) {
		row(table, "Problem", problem)
	}
	row(table)
	if len(status.Links) == 0 {
		row(table, "No neighbours. `copse-agent check` may say why.")
	} else {
		row(table, "NEIGHBOUR", "INTERFACE", "ADDRESS", "COST", "MBIT/S", "DBM", "RATE", "SENT", "RETRIED", "FAILED", "NOTE")
	}
	for _, l := range status.Links {
		station, onRadio := c.wireless.Views[l.Hop.Interface].Stations[l.Hop.Address]
		row(table, slices.Concat(
			[]string{nameOf(names, l.Neighbour), c.host.Indexed(l.Hop.Interface).Name, l.Hop.Address.String(), fmt.Sprintf("%.2f", l.Cost), figure("%.1f", l.Capacity)},
			describeStation(station, onRadio), []string{describeUse(l)})...)
	}
	_ = table.Flush() // a buffer takes all
	return text.Bytes()
}

func row(w io.Writer, cells ...string) {
	for i, cell := range cells {
		cells[i] = printable.String(cell)
	}
	_, _ = io.WriteString(w, strings.Join(cells, "\t")+"\n")
}

func (c *Core) describeController() string {
	channel := c.channel
	switch {
	case !channel.Connected:
		return "not connected: " + cmp.Or(channel.Problem, "no path to it is known yet")
	case c.host.Observe || c.tried.Number == 0:
		return "connected"
	case c.applied == c.tried:
		return fmt.Sprintf("connected; following plan %d", c.applied.Number)
	}
	return fmt.Sprintf("connected; plan %d is not yet followed", c.tried.Number)
}

func (c *Core) describeUplink() string {
	text := c.uplink.Serving + ", not in use"
	if c.IsRoot() {
		text = c.uplink.Serving + ", in use"
	}
	if c.host.UplinkBackup {
		text += "; a backup, for when no other gateway works"
	}
	return text
}

// nameOf gives a router's id, and its name if the controller has ever told it.
func nameOf(names wire.Names, id wire.NodeID) string {
	if names.Of(id) != "" {
		return fmt.Sprintf("%s (%s)", id, names.Of(id))
	}
	return id.String()
}

func describePosition(names wire.Names, p wire.Position, root string) string {
	switch {
	case p.Root == 0:
		return "no " + root + " in reach"
	case p.Parent == 0:
		return "this router is the " + root
	}
	return fmt.Sprintf("parent %s, %s %s", nameOf(names, p.Parent), root, nameOf(names, p.Root))
}

func describeStation(s radio.Station, onRadio bool) []string {
	if !onRadio {
		return []string{"-", "-", "-", "-", "-"}
	}
	return []string{figure("%.0f", float64(s.Signal)), figure("%.1f", s.BitRate), fmt.Sprint(s.Packets), fmt.Sprint(s.Retries), fmt.Sprint(s.Failures)}
}

func describeUse(l protocol.LinkStatus) string {
	var notes []string
	if l.Parent {
		notes = append(notes, "parent")
	}
	if l.Child {
		notes = append(notes, "child")
	}
	if l.Fault != "" {
		notes = append(notes, string(l.Fault))
	}
	return cmp.Or(strings.Join(notes, ","), "-")
}

// figure shows a dash for what is unknown.
func figure(format string, value float64) string {
	if value == 0 {
		return "-"
	}
	return fmt.Sprintf(format, value)
}
