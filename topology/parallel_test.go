package topology_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

func TestParallelLinksAreToldApart(t *testing.T) {
	for input, want := range map[string]string{
		"source,target,cost,type\na,b,2,wireless\na,b,1,cable\nb,a,3,wifi":            "wifi=3 cable=1",
		"source,target,cost,channel\na,b,2,1\nb,a,1,36\nb,a,4,1":                      "other/1=4 other/36=1",
		"link id,source,target,cost\nx,a,b,1\ny,b,a,5\nx,b,a,2\ny,a,b,3":              "x=2 y=5",
		"source,target,cost\na,b,2\na,b,1":                                            "other=1",
		"id,source,target,cost\n1,a,b,1\n2,b,a,3":                                     "1=3", // the rows are numbered
		"id,source,target,quality\n1,a,b,1\n2,b,a,0.5":                                "1=1",
		"source,target,cost,channel\na,b,3,\nb,a,2,36":                                "other/36=3",
		"id,source,target,cost,type\nx,a,b,1,wifi\nx,a,b,2,vpn":                       "x=1 x#2=2",
		"source,target,cost,type\na,b,inf,cable\na,b,2,wifi":                          "wifi=2",
		"graph { a -- b [key=p, cost=2]; a -- b [key=q] }":                            "p=2 q=1",
		"graph copse { a -- b [link_id=p, cost=2]; b -- a [link_id=q] }":              "p=2 q=1",
		`{"edges":[{"source":1,"target":2,"key":0},{"source":1,"target":2,"key":1}]}`: "0=1 1=1",

		"graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 key 0 ] edge [ source 1 target 2 key 1 ] ]":                                "0=1 1=1",
		`<graphml><graph><node id="a"/><node id="b"/><edge id="p" source="a" target="b"/><edge id="q" source="a" target="b"/></graph></graphml>`: "p=1 q=1",
	} {
		g, _, err := topology.Read(strings.NewReader(input), topology.ReadOptions{})
		if err != nil {
			t.Errorf("%q: %v", input, err)
			continue
		}
		var links []string
		for _, l := range g.Links {
			links = append(links, fmt.Sprint(l.Identity(), "=", l.Cost))
		}
		if got := strings.Join(links, " "); got != want || g.Validate() != nil {
			t.Errorf("%q: got %s (%v), want %s", input, got, g.Validate(), want)
		}
	}
}
