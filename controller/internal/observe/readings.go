package observe

import (
	"math"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
)

// readingGap is the time between the readings that a step of a series averages.
const readingGap = 5 * time.Second

func (o *Observer) takeReadings(now time.Time) {
	if now.Sub(o.sampled) < readingGap {
		return
	}
	o.sampled = now
	step := int(now.Sub(o.mesh.Started) / model.SeriesStep)
	toGateway, toRoot := map[*model.Router]float64{}, map[*model.Router]float64{}
	for _, r := range o.mesh.Routers {
		readings := r.Series.At(step)
		if !r.Online {
			readings.Online.Add(0)
			continue
		}
		readings.Online.Add(1)
		cost := pathCost(r, model.Forest, toGateway)
		if r.Report.Forest.Root == 0 {
			cost = pathCost(r, model.Backbone, toRoot)
		}
		if !math.IsNaN(cost) {
			readings.Cost.Add(cost)
		}
		if t := r.Report.Clients; r.Measured(t) {
			readings.In.Add(t.In)
			readings.Out.Add(t.Out)
		}
	}
}

// pathCost sums the links up to the root of one of the agents' trees. It is NaN if they do not lead there.
func pathCost(r *model.Router, t model.Tree, known map[*model.Router]float64) float64 {
	if cost, found := known[r]; found {
		return cost
	}
	known[r] = math.NaN() // reports of different ages can show a loop
	if r.Actual(t).Root == r.ID {
		known[r] = 0
	} else if l := r.ActualLink(t); l != nil {
		known[r] = l.Reported + pathCost(l.Other(r), t, known)
	}
	return known[r]
}
