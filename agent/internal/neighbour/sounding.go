package neighbour

import (
	"time"

	"github.com/copse-mesh/copse/agent/internal/clock"
)

// A spare link that may be needed at once is sounded out: asked for any sign of life. If it
// gives none, it is passed over until it is heard again. That costs far less than to prove it dead.
const soundings, soundingSpacing = 2, 25 * time.Millisecond

type sounding struct {
	// sent counts the probes since the neighbour was last heard.
	sent    int
	askedAt clock.Instant
	wanted  bool
}

// SoundOut has the link probed, unless that has just been done. Ever longer waits lie between the tries.
func (l *Link) SoundOut() {
	s := &l.sounding
	if s.sent < soundings || l.clock.Due(s.askedAt+min(HelloInterval<<min(s.sent-soundings, 8), longestLapse)) {
		s.wanted = l.up
	}
}

// Silent reports whether the link has been sounded out in vain.
func (l *Link) Silent() bool {
	s := &l.sounding
	return s.sent > soundings || s.sent == soundings && l.clock.Due(s.askedAt+l.soundingSpacing())
}

func (l *Link) soundingSpacing() time.Duration {
	return min(max(soundingSpacing, l.Timeout()), patientSpacing)
}

// sound reports whether a probe is due for a sounding.
func (l *Link) sound() bool {
	s := &l.sounding
	if !s.wanted || s.sent > 0 && !l.clock.Due(s.askedAt+l.soundingSpacing()) || !l.Affords(Repair) {
		return false
	}
	s.sent++
	s.askedAt, s.wanted = l.clock.Now, s.sent < soundings
	l.clock.After(l.soundingSpacing())
	return true
}
