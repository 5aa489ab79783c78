package uplink

import (
	"testing"
	"time"
)

// watched drives a health as the checker does.
type watched struct {
	health
	now time.Duration
}

// run pings until the verdict is as wanted or the limit passes, and returns how long that took.
func (l *watched) run(until bool, limit time.Duration, answered func(ping int) bool) time.Duration {
	began := l.now
	for ping := 0; l.now-began < limit; ping++ {
		wait := l.tick(l.now)
		if answered(ping) {
			l.answer(l.now)
		}
		if l.up == until {
			break
		}
		l.now += wait
	}
	return l.now - began
}

func always(int) bool { return true }
func never(int) bool  { return false }

func TestABlackHoleIsFoundInTime(t *testing.T) {
	var l watched
	if took := l.run(true, time.Minute, always); took != 0 {
		t.Errorf("a new uplink took %v to come up", took)
	}
	if took := l.run(false, time.Minute, never); took > silenceLimit {
		t.Errorf("a black hole took %v to find", took)
	}
}

func TestALossyUplinkStaysUp(t *testing.T) {
	var l watched
	l.run(true, time.Minute, always)
	if took := l.run(false, time.Hour, func(ping int) bool { return ping%6 == 0 }); took < time.Hour {
		t.Errorf("it failed after %v", took)
	}
}

func TestAFlappingUplinkIsHeldDownLongerEachTime(t *testing.T) {
	var l watched
	l.run(true, time.Minute, always)
	for _, want := range []time.Duration{holdDown, 2 * holdDown, 4 * holdDown} {
		l.run(false, time.Minute, never)
		if took := l.run(true, time.Hour, always); took != want {
			t.Errorf("held down for %v; want %v", took, want)
		}
	}
	l.run(false, 2*steady, always)
	l.run(false, time.Minute, never)
	if took := l.run(true, time.Hour, always); took != holdDown {
		t.Errorf("after a steady spell, held down for %v", took)
	}
}
