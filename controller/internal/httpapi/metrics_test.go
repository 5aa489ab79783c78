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

func TestParallelLinksHaveSeriesOfTheirOwn(t *testing.T) {
	link := func(id api.LinkID, name string, state api.LinkState) api.LinkSummary {
		return api.LinkSummary{ID: id, From: api.LinkEnd{ID: "1", Name: "a", Interface: name}, To: api.LinkEnd{ID: "2", Name: "b", Interface: name}, State: state}
	}
	var got []string
	collectLinks(func(name, _ string, _ ...string) func(float64, ...string) {
		return func(_ float64, labels ...string) {
			if name == "link_down" || name == "link_cost" {
				got = append(got, fmt.Sprint(name, labels[4:]))
			}
		}
	}, []api.LinkSummary{link("0a", "eth0", api.LinkDown), link("0b", "mesh0", api.LinkUp), link("0c", "mesh1", api.LinkUp)})
	if want := "link_down[0a eth0 eth0] link_cost[0b mesh0 mesh0] link_cost[0c mesh1 mesh1]"; strings.Join(got, " ") != want {
		t.Errorf("got %q", got)
	}
}
