package draw

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"io"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/topology"
)

var awkwardNames = []topology.NodeID{
	`<script>a()</script>`, `"]; x -- y [z="`, `ends in \`, `\N &lt; ]]>`, "new\nline\x1b\uffff", `new\nline\x1b\uffff`, "塔 %s",
}

// awkwardPicture is a ring with every role, and the names above.
func awkwardPicture() Picture {
	n := awkwardNames
	p := Picture{Title: string(n[0]), Caption: string(n[3]), Graph: &topology.Graph{}, Loads: []Load{{n[0], 3, 4}, {n[4], 2, 1}}}
	for i, id := range n {
		p.Graph.Nodes = append(p.Graph.Nodes, topology.Node{ID: id})
		p.Graph.Links = append(p.Graph.Links, topology.Link{Source: id, Target: n[(i+1)%len(n)], Cost: 1})
	}
	p.Placements = map[topology.NodeID]Placement{
		n[0]: {Gateway, "", n[0], ""}, n[1]: {Bridge, n[0], n[0], ""}, n[2]: {Leaf, n[1], n[0], ""},
		n[3]: {Leaf, n[4], n[4], ""}, n[4]: {Gateway, "", n[4], ""}, n[5]: {Role: Removed}, n[6]: {Role: Unreachable},
	}
	return p
}

// svgContents parses a figure, and lists its elements and its text.
func svgContents(t *testing.T, p Picture) (elements []xml.StartElement, texts []string) {
	t.Helper()
	var out bytes.Buffer
	if err := SVG(&out, p); err != nil {
		t.Fatal(err)
	}
	if strings.Contains(out.String(), "NaN") || strings.Contains(out.String(), "%!") {
		t.Fatalf("bad number in %s", &out)
	}
	for parser := xml.NewDecoder(&out); ; {
		token, err := parser.Token()
		if errors.Is(err, io.EOF) {
			return elements, texts
		} else if err != nil {
			t.Fatal(err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			elements = append(elements, token.Copy())
		case xml.CharData:
			texts = append(texts, string(token))
		}
	}
}

func TestSVGKeepsNamesAsText(t *testing.T) {
	elements, texts := svgContents(t, awkwardPicture())
	for _, e := range elements {
		if !slices.Contains([]string{"svg", "title", "desc", "g", "rect", "circle", "path", "text"}, e.Name.Local) {
			t.Errorf("there is a %s element", e.Name.Local)
		}
	}
	for _, name := range awkwardNames {
		if !slices.Contains(texts, printable.String(name)) {
			t.Errorf("no label reads %q", name)
		}
	}
}

func TestSVGColoursLinksByGatewayAndExplainsItself(t *testing.T) {
	elements, texts := svgContents(t, awkwardPicture())
	links := map[string]int{}
	for _, e := range elements {
		if e.Name.Local == "path" && e.Attr[1].Name.Local == "stroke" {
			links[e.Attr[1].Value]++
		}
	}
	if links[Colour(0)] != 2 || links[Colour(1)] != 1 {
		t.Errorf("links by colour: %v", links)
	}
	for _, entry := range []string{"Gateway", "Leaf", "No path to a gateway", "Taken out", "Unused link", "Gateway load"} {
		if !slices.Contains(texts, entry) {
			t.Errorf("the legend lacks %q", entry)
		}
	}
}

func TestSVGOfOneNode(t *testing.T) {
	g := &topology.Graph{Nodes: []topology.Node{{ID: "solo"}}}
	if _, texts := svgContents(t, Picture{Graph: g, Placements: map[topology.NodeID]Placement{"solo": {Role: Leaf}}}); !slices.Contains(texts, "solo") {
		t.Errorf("text is %q", texts)
	}
}

func TestGraphvizShowsNamesAsText(t *testing.T) {
	var source bytes.Buffer
	if err := DOT(&source, awkwardPicture()); err != nil {
		t.Fatal(err)
	}
	dot := exec.CommandContext(t.Context(), testenv.Program(t, "dot", "graphviz"), "-Tjson")
	dot.Stdin = &source
	out, err := dot.Output()
	if err != nil {
		t.Fatal(err)
	}
	var drawn struct {
		Objects []struct {
			Label []struct{ Text string } `json:"_ldraw_"`
		}
		Edges []struct{ Class string }
	}
	if err := json.Unmarshal(out, &drawn); err != nil {
		t.Fatal(err)
	}
	if len(drawn.Objects) != len(awkwardNames) || len(drawn.Edges) != 5 {
		t.Fatalf("Graphviz saw %d nodes and %d links", len(drawn.Objects), len(drawn.Edges))
	}
	for i, o := range drawn.Objects {
		if got, want := o.Label[len(o.Label)-1].Text, printable.String(awkwardNames[i]); got != want {
			t.Errorf("label is %q, want %q", got, want)
		}
	}
}

func TestEachGatewayHasItsOwnColour(t *testing.T) {
	seen := map[string]bool{}
	for i := range 200 {
		if seen[Colour(i)] || len(Colour(i)) != len("#rrggbb") {
			t.Fatalf("colour %d is %s", i, Colour(i))
		}
		seen[Colour(i)] = true
	}
}
