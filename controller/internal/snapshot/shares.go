package snapshot

import (
	"fmt"
	"math"
	"strconv"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/shares"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// describeShare is nil unless the mesh has fair shares, and the router a gateway.
func describeShare(m *model.Mesh, r *model.Router, lines shares.Lines) *api.FairShare {
	gateway := m.Router(r.Report.Forest.Root)
	if !m.Settings.FairShares || !r.Online || gateway == nil || gateway.Report.Uplink == nil {
		return nil
	}
	line, air := lines.Share(r), r.Ceiling
	if !gateway.Can(wire.AbleToShare) {
		air = model.Ceiling{}
	} else if !r.Can(wire.AbleToShare) {
		air.Up = 0
	}
	share := &api.FairShare{Weight: m.Weight(r), Down: lesser(line.In, air.Down), Up: lesser(line.Out, air.Up)}
	switch rates := fmt.Sprintf("%s down and %s up", allowed(share.Down), allowed(share.Up)); {
	case !gateway.Can(wire.AbleToShare):
		share.Text = "none, as the agent of gateway " + gateway.Name() + " is too old"
	case air.Down > 0 && (line.In == 0 || air.Down <= line.In):
		share.Limit, share.At = api.LimitAir, apiID(m, air.Near)
		share.Text = rates + ", set by the air around " + m.NameOf(air.Near)
	case line != wire.Traffic{}:
		share.Limit, share.At = api.LimitLine, api.NodeID(gateway.Label)
		share.Text = rates + ", set by the line of " + gateway.Name()
	default:
		share.Text = "no limit, as nothing on its path is known to be full"
	}
	if kind := gateway.Report.Uplink.OwnersQueue; kind != "" {
		share.Text += fmt.Sprintf("; %s leaves its line to the owner's qdisc, %s", gateway.Name(), printable.String(kind))
	}
	return share
}

// lesser takes zero for no limit, and keeps three digits.
func lesser(a, b float64) float64 {
	least := math.Min(a, b)
	if least == 0 {
		least = math.Max(a, b)
	}
	short, _ := strconv.ParseFloat(strconv.FormatFloat(least, 'e', 2, 64), 64) // it has just been written
	return short
}

func allowed(mbit float64) string {
	if mbit == 0 {
		return "no limit"
	}
	return model.Mbit(mbit) + " Mbit/s"
}
