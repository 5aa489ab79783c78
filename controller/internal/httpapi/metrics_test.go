package httpapi

import (
	"fmt"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
)

func TestLinkSeriesAreBoundedAndKeepTheLinksInUse(t *testing.T) {
	var links []api.LinkSummary
	for i := range 3 * maxMeteredLinks {
		links = append(links, api.LinkSummary{
			From: api.LinkEnd{ID: api.NodeID(fmt.Sprint(i))}, State: api.LinkUp, Forest: i >= 2*maxMeteredLinks,
			Cost: 1, Loss: new(0.0), RoundTrip: 1, Signal: -1, Capacity: 1, Traffic: &api.Traffic{},
		})
	}
	series, sums := 0, map[string]float64{}
	collectLinks(func(name, _ string, _ ...string) func(float64, ...string) {
		return func(value float64, _ ...string) {
			if sums[name] += value; strings.HasPrefix(name, "link_") {
				series++
			}
		}
	}, links)
	if series != 16_000 || sums["link_in_use"] != maxMeteredLinks || sums["links_omitted"] != 2*maxMeteredLinks {
		t.Errorf("%d series, with the sums %v", series, sums)
	}
}
