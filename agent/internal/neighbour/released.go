package neighbour

import (
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// This file holds every way in which a released agent, as a neighbour, differs from this one.
// No other code asks which release a neighbour runs.

// fastSilence is how late a promised probe must be for the child that promised it to be checked.
const fastSilence = 150 * time.Millisecond

// release is what a neighbour has shown of its own.
type release struct {
	// afterFirst means that its announcement of the backbone has a flag which the first release never sets.
	afterFirst bool
	// expectAt is when the probe that it promised is overdue; zero if it promised none.
	expectAt time.Duration
}

// HearAnnouncement learns from one what the neighbour can do.
func (l *Link) HearAnnouncement(a *wire.Announcement) {
	if a.Tree == wire.Backbone {
		l.release.afterFirst = a.Aware
	}
}

// AsksForEpochs is false of the first release, which waits to hear of a new epoch in a hello.
func (l *Link) AsksForEpochs() bool { return l.release.afterFirst }

// SaysWhenLeasesEnd is false of the first release, which drops a child in silence.
func (l *Link) SaysWhenLeasesEnd() bool { return l.release.afterFirst }

// KnowsShortcuts is false of the first release, which never answers talk of them.
func (l *Link) KnowsShortcuts() bool { return l.release.afterFirst }

// wantsWholeHellos is true of both releases. They take a late hello for a lost one, and one that leaves them out for a link that has failed.
func (l *Link) wantsWholeHellos() bool { return l.hellos.raw.span > 0 && l.told.Interval == 0 }

// HearProbe notes whether another is promised. The first release probes its parent twenty times a second while it has traffic.
func (l *Link) HearProbe(probe *wire.Probe) {
	if l.release.expectAt = 0; probe.Fast {
		l.release.expectAt = l.clock.Now + fastSilence
	}
}

// ProbesFast reports whether the neighbour has promised another probe, and so has traffic for this router.
func (l *Link) ProbesFast() bool { return l.release.expectAt != 0 }

// Exacting reports whether such a neighbour is a child. It leaves a parent that does not answer each time, so no budget can hold for those answers.
func (l *Link) Exacting() bool { return l.role.Child && l.ProbesFast() }

// missedPromisedProbe is true once for each promise that a child breaks.
func (l *Link) missedPromisedProbe() bool {
	missed := l.Exacting() && l.clock.Due(l.release.expectAt)
	if missed {
		l.release.expectAt = 0
	}
	return missed
}
