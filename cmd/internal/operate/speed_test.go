package operate

import (
	"strings"
	"testing"

	"github.com/copse-mesh/copse/cmd/internal/cmdtest"
	"github.com/copse-mesh/copse/internal/api"
)

func TestSpeedNamesTheSlowestWay(t *testing.T) {
	link := func(from, to string) api.LinkSummary {
		return api.LinkSummary{From: api.LinkEnd{Name: from}, To: api.LinkEnd{Name: to}}
	}
	var out strings.Builder
	printSpeed(&out, &api.Speed{Sent: 5_200_000, Hops: []api.HopSpeed{
		{Link: link("farm", "mill"), Out: &api.Throughput{Mbit: 80, AtLeast: true}, Back: &api.Throughput{Mbit: 3.5, Loss: 0.02}},
		{Link: link("mill", "hall"), Untested: "hall has lost the link"},
	}})
	cmdtest.WantLines(t, out.String(), "1 farm mill over 80 0% 3.5 2% -\n", "2 mill hall - - - - -\n", "sent 5.2 MB",
		"from mill to farm, at 3.5", "Hop 2 is not measured: hall has lost the link.")
}

func TestSpeedNamesReleasedAgents(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.start(village...)
	s.awaitStatus("mode, settled")
	var out strings.Builder
	if err := execute(t.Context(), &out, "speed", "mill", "--config", s.path("copse.yaml")); err == nil {
		t.Error("the exit status is 0")
	}
	cmdtest.WantLines(t, out.String(), "1 mill northgate - - - -", "an earlier release cannot test speed; upgrade mill and northgate")
	cmdtest.WantLines(t, s.copse("speed", "northgate"), "no hop to test")
}
