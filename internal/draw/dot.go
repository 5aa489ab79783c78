package draw

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/copse-mesh/copse/internal/printable"
)

// DOT writes p for Graphviz. Used links point at the parent. The nodes carry
// the places that [SVG] would give them, which "neato -n" keeps.
func DOT(w io.Writer, p Picture) error {
	const pointsPerUnit = 48
	s, out := newScene(p), bufio.NewWriter(w)
	fmt.Fprintf(out, "graph copse {\n\tgraph [label=%s, labelloc=t, fontname=Helvetica, outputorder=edgesfirst];\n", dotLabel(p.Title))
	fmt.Fprint(out, "\tnode [fontname=Helvetica, fontsize=10, style=filled, margin=0.04, width=0.3, height=0.25];\n\tedge [arrowsize=0.6];\n")
	for i := range s.nodes {
		n := &s.nodes[i]
		shape, fill, extra := "ellipse", n.colour+"55", ""
		switch n.Role {
		case Gateway:
			shape, extra = "box", ", penwidth=2.5"
		case Root:
			extra = ", peripheries=2"
		case Leaf:
			fill = "#ffffff"
		case Unreachable, Removed:
			fill, extra = "#ffffff", `, style="filled,dashed"`
		}
		fmt.Fprintf(out, "\t%s [label=%s, class=%s, shape=%s, color=%q, fillcolor=%q, pos=\"%.0f,%.0f\"%s];\n",
			dotID(string(n.id)), dotLabel(printable.Short(n.name, 200)), n.Role, shape, n.colour, fill, n.at.X*pointsPerUnit, 0-n.at.Y*pointsPerUnit, extra)
	}
	for _, l := range s.links {
		child, parent := s.nodes[l.child], s.nodes[l.parent]
		style := fmt.Sprintf(`class=unused, color="%s80", constraint=false`, faint)
		if l.used {
			style = fmt.Sprintf(`class=used, color=%q, penwidth=2, dir=forward`, child.colour)
		}
		if l.name != "" {
			style += ", link_id=" + dotID(string(l.name))
		}
		fmt.Fprintf(out, "\t%s -- %s [cost=\"%g\", %s];\n", dotID(string(child.id)), dotID(string(parent.id)), l.cost, style)
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

// dotID doubles backslashes before it adds any, so that different ids stay different.
func dotID(id string) string {
	return `"` + strings.ReplaceAll(printable.String(strings.ReplaceAll(id, `\`, `\\`)), `"`, `\"`) + `"`
}

// labelEscapes stops Graphviz from expanding \N, \n and &lt; in a label.
var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")

func dotLabel(text string) string { return `"` + labelEscapes.Replace(printable.String(text)) + `"` }
