package printable

import (
	"fmt"
	"time"
)

// Span shows a time in its two largest units.
func Span(d time.Duration) string {
	switch s := max(0, int64(d.Seconds())); {
	case s >= 24*3600:
		return fmt.Sprintf("%dd%dh", s/(24*3600), s/3600%24)
	case s >= 3600:
		return fmt.Sprintf("%dh%dm", s/3600, s/60%60)
	default:
		return (time.Duration(s) * time.Second).String()
	}
}
