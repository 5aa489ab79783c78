package plancmd

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/copse-mesh/copse/cmd/internal/display"
	"github.com/copse-mesh/copse/topology"
)

// planInput holds the flags that say which mesh to plan.
type planInput struct {
	opts              topology.ReadOptions
	gateways, without []string
	fields            []string
	// expectGateway makes a mesh with no gateway worth a warning.
	expectGateway bool
}

func (in *planInput) register(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringArrayVar(&in.gateways, "gateway", nil, "make node `ID` a gateway; repeatable")
	f.StringArrayVar(&in.without, "without", nil, "show what happens if node `ID` dies; repeatable")
	f.StringSliceVar(&in.opts.LinkTypes, "link-type", nil, "keep only links of these `TYPES`, such as wifi,other; a node that loses a vpn link becomes a gateway")
	f.BoolVar(&in.opts.ClientsAsDemand, "clients-as-demand", false, "weigh each node by its count of clients, where the file has one")
	f.StringArrayVar(&in.fields, "field", nil, "say what a column or attribute means, as `NAME=MEANING`: source, target, cost, etx, quality, rate, state, gateway, ignore...; repeatable")
	f.StringVar(&in.opts.Encoding, "encoding", "", "code page `NAME` of a file that is not Unicode (default windows-1252)")
	_ = cmd.RegisterFlagCompletionFunc("link-type", cobra.FixedCompletions([]string{"wifi", "other", "vpn"}, cobra.ShellCompDirectiveNoFileComp))
}

// read returns the mesh, whole, and the nodes that are to be taken out of it.
func (in *planInput) read(cmd *cobra.Command, paths ...string) (*topology.Graph, []topology.NodeID, error) {
	for _, field := range in.fields {
		cut := strings.LastIndexByte(field, '=')
		if cut < 1 {
			return nil, nil, fmt.Errorf("--field %q: write NAME=MEANING, such as Speed=rate", field)
		}
		if in.opts.Fields == nil {
			in.opts.Fields = map[string]string{}
		}
		name, meaning := field[:cut], strings.ToLower(strings.TrimSpace(field[cut+1:]))
		if other, given := in.opts.Fields[name]; given && other != meaning {
			return nil, nil, fmt.Errorf("--field says that %s means both %s and %s; give one", name, other, meaning)
		}
		in.opts.Fields[name] = meaning
	}
	if len(paths) > 1 {
		second, err := os.Open(paths[1])
		if err != nil {
			return nil, nil, err
		}
		defer second.Close()
		in.opts.Companion = second
	}
	mesh, summary, err := in.load(cmd, paths[0])
	if err != nil {
		return nil, nil, err
	}
	defer printReadSummary(cmd.ErrOrStderr(), mesh, summary) // after the doubts
	for _, name := range in.gateways {
		n, err := findMeshNode(mesh, name)
		if err != nil {
			return nil, nil, fmt.Errorf("--gateway: %w", err)
		}
		n.Gateway = true
	}
	for _, doubt := range doubts(mesh, summary, in.expectGateway) {
		cmd.PrintErrln("warning:", doubt)
	}
	var removed []topology.NodeID
	for _, name := range in.without {
		n, err := findMeshNode(mesh, name)
		if err != nil {
			return nil, nil, fmt.Errorf("--without: %w", err)
		}
		if !slices.Contains(removed, n.ID) {
			removed = append(removed, n.ID)
		}
	}
	if len(removed) == len(mesh.Nodes) {
		return nil, nil, errors.New("--without leaves no node to plan")
	}
	return mesh, removed, nil
}

func (in *planInput) load(cmd *cobra.Command, path string) (*topology.Graph, topology.Summary, error) {
	type result struct {
		mesh    *topology.Graph
		summary topology.Summary
		err     error
	}
	done := make(chan result, 1)
	// A read from a pipe or a terminal can wait for ever, and must not outlast Ctrl-C.
	go func() {
		var r result
		if opts := in.opts; path == "-" {
			if f, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(f.Fd())) {
				cmd.PrintErrln("Paste the mesh, then press Ctrl-D.")
			}
			opts.Name = "standard input"
			r.mesh, r.summary, r.err = topology.Read(cmd.InOrStdin(), opts)
		} else {
			r.mesh, r.summary, r.err = topology.ReadFile(path, opts)
		}
		done <- r
	}()
	select {
	case r := <-done:
		return r.mesh, r.summary, r.err
	case <-cmd.Context().Done():
		return nil, topology.Summary{}, errors.New("interrupted while reading the mesh")
	}
}

// printReadSummary says nothing of a file that was read just as it stands.
func printReadSummary(w io.Writer, mesh *topology.Graph, summary topology.Summary) {
	if len(summary.Notes) == 0 {
		return
	}
	fmt.Fprintf(w, "Read %s and %s as %s:\n", display.Quantity(len(mesh.Nodes), "node"), display.Quantity(len(mesh.Links), "link"), summary.Format)
	for _, note := range summary.Notes {
		text := note.Text
		switch note.Rule {
		case "guessed-encoding":
			text += "; see --encoding"
		case "guessed-column", "unused-field":
			text += "; see --field"
		}
		fmt.Fprintln(w, " ", text)
	}
}

// findMeshNode takes an id, or a label that only one node has.
func findMeshNode(mesh *topology.Graph, name string) (*topology.Node, error) {
	var labelled, similar []*topology.Node
	for i := range mesh.Nodes {
		switch n := &mesh.Nodes[i]; {
		case string(n.ID) == name:
			return n, nil
		case name == "":
		case n.Label == name:
			labelled = append(labelled, n)
		case len(similar) == 0 && strings.Contains(strings.ToLower(string(n.ID)+" "+n.Label), strings.ToLower(name)):
			similar = append(similar, n)
		}
	}
	switch {
	case len(labelled) == 1:
		return labelled[0], nil
	case len(labelled) > 1:
		return nil, fmt.Errorf("%d nodes are called %q; give an id, such as %q", len(labelled), name, labelled[0].ID)
	case len(similar) > 0:
		return nil, fmt.Errorf("the mesh has no node %q; did you mean %s?", name, displayName(*similar[0]))
	}
	return nil, fmt.Errorf("the mesh has no node %q; --all lists its nodes", name)
}

// ReadMesh reads a mesh as `copse plan` does, with the same notes. Of parallel links it
// keeps the cheapest, as a lab gives each router one radio.
func ReadMesh(cmd *cobra.Command, path string, opts topology.ReadOptions) (*topology.Graph, error) {
	mesh, _, err := (&planInput{opts: opts}).read(cmd, path)
	if err != nil {
		return nil, err
	}
	places, kept := map[[2]topology.NodeID]int{}, mesh.Links[:0]
	for _, l := range mesh.Links {
		ends := [2]topology.NodeID{min(l.Source, l.Target), max(l.Source, l.Target)}
		if i, parallel := places[ends]; !parallel {
			places[ends], kept = len(kept), append(kept, l)
		} else if l.Cost < kept[i].Cost {
			kept[i] = l
		}
	}
	if left := len(mesh.Links) - len(kept); left > 0 {
		cmd.PrintErrf("Left out %s, keeping the cheapest between each two routers.\n", display.Quantity(left, "parallel link"))
	}
	mesh.Links = kept
	return mesh, nil
}
