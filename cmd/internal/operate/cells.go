package operate

import (
	"fmt"
	"time"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// roleName gives the manual's word for a role in JSON.
func roleName(role string) string {
	if role == string(wire.RoleRelay) {
		return "relay"
	}
	return role
}

func gatewayState(g api.Gateway) string {
	state := printable.String(g.State)
	if g.State == api.GatewayUnreachable {
		state = "out of reach"
	}
	if g.Backup {
		state += ", backup"
	}
	if g.Connections != nil {
		state += ", " + display.Quantity(int(*g.Connections), "connection") + " left"
	}
	if g.Full {
		state += ", full"
	}
	return state
}

func trafficCells(t *api.Traffic) (in, out string) {
	if t == nil {
		return "-", "-"
	}
	return fmt.Sprintf("%.2f", t.In), fmt.Sprintf("%.2f", t.Out)
}

// uptime gives, for a router that is offline, when it was last seen.
func uptime(n api.Node, now time.Time) string {
	switch {
	case !n.Online && !n.LastSeen.IsZero():
		return "last seen " + printable.Span(now.Sub(n.LastSeen)) + " ago"
	case n.Uptime > 0:
		return printable.Span(time.Duration(n.Uptime) * time.Second)
	}
	return "-"
}

// sightings are the rows of one router's status that do not depend on the plan.
func sightings(n api.Node, now time.Time) (rows [][]string) {
	if n.Online {
		rows = append(rows, []string{"Uptime", uptime(n, now)})
	}
	if !n.LastSeen.IsZero() {
		rows = append(rows, []string{"Last seen", n.LastSeen.Local().Format(time.DateTime)})
	}
	if in, out := trafficCells(n.Traffic); n.Traffic != nil {
		rows = append(rows, []string{"Traffic", in + " Mbit/s in, " + out + " out"})
	}
	if share := n.Share; share != nil {
		rows = append(rows, []string{"Share", share.Text})
		if share.Weight != 1 {
			rows = append(rows, []string{"Weight", fmt.Sprint(share.Weight)})
		}
	}
	if at := n.Position; at != nil {
		rows = append(rows, []string{"Location", fmt.Sprintf("%v,%v", at.Latitude, at.Longitude)})
	}
	return rows
}
