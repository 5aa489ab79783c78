package plancmd

import (
	"strings"
	"testing"
)

func TestAnAbsurdReadingIsDoubtedFirst(t *testing.T) {
	for _, c := range []struct{ input, flags, want string }{
		{"from,to,etx\na,b,0\nb,c,0\nc,d,1\n", "--gateway c", "warning: reading dropped most links, and left 1. For 2, their quality is zero"},
		{"from,to,cost,up\na,b,1,no\nb,c,1,\nc,d,1,\n", "--gateway a", "warning: 3 of 4 nodes have no path to a gateway. The likely cause: reading dropped links because they are marked as down"},
		{"from,to,cost,uplink\na,b,1,a\n", "", "warning: found no gateway, so only the backbone is planned: the file marks none, unless in a field"},
		{"name,lat,lon\na,1,2\nb,3,4\n", "--objective mst", "warning: the file lists nodes but no links"},
		{"from,to,cost\na,b,1\n", "--objective mst", ""},
		{"from,to,Zeit\na,b,1\n", "--field Zeit=cost --gateway a", ""},
	} {
		_, notes, err := showPlan(t, c.input, strings.Fields(c.flags)...)
		if err != nil || !strings.HasPrefix(notes, c.want) || c.want == "" && notes != "" {
			t.Errorf("%q: error %v, notes:\n%s\nwant: %s", c.input, err, notes, c.want)
		}
	}
}

func TestRootWithOneChildIsTheRoot(t *testing.T) {
	out, _, err := showPlan(t, "a,b,1\nb,c,1\n", "--root", "a", "--format", "netjson")
	if err != nil || !strings.Contains(out, `{"id":"a","properties":{"role":"root"}}`) {
		t.Errorf("error %v, output:\n%s", err, out)
	}
}
