// Package airtime estimates what a radio link can carry, from whichever
// figures its wireless driver gives.
package airtime

import (
	"math"

	"github.com/copse-mesh/copse/driver/radio"
)

const (
	// efficiency is the share of the bit rate that preambles, gaps and acknowledgements leave for data.
	efficiency = 0.5
	// trainedAfter is how many frames rate control needs to leave its cautious first guess.
	trainedAfter = 100
	// attemptsToJudge is the fewest attempts from which a share of retries means anything.
	attemptsToJudge = 20
	// smoothing is the weight of a new reading.
	smoothing = 0.25
	// leastCapacity, in Mbit/s, keeps a link that barely works from seeming to have no figure.
	leastCapacity = 0.1
)

// Estimator follows one station. The zero value is ready.
type Estimator struct {
	// judged is the reading at which waste was last worked out.
	judged radio.Station
	// waste is the share of attempts that did not deliver a frame.
	waste    float64
	capacity float64
}

// Update takes a reading, and returns the capacity in Mbit/s, or zero if there is no telling.
func (e *Estimator) Update(s radio.Station) float64 {
	e.judge(s)
	sample := e.sample(s)
	switch {
	case sample == 0:
	case e.capacity == 0:
		e.capacity = sample
	default:
		// Rates differ by factors, so the average is geometric.
		e.capacity *= math.Pow(sample/e.capacity, smoothing)
	}
	return e.capacity
}

func (e *Estimator) judge(s radio.Station) {
	was := e.judged
	if s.Packets < was.Packets || s.Retries < was.Retries || s.Failures < was.Failures {
		e.judged = s // the counters have started again
		return
	}
	retries, failures := s.Retries-was.Retries, s.Failures-was.Failures
	if attempts := s.Packets - was.Packets + retries; s.Packets > was.Packets && attempts >= attemptsToJudge {
		e.judged, e.waste = s, min(float64(wasted(retries, failures))/float64(attempts), 1)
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

func (e *Estimator) sample(s radio.Station) float64 {
	measured := s.Throughput // which allows for retries already
	if measured == 0 && s.BitRate > 0 {
		measured = max(s.BitRate*efficiency*(1-e.waste), leastCapacity)
	} else if s.BitRate > 0 {
		measured = min(measured, s.BitRate) // rate control keeps its old hopes when a rate is forced on it
	}
	likely := fromSignal(s.Signal)
	switch {
	case measured == 0:
		return likely
	case likely > measured && s.Packets < trainedAfter:
		// An unused link would look slow, and so stay unused.
		return math.Sqrt(measured * likely)
	}
	return measured
}

// fromSignal is a rough guide to a 20 MHz channel: 1 Mbit/s at -90 dBm, doubling with each 5 dB up to 64.
func fromSignal(dBm int) float64 {
	if dBm >= 0 {
		return 0
	}
	return math.Exp2(float64(min(max(dBm, -95), -60)+90) / 5)
}
