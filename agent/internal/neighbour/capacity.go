package neighbour

import (
	"math"
	"net/netip"
	"time"
)

const (
	// efficiency is the share of the bit rate that preambles, gaps and acknowledgements leave for data.
	efficiency = 0.5
	// trainedAfter is how many frames rate control needs to leave its first guess.
	trainedAfter = 100
	// The agent's own datagrams come too seldom to teach it much, so it takes this many of them.
	idlyTrainedAfter = 1000
	// Nor do the reports and plans of startingTime teach it, when all routers talk at once.
	startingTime = 25 * time.Second
	// attemptsToJudge is the fewest attempts from which a share of retries means anything.
	attemptsToJudge = 20
	// readingSpan is the time between readings.
	readingSpan = 2 * time.Second
	// smoothing is the weight of a new reading.
	smoothing = 0.25
	// leastCapacity, in Mbit/s, keeps a link that barely works from seeming to have no figure.
	leastCapacity = 0.1

	// Some drivers give these, in Mbit/s and dBm, whatever the link is like.
	placeholderRate, placeholderSignal = 6, -95
)

// Figures are what a radio's driver knows of a neighbour. One that it leaves out is zero.
type Figures struct {
	Signal int // dBm
	// BitRate is that of frames sent to the neighbour, and Throughput what rate control expects of them, in Mbit/s.
	BitRate, Throughput float64
	// These count frames sent.
	Packets, Retries, Failures uint64
}

// SetFigures takes a reading of the radio, by the neighbours' link-local addresses. It is nil if there is none.
func (m *Medium) SetFigures(figures map[netip.Addr]Figures) {
	if m.figures = figures; !m.read {
		m.read, m.inherited = true, figures
	}
	var sum, count float64
	for _, l := range m.links {
		if l.takeFigures(); l.Capacity() > 0 && l.up {
			sum, count = sum+slowness(l.Capacity()), count+1
		}
	}
	m.typicalSlowness = sum / max(count, 1)
}

func (l *Link) takeFigures() {
	m := l.Medium
	if f, found := m.figures[l.Hop.Address]; found {
		// All the reports of a mesh that starts may pass a link before its count is first read.
		if m.clock.Now <= startingTime && f.Packets > 0 && m.inherited[l.Hop.Address].Packets < trainedAfter {
			l.capacity.untrained = true
		}
		l.capacity.inUse, l.capacity.contended = l.Active() && m.clock.Now > startingTime, l.Active() && m.heard > 2
		l.capacity.update(f, m.ceilingAt(f.Signal), (m.unsettledAt == 0 || m.clock.Now-m.unsettledAt > readingSpan) && !l.Overdue())
	} else {
		l.capacity = capacity{}
	}
}

// awaitsFigures reports whether the radio has yet to be read since the neighbour appeared.
func (l *Link) awaitsFigures() bool {
	return l.Medium.figures != nil && l.Capacity() == 0 && l.clock.Now-l.foundAt < readingSpan+HelloInterval
}

// ceilingAt is the most that was measured on a link with about as strong a signal, or stronger. The guess
// from the signal knows nothing of this radio, and without a ceiling the links in use would seem its worst.
func (m *Medium) ceilingAt(signal int) float64 {
	const about = 6 // dB
	var most float64
	for _, l := range m.links {
		if c := &l.capacity; c.measured && c.signal != 0 && min(signal, strongSignal) <= c.signal+about {
			most = max(most, c.mbit*fromSignal(max(signal, c.signal))/fromSignal(c.signal))
		}
	}
	if most == 0 {
		return math.Inf(1)
	}
	return most
}

// capacity estimates what a radio link can carry, from whichever figures its driver gives.
type capacity struct {
	mbit float64
	// signal is zero if it is unknown or a placeholder.
	signal int
	// measured means that mbit rests on more than the signal.
	measured bool
	// misled means that rate control may have taken collisions or an outage for a weak signal, and has yet to recover.
	misled bool
	// inUse means that users' frames are on the link, and contended that they may meet those of a hidden sender.
	inUse, contended bool
	// untrained means that rate control has yet to leave its first guess.
	untrained bool
	// rateMoves means that the bit rate has been other than the placeholder.
	rateMoves bool
	// judged is the reading at which waste, the share of attempts that delivered nothing, was last worked out.
	judged Figures
	waste  float64
}

func (c *capacity) update(f Figures, ceiling float64, settled bool) {
	was := c.signal
	if c.signal = f.Signal; f.Signal >= 0 || f.Signal == placeholderSignal {
		c.signal = 0
	}
	c.rateMoves = c.rateMoves || f.BitRate != placeholderRate && f.BitRate != 0
	c.untrained = f.Packets > 0 && f.Packets < trainedAfter || c.untrained && !c.inUse && f.Packets < idlyTrainedAfter
	c.judge(f, settled)
	sample, measured := c.sample(f, ceiling)
	switch {
	case sample == 0:
	case c.mbit == 0 && measured && c.misled && c.signal != 0:
		c.mbit = min(fromSignal(c.signal), ceiling)
	case c.mbit == 0:
		c.mbit, c.measured = sample, measured && !c.misled
	case !c.misled || !measured:
		// Rates differ by factors, so the average is geometric.
		c.mbit, c.measured = c.mbit*math.Pow(sample/c.mbit, smoothing), measured
	case was != 0 && c.signal != 0:
		c.mbit *= math.Sqrt(fromSignal(c.signal) / fromSignal(was)) // the signal is not misled
	default:
		c.mbit *= math.Pow(min(max(c.mbit, sample), mostBlamed*sample)/c.mbit, smoothing)
	}
}

func (c *capacity) judge(f Figures, settled bool) {
	was := c.judged
	if !settled || f.Packets < was.Packets || f.Retries < was.Retries || f.Failures < was.Failures {
		c.judged, c.misled = f, c.misled || !settled // those were collisions, or the counters have started again
		return
	}
	retries, failures := f.Retries-was.Retries, f.Failures-was.Failures
	switch attempts := f.Packets - was.Packets + retries; {
	case c.misled:
		// A radio that counts nothing is believed as soon as it is calm.
		if c.misled = f.Packets-was.Packets < trainedAfter && (f.Packets > was.Packets || f.BitRate == was.BitRate) && f.Packets > 0; !c.misled {
			c.judged = f
		}
	case f.Packets > was.Packets && attempts >= attemptsToJudge:
		c.judged, c.waste = f, min(float64(wasted(retries, failures))/float64(attempts), 1)
		if c.contended {
			c.waste = 1 - math.Sqrt(1-c.waste) // some are collisions, which would follow the traffic to any link
		}
	}
}

// wasted counts the attempts that delivered nothing. Most drivers count a failure once a frame has
// used up several retries, so failures are far fewer. Others, such as mt7915 and mt7996, count every
// retry as a failure too, and nothing but the figures says which kind a driver is.
func wasted(retries, failures uint64) uint64 {
	if failures > retries/2 {
		return max(retries, failures) // the two are not read at one instant
	}
	return retries + failures
}

// sample is what one reading says, or zero if there is no telling.
func (c *capacity) sample(f Figures, ceiling float64) (mbit float64, measured bool) {
	mbit = f.Throughput // which allows for retries already
	if mbit == 0 && f.BitRate > 0 {
		mbit = max(f.BitRate*efficiency*(1-c.waste), leastCapacity)
	} else if f.BitRate > 0 {
		mbit = min(mbit, f.BitRate) // rate control keeps its old hopes when a rate is forced on it
	}
	placeholder := f.BitRate == placeholderRate && !c.rateMoves
	switch likely := fromSignal(c.signal); {
	case likely > 0 && (mbit == 0 || c.untrained || placeholder && likely > placeholderRate):
		return min(likely, ceiling), false
	case likely == 0 && placeholder && f.Signal == placeholderSignal:
		return 0, false
	}
	return mbit, mbit > 0
}

// strongSignal, in dBm, is enough for any rate.
const strongSignal = -60

// fromSignal is a rough guide to a 20 MHz channel. The bit rate grows evenly with each dB over the
// noise, as Shannon has it, while each frame's fixed cost keeps a strong link from gaining as much.
func fromSignal(dBm int) float64 {
	const noise, mbitPerDB, mostMbit = -89, 1.6, 60
	if dBm == 0 {
		return 0
	}
	return 1 / (1/(mbitPerDB*max(float64(min(dBm, strongSignal)-noise), 0.5)) + 1.0/mostMbit)
}
