package operate

import (
	"os"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
)

func TestLinksPathAndEvents(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(village...)
	s.awaitStatus("mode, settled")
	cmdtest.WantLines(t, s.copse("status"), "Objectives: mab for the backbone, balance for the forest")
	cmdtest.WantLines(t, s.copse("links"), "FROM TO COST LOSS RTT SIGNAL RATE CAPACITY OUT IN STATE\n", "mill (mesh0) northgate (mesh0) 1.25 - -")
	if got := strings.Count(s.copse("links", "mill"), "\n"); got != 3 {
		t.Errorf("mill's two links take %d lines", got)
	}
	cmdtest.WantLines(t, s.copse("path", "mill"), "From mill to the Internet: 1 hop, cost 1.25", "Bottleneck: none is seen now; the narrowest part known is the uplink of northgate", "Why: no path")
	s.await(`No change was seen since .*\nThe controller watched for \d+s of that time; the other 1d0h are unknown`, func() string {
		return s.copse("path", "mill", "--since", "24h")
	})
	s.copse("node", "drain", "barn")
	s.copse("node", "drain", "farm")
	if got := s.copse("events", "--since", "1h", "--node", "barn"); !strings.Contains(got, "operator    barn is drained") || strings.Contains(got, "operator    farm") {
		t.Errorf("barn's events:\n%s", got)
	}
	if got := s.copse("events", "--since", "2999-01-01"); got != "" {
		t.Errorf("events to come:\n%s", got)
	}
	for want, args := range map[string][]string{
		`"moat"`: {"path", "mill", "moat"}, `"ditch"`: {"links", "ditch"}, `"dyke"`: {"events", "--node", "dyke"}, "is not an age": {"events", "--since", "-1h"},
		"still to come": {"path", "mill", "--since", "2999-01-01"},
	} {
		if _, err := s.try(args...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", args, err, want)
		}
	}

	s.must(os.WriteFile(s.path(settingsName), []byte("backbone: {objective: of-another-build}\nhttp: "+s.front), 0o600))
	cmdtest.WantLines(t, s.copse("status"), "6 of 6")
}
