package model

import (
	"time"

	"github.com/x448/float16"
)

const (
	// SeriesStep is the time that one sample averages. Each router keeps a day of them.
	SeriesStep  = 5 * time.Minute
	seriesSteps = int(24 * time.Hour / SeriesStep)
)

// Mean averages readings.
type Mean struct{ sum, count float64 }

// Add takes one reading.
func (m *Mean) Add(reading float64) { m.sum, m.count = m.sum+reading, m.count+1 }

// half keeps three digits, which is all that a chart shows. It is NaN with no reading.
func (m Mean) half() float16.Float16 {
	const largest = 65504
	return float16.Fromfloat32(float32(min(m.sum/m.count, largest)))
}

// Sample is one step. Its figures are NaN where there was no reading.
type Sample struct{ Online, Cost, In, Out float16.Float16 }

// Readings gathers those of one step.
type Readings struct{ Online, Cost, In, Out Mean }

func (r Readings) sample() Sample {
	return Sample{r.Online.half(), r.Cost.half(), r.In.half(), r.Out.half()}
}

// Series is a router's last day. Steps are counted from the controller's start.
type Series struct {
	step    int
	current Readings
	// earlier holds the steps just before. Clones share it, so each step makes a new one.
	earlier []Sample
}

// At returns the readings of a step, which must be no earlier than the last.
func (s *Series) At(step int) *Readings {
	if ended := min(step-s.step, seriesSteps); ended > 0 && s.current.Online.count > 0 {
		samples := append(make([]Sample, 0, len(s.earlier)+ended), s.earlier...)
		for range ended {
			samples, s.current = append(samples, s.current.sample()), Readings{}
		}
		s.earlier = Last(samples, seriesSteps-1)
	}
	s.step = step
	return &s.current
}

// Samples yields each step that had a reading, oldest first. The last is still being taken.
func (s *Series) Samples(yield func(step int, sample Sample) bool) {
	for i := range len(s.earlier) + 1 {
		sample := s.current.sample()
		if i < len(s.earlier) {
			sample = s.earlier[i]
		}
		if !sample.Online.IsNaN() && !yield(s.step-len(s.earlier)+i, sample) {
			return
		}
	}
}
