package operate

import (
	"fmt"
	"io"
	"time"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

// ageOf turns --since into an age, which means the same to a controller whose clock differs. It is empty for no flag.
func ageOf(since string, now time.Time) (string, error) {
	if since == "" {
		return "", nil
	}
	moment, err := api.ParseSince(since, now)
	if err != nil {
		return "", fmt.Errorf("--since: %w", err)
	}
	if moment.After(now) {
		return "", fmt.Errorf("--since: %s is still to come", since)
	}
	return now.Sub(moment).Round(time.Second).String(), nil
}

func printPast(out io.Writer, past *api.PathPast) {
	const minute = "2006-01-02 15:04"
	seconds := func(x float64) string { return printable.Span(time.Duration(x) * time.Second) }
	s, from := past.Seconds, past.From.Local().Format(minute)
	watched := s.Online + s.Offline + s.OutOfReach
	switch {
	case len(past.Changes) > 0:
		fmt.Fprintf(out, "\nChanges since %s:\n", from)
	case watched == 0:
		fmt.Fprintf(out, "\nNothing is known of this path since %s.\n", from)
		return
	default:
		fmt.Fprintf(out, "\nNo change was seen since %s.\n", from)
	}
	var rows [][]string
	for _, c := range past.Changes {
		rows = append(rows, []string{"  " + c.Time.Local().Format(minute), printable.String(c.Text)})
	}
	if len(rows) > 0 {
		display.Columns(out, "ll", rows)
	}
	if s.Unknown > 0 {
		fmt.Fprintf(out, "The controller watched for %s of that time; the other %s are unknown.\n", seconds(watched), seconds(s.Unknown))
	}
}
