package agent

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/driver/radio"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/version"
	"github.com/copse-mesh/copse/internal/wire"
)

// statusGap keeps a local user who asks without pause from taking the loop's time.
const statusGap = 20 * time.Millisecond

// serveStatus gives the agent's status to whoever connects. It reads nothing from them.
func (a *agent) serveStatus(ctx context.Context) {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: wire.StatusSocket})
	if err != nil {
		a.log.Warn("`copse-agent status` will not work", "error", err)
		return
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	for ; ctx.Err() == nil; time.Sleep(statusGap) {
		conn, err := listener.AcceptUnix()
		if err != nil {
			continue
		}
		answer := make(chan []byte, 1)
		select {
		case a.statusRequests <- answer:
			_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
			_, _ = conn.Write(<-answer) // the reader may have gone
		case <-ctx.Done():
		}
		_ = conn.Close()
	}
}

// describe is the text of `copse-agent status`.
func (a *agent) describe() []byte {
	status := a.node.Status()
	var text bytes.Buffer
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	row(table, "Router", fmt.Sprintf("%s, id %s, at %s", a.Name, a.self.ID, a.address))
	row(table, "Agent", fmt.Sprintf("%s, protocol level %d, %s mode, up %s", version.String(), wire.Level, a.token.Mode, a.now().Round(time.Second)))
	row(table, "Controller", a.describeController())
	if number := a.keys.holder.Grant().Keys.Edition.Number; number > 0 {
		row(table, "Mesh key", fmt.Sprint("number ", number))
	}
	if a.Observe {
		row(table, "Trees", "none: this agent only observes")
	} else {
		row(table, "Backbone", a.describePosition(status.Positions[wire.Backbone], "root")+"; role "+strings.Replace(string(status.Role), string(wire.RoleRelay), "relay", 1))
		if a.token.Mode == wire.ModeRoute {
			row(table, "Forest", a.describePosition(status.Positions[wire.Forest], "gateway"))
		}
	}
	for _, problem := range a.problems(status) {
		row(table, "Problem", problem)
	}
	row(table)
	if len(status.Links) == 0 {
		row(table, "No neighbours. `copse-agent check` may say why.")
	} else {
		row(table, "NEIGHBOUR", "INTERFACE", "ADDRESS", "COST", "MBIT/S", "DBM", "RATE", "SENT", "RETRIED", "FAILED", "NOTE")
	}
	for _, l := range status.Links {
		station, wireless := a.wireless.Views[l.Hop.Interface].Stations[l.Hop.Address]
		row(table, slices.Concat(
			[]string{a.nameOf(l.Neighbour), a.host.Indexed(l.Hop.Interface).Name, l.Hop.Address.String(), fmt.Sprintf("%.2f", l.Cost), figure("%.1f", l.Capacity)},
			describeStation(station, wireless), []string{describeUse(l)})...)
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

func (a *agent) describeController() string {
	channel := a.reporter.channel
	switch {
	case !channel.Connected:
		return "not connected: " + cmp.Or(channel.Problem, "no way to it is known yet")
	case a.Observe || a.tried.Number == 0:
		return "connected"
	case a.applied == a.tried:
		return fmt.Sprintf("connected; following plan %d", a.applied.Number)
	}
	return fmt.Sprintf("connected; plan %d is not yet followed", a.tried.Number)
}

// nameOf gives a router's id, and its name if the controller has ever told it.
func (a *agent) nameOf(id wire.NodeID) string {
	if names := a.client.Names.Load(); names != nil && names.Of(id) != "" {
		return fmt.Sprintf("%s (%s)", id, names.Of(id))
	}
	return id.String()
}

func (a *agent) describePosition(p wire.Position, root string) string {
	switch {
	case p.Root == 0:
		return "no " + root + " in reach"
	case p.Parent == 0:
		return "this router is the " + root
	}
	return fmt.Sprintf("parent %s, %s %s", a.nameOf(p.Parent), root, a.nameOf(p.Root))
}

func describeStation(s radio.Station, wireless bool) []string {
	if !wireless {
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
