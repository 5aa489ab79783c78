package air

import (
	"math"
	"time"
)

const (
	// Earshot is the weakest signal, in dBm, for which a radio holds back its own frames.
	Earshot = -91
	noise   = -95
	// scatter is how far a signal strays from frame to frame, as a standard deviation in dB.
	scatter = 2
)

// rates each need a signal, in dBm, for a frame of usualSize to stand out from the noise alone.
var rates = [...]struct{ mbit, needs float64 }{{6, -90}, {9, -88}, {12, -86}, {18, -83}, {24, -80}, {36, -76}}

const usualSize = 200

// Path is what lies between two radios.
type Path struct {
	// Signal is in dBm.
	Signal float64
	// Loss is the share of attempts that are lost whatever their rate and the traffic.
	Loss float64
}

// Station is what a radio's driver knows of a neighbour.
type Station struct {
	Radio int
	// Signal is in dBm, and BitRate in Mbit/s. Each is zero until a frame has shown it.
	Signal, BitRate  float64
	Packets, Retries uint64
}

// link is one direction of a path.
type link struct {
	*path
	to   *radio
	back *link
	// station is what the sender knows of the receiver.
	station Station
	// rate is the one that rate control has reached, and run counts successes at it, or failures if negative.
	rate, run int

	// These are of the frame that is on the air: its signal in dBm and milliwatts, and the most that has competed with it.
	level, power, interference float64
	sensed                     bool
}

type path struct {
	Path
	fadeStart, fadeEnd time.Duration
}

func (r *radio) linkTo(other int) *link {
	for _, l := range r.links {
		if l.to.index == other {
			return l
		}
	}
	return nil
}

// SetPath puts two radios in range, or changes what lies between them.
func (c *Channel) SetPath(a, b int, p Path) {
	x, y := c.radios[a], c.radios[b]
	if l := x.linkTo(b); l != nil {
		l.Path = p
		return
	}
	shared := &path{Path: p, fadeStart: c.now, fadeEnd: c.now}
	there, back := &link{path: shared, to: y, station: Station{Radio: b}}, &link{path: shared, to: x, station: Station{Radio: a}}
	there.back, back.back = back, there
	x.links, y.links = append(x.links, there), append(y.links, back)
}

// SetFades makes each link drop out at random, for a mean span in each mean gap. Zeros end that.
func (c *Channel) SetFades(gap, span time.Duration) {
	c.fadeGap, c.fadeSpan = gap, span
	for _, r := range c.radios {
		for _, l := range r.links {
			l.fadeStart, l.fadeEnd = c.now, c.now
		}
	}
}

// SetJamming gives a radio interference of so many dBm, for which it does not hold back. Zero ends that.
func (c *Channel) SetJamming(radio int, dBm float64) {
	if c.radios[radio].jamming = 0; dBm != 0 {
		c.radios[radio].jamming = milliwatts(dBm)
	}
}

// Stations lists the radios that one has heard.
func (c *Channel) Stations(radio int) (heard []Station) {
	for _, l := range c.radios[radio].links {
		if l.station.Signal != 0 {
			heard = append(heard, l.station)
		}
	}
	return heard
}

func milliwatts(dBm float64) float64 { return math.Exp(dBm * math.Ln10 / 10) }

func (c *Channel) arrives(l *link, rate, size int) bool {
	for c.fadeGap > 0 && c.now >= l.fadeEnd {
		l.fadeStart = l.fadeEnd + time.Duration(c.random.ExpFloat64()*float64(c.fadeGap))
		l.fadeEnd = l.fadeStart + time.Duration(c.random.ExpFloat64()*float64(c.fadeSpan))
	}
	// A frame ten times as long needs about a decibel more.
	needs := rates[rate].needs + math.Log10(float64(size+framing)/usualSize) + 10*math.Log10(1+l.interference/milliwatts(noise))
	if c.now >= l.fadeStart && c.now < l.fadeEnd || l.power == 0 || l.level < needs || c.random.Float64() < l.Loss {
		return false
	}
	if known := &l.back.station.Signal; *known == 0 {
		*known = l.level
	} else {
		*known += (l.level - *known) / 8
	}
	return true
}

func (c *Channel) acknowledges(l *link) bool {
	return l.Signal+scatter*c.random.NormFloat64() >= rates[0].needs-1
}

// rateFor falls back with every second attempt.
func (l *link) rateFor(tries int) int { return max(l.rate-tries/2, 0) }

// learn is rate control, after Kamerman and Monteban's ARF. Like any, it takes collisions for a weak signal.
func (l *link) learn(rate, tries int, acknowledged bool) {
	const toRise, toFall = 6, 3
	s := &l.station
	if tries == 0 {
		s.Packets++
	} else {
		s.Retries++
	}
	s.BitRate += (rates[rate].mbit - s.BitRate) / float64(min(s.Packets+s.Retries, 16))
	switch {
	case tries > 0:
	case acknowledged:
		if l.run = max(l.run, 0) + 1; l.run == toRise {
			l.rate, l.run = min(l.rate+1, len(rates)-1), 0
		}
	default:
		if l.run = min(l.run, 0) - 1; l.run == -toFall {
			l.rate, l.run = max(l.rate-1, 0), 0
		}
	}
}
