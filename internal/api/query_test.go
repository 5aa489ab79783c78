package api

import (
	"testing"
	"time"
)

func TestParseSince(t *testing.T) {
	now := time.Date(2026, 3, 8, 12, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"90m": "03-08 09:30", "7d": "03-01 11:00", "2026-03-01": "02-28 23:00", "2026-03-01 18:00": "03-01 17:00",
		"2026-03-01T18:00:00Z": "03-01 18:00", "2026-03-01T18:00:00 02:00": "03-01 16:00",
		"-1h": "", "nand": "", "24": "", "yesterday": "", "2026-13-01": "",
	} {
		got, err := ParseSince(text, now)
		if (err != nil) != (want == "") || err == nil && got.UTC().Format("01-02 15:04") != want {
			t.Errorf("%q: got %v and %v, want %q", text, got, err, want)
		}
	}
}
