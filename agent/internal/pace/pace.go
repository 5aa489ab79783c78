// Package pace keeps work that others can cause within a share of the processor.
package pace

import (
	"time"

	"golang.org/x/sys/unix"
)

// Rest does the work, and returns how long to wait after it so that it takes one part in so many of the processor.
// It goes by the process's own time, as a busy router must not make its agent slower to notice things.
func Rest(parts int, work func()) time.Duration {
	before := spent()
	work()
	return (spent() - before) * time.Duration(parts)
}

func spent() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t) // every Linux has this clock
	return time.Duration(t.Nano())
}
