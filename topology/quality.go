package topology

import (
	"errors"
	"math"
)

func parseQuality(s string) (float64, error) {
	share, err := parseQuantity(s)
	if err != nil || share > 1 {
		return 0, errors.New("a link quality from 0 to 1")
	}
	return share, nil
}

// etx is the cost of a link that delivers the given shares of packets each way.
func etx(there, back float64) float64 {
	if there*back <= 1.0/brokenETX {
		return dead
	}
	return math.Round(1000/(there*back)) / 1000
}

// halfMeasured is a link of which one end, the mute one, gives a quality of zero.
type halfMeasured struct {
	Link
	mute NodeID
}

// muteEnds tells a server that reports nothing from a link that delivers
// nothing. A map writes zero for both.
type muteEnds struct {
	links []halfMeasured
	// zeros is, for each node, its links with a quality of zero less those with more.
	zeros map[NodeID]int
}

// addMeasured records a link by the qualities that its ends give, either of which may be unreported.
func (b *builder) addMeasured(l Link, there, back float64) error {
	best := max(there, back)
	if best == unreported {
		b.noteLink(missingCost, l.Source, l.Target)
		best = 1
	}
	if there == unreported || back == unreported {
		there, back = best, best
	}
	if best > 0 && canonicalType(l.Type) != wifiType {
		half := halfMeasured{Link: l}
		for side, id := range [2]NodeID{l.Source, l.Target} {
			if [2]float64{there, back}[side] == 0 {
				half.mute = id
				b.mute.zeros[id]++
			} else {
				b.mute.zeros[id]--
			}
		}
		if half.mute != "" {
			half.Cost = etx(best, best)
			b.mute.links = append(b.mute.links, half)
			return nil
		}
	}
	l.Cost = etx(there, back)
	return b.addLink(report{Link: l, bothWays: true})
}

// addHalfMeasured keeps a tunnel, or a cable to a gateway, if its mute end is mute on most of its links.
func (b *builder) addHalfMeasured() error {
	for _, l := range b.mute.links {
		i, listed := b.index[l.mute]
		server := canonicalType(l.Type) == vpnType || listed && b.graph.Nodes[i].Gateway
		if server && b.mute.zeros[l.mute] > 0 {
			b.noteLink(oneSidedLink, l.Source, l.Target)
		} else {
			l.Cost = dead
		}
		if err := b.addLink(report{Link: l.Link, bothWays: true}); err != nil {
			return err
		}
	}
	return nil
}
