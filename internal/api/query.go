package api

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// EventQuery picks events. Empty fields pick all.
type EventQuery struct {
	// Since is what [ParseSince] reads.
	Since string
	// Node is a name or an id.
	Node string
}

func (q EventQuery) with(name string, number uint64) string {
	return url.Values{"since": {q.Since}, "node": {q.Node}, name: {strconv.FormatUint(number, 10)}}.Encode()
}

// FindEvents returns the latest events that the query picks, oldest first.
func (c Client) FindEvents(ctx context.Context, query EventQuery, limit uint64) ([]Event, error) {
	return call[[]Event](ctx, c, http.MethodGet, "events?"+query.with("limit", limit), nil)
}

const maxDays = 36_500

// ParseSince reads an age, such as 90m, 24h or 7d, or a moment. One with no zone is in now's.
func ParseSince(text string, now time.Time) (time.Time, error) {
	if age, err := time.ParseDuration(text); err == nil && age >= 0 {
		return now.Add(-age), nil
	}
	if number, found := strings.CutSuffix(text, "d"); found {
		if days, err := strconv.ParseFloat(number, 64); err == nil && days >= 0 {
			return now.Add(-time.Duration(math.Min(days, maxDays) * float64(24*time.Hour))), nil
		}
	}
	// In a URL, an unescaped plus before the zone arrives as a space.
	for _, layout := range []string{time.RFC3339, time.DateOnly, "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		spelt := text
		if len(text) > len(time.DateOnly) {
			spelt = text[:len(time.DateOnly)] + "T" + strings.ReplaceAll(text[len(time.DateOnly)+1:], " ", "+")
		}
		if moment, err := time.ParseInLocation(layout, spelt, now.Location()); err == nil {
			return moment, nil
		}
	}
	return time.Time{}, fmt.Errorf("%q is not an age, such as 90m, 24h or 7d, or a time, such as 2026-03-01 or 2026-03-01T18:00", text)
}
