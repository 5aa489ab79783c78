// Package revision follows how far the kernel lags behind what the protocol wants of it.
// Several rules against loops say that something may be announced only once the kernel has it.
package revision

import "time"

// MostLag is the longest that the kernel is assumed to take over a change.
const MostLag = 300 * time.Millisecond

// Number counts the desired states. Zero is none: leave the kernel alone.
type Number uint64

// Tracker is shared by all that can change the desired state.
type Tracker struct {
	// Desired is the latest state, and Installed the last that the kernel took.
	Desired, Installed Number
	// Lag is how long the kernel has lately taken over a change.
	Lag time.Duration
}

// Revise notes a change, and returns the state that carries it.
func (t *Tracker) Revise() Number {
	t.Desired++
	return t.Desired
}

// Confirm notes that the kernel has taken a state, and has nothing left of earlier ones.
func (t *Tracker) Confirm(n Number, took time.Duration) {
	t.Installed, t.Lag = max(t.Installed, n), max(min(took, MostLag), t.Lag-t.Lag/32)
}

// Has reports whether the kernel has that state, or a later one.
func (t *Tracker) Has(n Number) bool { return t.Installed >= n }

// Current reports whether the kernel has the latest state.
func (t *Tracker) Current() bool { return t.Has(t.Desired) }
