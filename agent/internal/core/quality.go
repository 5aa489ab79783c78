package core

import (
	"math"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/protocol"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A change of quality alone is reported no more often than this. Loss and rate also move the cost, which is reported sooner.
	qualityInterval = 5 * time.Minute
	notableSignal   = 6 // dB
	notableDelay    = 5 * time.Millisecond
	notableLoss     = 0.05
)

// quality rounds its figures to what encodes in few bytes.
func (c *Core) quality(l protocol.LinkStatus) *wire.Quality {
	station := c.wireless.Views[l.Hop.Interface].Stations[l.Hop.Address]
	return &wire.Quality{
		Loss:      math.Round(max(0, 1-1/math.Sqrt(max(l.ETX, 1)))*128) / 128,
		RoundTrip: l.RoundTrip.Round(time.Microsecond), Signal: int8(station.Signal), BitRate: math.Round(station.BitRate*2) / 2,
	}
}

// qualityDrifted compares reports that list the same links.
func qualityDrifted(a, b *wire.Report) bool {
	return !slices.EqualFunc(a.Links, b.Links, func(was, is wire.Link) bool {
		x, y := was.Quality, is.Quality
		return math.Abs(float64(x.Signal)-float64(y.Signal)) < notableSignal && math.Abs(x.Loss-y.Loss) < notableLoss &&
			max(x.RoundTrip, y.RoundTrip) < 2*min(x.RoundTrip, y.RoundTrip)+notableDelay
	})
}
