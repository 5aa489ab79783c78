package snapshot

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/history"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
)

// gauge is a figure of a link that is worth a word when it changes.
type gauge struct {
	figure history.Figure
	name   string
	// badness rises by 1 with a change for the worse that is beyond noise.
	badness func(float64) float64
	show    func(float64) string
}

var (
	causes = []gauge{
		{history.Loss, "loss", func(x float64) float64 { return x / 0.08 }, func(x float64) string { return fmt.Sprintf("%.0f%%", 100*x) }},
		{history.Signal, "signal", func(x float64) float64 { return -x / 6 }, func(x float64) string { return fmt.Sprintf("%.0f dBm", x) }},
		{history.BitRate, "bit rate", func(x float64) float64 { return -math.Log2(x) }, func(x float64) string { return model.Rough(x) + " Mbit/s" }},
	}
	// costGauge follows from the others, and is all that older agents report.
	costGauge = gauge{history.Cost, "cost", func(x float64) float64 { return math.Log(x) / math.Log(1.5) }, func(x float64) string { return fmt.Sprintf("%.1f", x) }}
)

// findDrift compares a link as it is with how it was.
func (r *review) findDrift(l *model.Link) {
	explained := false
	for _, g := range causes {
		explained = r.compare(l, g) || explained
	}
	if !explained {
		r.compare(l, costGauge)
	}
}

type reading struct {
	at      time.Time
	value   float64
	seconds float32
}

// compare tells of a change that lasts or, failing that, of a bad spell that has passed.
func (r *review) compare(l *model.Link, g gauge) (found bool) {
	var readings []reading
	for _, f := range r.past.Frames {
		if row := f.Row(history.OfLink(l)); row != nil {
			if value, known := row.Mean(g.figure); known {
				readings = append(readings, reading{f.Start, value, row.Seconds[history.Online]})
			}
		}
	}
	live := history.LinkRow(l)
	now, known := live.Mean(g.figure)
	if !known || len(readings) == 0 {
		return false
	}
	was := baseline(readings)
	if change := g.badness(now) - g.badness(was); math.Abs(change) >= 1 {
		// It began with the run of readings that are at least a quarter of the way there.
		at := r.past.To
		for i := len(readings) - 1; i >= 0 && (g.badness(readings[i].value)-g.badness(was))/change >= 0.25; i-- {
			at = readings[i].at
		}
		kind := api.ChangeWorse
		if change < 0 {
			kind = api.ChangeBetter
		}
		r.add(at, kind, nil, l, fmt.Sprintf("the %s of %s went from %s to %s", g.name, l.Name(), g.show(was), g.show(now)))
		return true
	}
	const leastSpell = 60 // seconds
	worst := reading{value: was}
	for _, x := range readings {
		if x.seconds >= leastSpell && g.badness(x.value) > g.badness(worst.value) {
			worst = x
		}
	}
	if g.badness(worst.value)-max(g.badness(was), g.badness(now)) < 1 {
		return false
	}
	r.add(worst.at, api.ChangeWorse, nil, l, fmt.Sprintf("the %s of %s was %s at its worst, and is %s again", g.name, l.Name(), g.show(worst.value), g.show(now)))
	return true
}

// baseline is the median of the first tenth of the readings, so that neither one bad moment nor a later change decides it.
func baseline(readings []reading) float64 {
	var values []float64
	for _, x := range readings[:1+len(readings)/10] {
		values = append(values, x.value)
	}
	slices.Sort(values)
	return values[len(values)/2]
}
