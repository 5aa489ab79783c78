package traffic

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A rate that has changed by the coarse factor is news once the window has turned over. By the fine
	// factor, it is news in the report after that, and else after fineGap. A link's rate alone always
	// waits for fineGap, as no plan goes by it.
	coarse, fine = 1.5, 1.15
	coarseGap    = readings * readInterval
	fineGap      = time.Minute
	// A change of less than this, in Mbit/s, is never news.
	leastChange = 0.08
	// Traffic alone brings about a report each reportPrice, with savedReports in hand.
	reportPrice  = 15 * time.Second
	savedReports = 3
)

// Pacer decides when a change in traffic is worth a report. The zero value is ready.
type Pacer struct {
	// paidAt is when the reports so far will have been paid for.
	paidAt clock.Instant
	// unsettled means that the last report may have caught a rate on its way.
	unsettled bool
}

// Due reports whether next should follow a report that was sent at sentAt, and lists the same links.
func (p *Pacer) Due(now, sentAt clock.Instant, sent, next *wire.Report) bool {
	if now-sentAt < coarseGap || p.paidAt-now > (savedReports-1)*reportPrice {
		return false
	}
	large, small := changed(sent, next, coarse), changed(sent, next, fine)
	due := large || p.unsettled && small || now-sentAt >= fineGap && (small || linksChanged(sent, next))
	if p.unsettled = large; due {
		p.paidAt = max(p.paidAt, now) + reportPrice
	}
	return due
}

func far(x, y, factor float64) bool { return max(x, y) > max(factor*min(x, y), min(x, y)+leastChange) }

func moved(x, y wire.Traffic, factor float64) bool {
	return far(x.In, y.In, factor) || far(x.Out, y.Out, factor)
}

func changed(a, b *wire.Report, factor float64) bool {
	if x, y := a.Uplink, b.Uplink; x != nil && y != nil && (x.Full != y.Full || far(x.Estimate, y.Estimate, factor) ||
		moved(x.Shared, y.Shared, factor) || moved(x.Traffic, y.Traffic, factor)) {
		return true
	}
	return moved(a.Clients, b.Clients, factor) || a.Congested != b.Congested
}

func linksChanged(a, b *wire.Report) bool {
	return !slices.EqualFunc(a.Links, b.Links, func(x, y wire.Link) bool { return !moved(x.Traffic, y.Traffic, fine) })
}
