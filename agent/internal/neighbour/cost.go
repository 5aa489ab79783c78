package neighbour

import (
	"math"
	"time"
)

const (
	// leastDelivery caps the ETX of a link at 100.
	leastDelivery = 0.1
	// A link of halfSpeed, in Mbit/s, costs as much as two very fast ones.
	halfSpeed = 10
	// mostSlowness keeps the slowest link cheaper than a faulty one.
	mostSlowness = 20
	// faultCost makes a faulty link dearer than any sound path.
	faultCost = 200
	// mostFaintCost bounds what a faint signal makes of a cost.
	mostFaintCost = 150

	// A link is faint beyond this ETX, or at this signal in dBm, where only the lowest rate gets through.
	faintETX, faintSignal = 3, -88

	// A link has faded once its ETX is this many times its usual one, until it is nearly as good again.
	fadedFactor, recoveredFactor = 2.2, 1.3
	// The usual ETX follows a better one within some hellos, and a worse one within some hundreds.
	usualFall, usualRise = 1.0 / 16, 1.0 / 512
)

// Known reports whether enough hellos have come for the cost to be more than a guess.
func (l *Link) Known() bool { return l.hellos.known() }

// Priced means [Link.Known], that the radio has been read, and that a long round trip has been looked into.
func (l *Link) Priced() bool {
	return l.Known() && !l.awaitsFigures() && (!l.distance.undecided() || l.oneOfMany())
}

// Sound reports whether the link is known to be one that somebody might choose.
func (l *Link) Sound() bool { return l.Known() && l.ETX() <= faintETX && !l.barelyHeard() }

func (l *Link) barelyHeard() bool { return l.capacity.signal != 0 && l.capacity.signal <= faintSignal }

// Fragile reports whether the link is so faint that it will fail now and then, at a router that has sound ones to lose by that.
func (l *Link) Fragile() bool {
	return l.Medium.sound > 0 && l.Known() && (l.barelyHeard() || l.ETX() > fadedFactor*faintETX)
}

// Faded reports whether the link is far worse than it used to be, or than any plan would want.
func (l *Link) Faded() bool { return l.faded }

func (l *Link) followUsual() {
	etx, factor := l.ETX(), fadedFactor
	switch {
	case l.usualETX == 0 || l.hellos.count <= knownAfter || !l.up && l.upAt == 0:
		l.usualETX = etx
	case etx < l.usualETX:
		l.usualETX += (etx - l.usualETX) * usualFall
	default:
		// The first few hellos may have been lucky.
		l.usualETX += (etx - l.usualETX) * max(usualRise, 2*knownAfter/float64(l.hellos.count*l.hellos.count))
	}
	if l.faded {
		factor = recoveredFactor
	}
	limit := factor * min(l.usualETX, faintETX)
	l.faded = l.Known() && etx > limit && etx > limit*l.sharedFade()
}

// sharedFade is the mean factor by which the medium's other links have worsened. That much is the channel's doing.
func (l *Link) sharedFade() float64 {
	var sum, count float64
	for _, other := range l.Medium.links {
		if other != l && other.up && other.Sound() && other.usualETX > 0 {
			sum, count = sum+other.ETX()/other.usualETX, count+1
		}
	}
	return max(sum/max(count, 1), 1)
}

// sendDelivery takes the link to be symmetric until the neighbour has had time to say.
func (l *Link) sendDelivery() float64 {
	if !l.listsUs && (l.told.Partial || l.clock.Now-l.foundAt < 3*HelloInterval) {
		return l.hellos.delivery()
	}
	return l.heardUs
}

// ETX is the expected number of transmissions for a packet and its acknowledgement.
func (l *Link) ETX() float64 {
	return 1 / (max(l.hellos.delivery(), leastDelivery) * max(l.sendDelivery(), leastDelivery))
}

// Cost is the best estimate of the link's. A very fast one that loses nothing costs 1.
func (l *Link) Cost() float64 { return l.costAt(l.ETX()) }

// PlanningCost adds two standard errors to the ETX, less those that a full window of hellos would leave.
// A planner picks the best of many links, and so would pick the faint ones that began with luck.
func (l *Link) PlanningCost() float64 {
	etx, hellos := l.ETX(), float64(max(l.hellos.raw.span, knownAfter))
	spread := math.Sqrt(2 * (math.Sqrt(etx) - 1)) // of one hello each way, as a share of the ETX
	return l.costAt(min(etx*(1+2*spread*(1/math.Sqrt(hellos)-1/math.Sqrt(deliveryWindow))), 1/(leastDelivery*leastDelivery)))
}

func (l *Link) costAt(etx float64) float64 {
	cost := etx
	if l.Capacity() > 0 && l.Medium.Cost == 0 {
		cost = math.Sqrt(cost) // the radio's figures allow for the loss one way already
	}
	cost *= l.BaseCost()
	if l.barelyHeard() && l.Medium.Cost == 0 {
		cost = max(cost, min(cost*etx, mostFaintCost)) // with no slower rate to fall back on, full frames fare worse than hellos
	}
	if l.Faulty() {
		return cost + faultCost
	}
	return cost
}

// WaryCost is for choosing between links. It is higher until the link is priced, as a guess may flatter it.
func (l *Link) WaryCost() float64 {
	cost := l.Cost()
	if l.distance.undecided() && l.Medium.Cost == 0 {
		cost += l.distance.seemingCost()
	}
	if !l.Known() {
		cost *= 1 + 2/float64(l.hellos.raw.span+1)
	}
	return cost
}

// BaseCost is the link's, were it to lose nothing.
func (l *Link) BaseCost() float64 {
	switch m := l.Medium; {
	case m.Cost > 0:
		return m.Cost
	case l.Capacity() > 0:
		return 1 + slowness(l.Capacity()) + l.distance.cost()
	default:
		return 1 + m.typicalSlowness + l.distance.cost()
	}
}

// Capacity is in Mbit/s, and is zero if unknown.
func (l *Link) Capacity() float64 { return l.capacity.mbit }

// RoundTrip is smoothed.
func (l *Link) RoundTrip() time.Duration { return l.delay.mean }

func slowness(capacity float64) float64 { return min(halfSpeed/capacity, mostSlowness) }
