package topology_test

import (
	"strings"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

func TestSpreadsheetDialectsGiveTheSameGraph(t *testing.T) {
	const want = "a b é | a-b=1.25 b-é=1250.5"
	for name, c := range map[string]struct{ input, summary string }{
		"no header":       {"a,b,1.25\nb,é,1250.5", "csv"},
		"mark and CRLF":   {"\ufeffsource,target,cost\r\na,b,1.25\r\nb,é,1250.5\r\n", "csv"},
		"Windows-1252":    {"source,target,cost\na,b,1.25\nb,\xe9,1250.5\n", "csv guessed-encoding=1"},
		"decimal commas":  {"sep=;\nSource;Target;Cost\na;b;1,25\nb;é;1.250,5\n", "csv"},
		"late evidence":   {"a;b;1,250\nb;é;1 250,5\n", "csv"},
		"quoted commas":   {"source,target,cost\na,b,\"1,25\"\nb,é,\"1250,5\"\n", "csv"},
		"thousands":       {"source,target,cost\na,b,1.25\nb,é,\"1,250.50\"\n", "csv"},
		"tabs":            {"note\tfrom\tto\tweight\n\ta\tb\t1.25\nx\tb\té\t1250.5\n", "csv unused-field=1"},
		"title and blank": {"Our links, 2026,,\n,,\n SOURCE , TARGET ,Cost (ms)\n\na , b,1.25\n,,\nb,é,1250.5,,\nTotal,,1251.75\n", "csv skipped-row=2"},
		"other order":     {"cost,target,source,owner\n1.25,b,a,x\n1250.5,é,b\n", "csv unused-field=1"},
		"foreign header":  {"Départ;Arrivée;Prix\na;b;1,25\nb;é;1250,5\n", "csv guessed-column=3"},
		"two exports":     {"source,target,cost\na,b,1.25\n# more\nsource,target,cost\nb,é,1250.5\n", "csv skipped-row=2"},
	} {
		g, summary, err := topology.Read(strings.NewReader(c.input), topology.ReadOptions{})
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if sketch(g) != want || counts(summary) != c.summary {
			t.Errorf("%s: got %s (%s), want %s (%s)", name, sketch(g), counts(summary), want, c.summary)
		}
	}
}

func TestDoubtfulDecimalMarkIsReported(t *testing.T) {
	for input, want := range map[string]string{
		"a,b,1.250":   "csv",
		"a;b;1,250":   "csv",
		"a;b;1.250":   "csv guessed-decimal=1",
		"a\tb\t1,250": "csv guessed-decimal=1",
	} {
		g, summary, err := topology.Read(strings.NewReader(input), topology.ReadOptions{})
		if err != nil || g.Links[0].Cost != 1.25 || counts(summary) != want {
			t.Errorf("%q: got %v, %s, error %v; want cost 1.25, %s", input, g, counts(summary), err, want)
		}
	}
}

func TestNearlyEqualNamesAreReported(t *testing.T) {
	_, summary, err := topology.Read(strings.NewReader("Old mill,café,1\nold  Mill,cafe\u0301,1\n"), topology.ReadOptions{})
	if got := counts(summary); err != nil || got != "csv similar-name=2" {
		t.Errorf("got %s, error %v", got, err)
	}
}

func TestOptionalColumns(t *testing.T) {
	input := "source,target,ETX,type,capacity,distance [m]\na,b,2,wifi,30,450\na,c,1,vpn,,\nb,d,0,wifi\n"
	g, _, err := topology.Read(strings.NewReader(input), topology.ReadOptions{LinkTypes: []string{"wifi"}})
	if err != nil {
		t.Fatal(err)
	}
	if l := g.Links[0]; sketch(g) != "a* b c* d | a-b=2" || l.Capacity != 30 || l.Distance != 450 || g.Metric != topology.MetricETX {
		t.Errorf("got %s, %+v", sketch(g), g)
	}
}
