package equipment

import (
	"math"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/topology"
)

// paperRadio is the example of Gouveia and others, section 2.1.
var paperRadio = Catalogue{[]System{{"s", new(7.0), []float64{15, 15, 5, 5}}}}

func TestRangeDecidesTheDegree(t *testing.T) {
	for distance, want := range map[float64][]topology.System{
		4:  {{Name: "s", Cost: 7, MaxDegree: 4}},
		10: {{Name: "s", Cost: 7, MaxDegree: 2}},
		15: {{Name: "s", Cost: 7, MaxDegree: 2}},
		20: nil,
	} {
		if diff := cmp.Diff(want, paperRadio.across(distance)); diff != "" {
			t.Errorf("at %v:\n%s", distance, diff)
		}
	}
}

func site(id topology.NodeID, x float64) topology.Node {
	return topology.Node{ID: id, Position: &topology.Position{X: x}}
}

func TestEquip(t *testing.T) {
	own := []topology.System{{Name: "fibre", Cost: 90, MaxDegree: 9}}
	nodes := []topology.Node{site("a", 0), site("b", 10), site("c", 20), site("d", 50)}
	for name, test := range map[string]struct {
		links []topology.Link
		want  map[string]string
	}{
		"sites alone": {nil, map[string]string{"ab": "s", "bc": "s", "cd": "out of range"}},
		"listed links": {
			[]topology.Link{{Source: "a", Target: "b", Distance: 16}, {Source: "b", Target: "c"}, {Source: "a", Target: "c", Distance: 3}, {Source: "a", Target: "d", Systems: own}},
			map[string]string{"bc": "s", "ac": "s", "ad": "fibre"},
		},
	} {
		mesh, err := paperRadio.Equip(&topology.Graph{Nodes: nodes, Links: test.links})
		if err != nil {
			t.Fatal(err)
		}
		got := map[string]string{}
		for _, l := range mesh.Links {
			got[string(l.Source+l.Target)] = l.Systems[0].Name
		}
		if diff := cmp.Diff(test.want, got); diff != "" {
			t.Errorf("%s:\n%s", name, diff)
		}
	}
	_, err := paperRadio.Equip(&topology.Graph{Nodes: []topology.Node{site("a", 0), {ID: "b"}}, Links: []topology.Link{{Source: "a", Target: "b"}}})
	if err == nil || !strings.Contains(err.Error(), `node "b" has no coordinates`) {
		t.Errorf("with no length for a link, the error is %v", err)
	}
}

func TestDistanceOnTheEarth(t *testing.T) {
	at := func(longitude float64) topology.Node {
		return topology.Node{Position: &topology.Position{X: longitude, Y: 60, Geographic: true}}
	}
	// A degree of longitude there is half that at the equator, also across the date line.
	if got, err := distance(at(179.5), at(-179.5)); err != nil || math.Abs(got-55597) > 2 {
		t.Errorf("got %v m, %v", got, err)
	}
}

func TestJSONEscapesInNames(t *testing.T) {
	c, err := parse([]byte(`{"systems": [{"name": "\ud83d\udce1 \u00fc \\ud83d\\udce1", "cost": 1, "range": [1]}]}`))
	if want := `📡 ü \ud83d\udce1`; err != nil || c.Systems[0].Name != want {
		t.Errorf("got %+v, %v; want the name %s", c, err, want)
	}
}

func TestBadCataloguesNameTheFault(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing":                                       "lists no systems",
		"systems:\n- name: \xcf\xf3":                      "line 2 is not Unicode",
		"systems:\n\t- name: a":                           "no tabs",
		"systems: [{name: a, cost: ten}]":                 "unexpected text `ten`",
		"systems: [{}]\n---\nsystems: [{}]":               "after the first document",
		"systems: [{name: a, cost: 1, range: [9, ~, 1]}]": "degree 2",
		"[1, 2]":                                           "a catalogue is a list",
		"systems: [{cost: 1, range: [1]}]":                 "number 1 has no name",
		"systems: [{name: a, range: [1]}]":                 "no cost",
		"systems: [{name: a, cost: .nan, range: [1]}]":     "its cost is NaN",
		"systems: [{name: a, cost: 1}]":                    "no range",
		"systems: [{name: a, cost: 1, range: [1, 0]}]":     "range at degree 2 is 0",
		"systems: [{name: a, cost: 1, range: [1, 2]}]":     "rises from 1 to 2",
		"systems: [{name: a, cost: 1, reach: [1]}]":        "field reach not found",
		"systems: [&a {name: a, cost: 1, range: [1]}, *a]": "appears twice",
	} {
		if _, err := parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: the error is %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("systems:\n  - name: dish\n    cost: 7\n    range: [15, 15, 5]\n"))
	f.Add([]byte(`{"systems": [{"name": "\ud83d\udce1", "cost": 1, "range": [2]}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		catalogue, err := parse(data)
		if err != nil {
			return
		}
		for _, system := range catalogue.across(1) {
			if system.MaxDegree < 1 || math.IsNaN(system.Cost) || system.Cost < 0 {
				t.Errorf("accepted %+v", system)
			}
		}
	})
}
