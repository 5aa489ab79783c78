package httpapi

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"runtime/debug"
	"slices"
	"strconv"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

// A posted graph shares the machine with the live mesh.
const (
	maxGraphSize  = 16 << 20
	maxSearchTime = 10 * time.Second
)

// graphLimits keep a refusal within 2 s and 256 MB, whatever the file holds.
var graphLimits = topology.Limits{Bytes: maxGraphSize, Nodes: 20_000, Links: 200_000, Depth: 100, Name: 128}

func (s *server) topology(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	_ = s.engine.View().WriteNetJSON(w) // it writes to memory
}

// solve plans a posted graph. It has no effect on the mesh.
func (s *server) solve(w http.ResponseWriter, r *http.Request) {
	opts, err := solveOptions(r.URL.Query())
	if err != nil {
		refuse(w, http.StatusBadRequest, "%v", err)
		return
	}
	body, ok := s.uploads.receive(w, r)
	if !ok {
		return
	}
	select {
	case s.planning <- struct{}{}:
	default:
		refuseBusy(w, "another graph is being planned; try again")
		return
	}
	plan, err := func() (*compute.Plan, error) {
		defer s.planning.end()
		return solveGraph(r.Context(), body, r.URL.Query()["gateway"], opts)
	}()
	if err != nil {
		refuse(w, http.StatusBadRequest, "%v", err)
		return
	}
	answer(w, plan)
}

func solveGraph(ctx context.Context, file []byte, gateways []string, opts compute.Options) (*compute.Plan, error) {
	if len(file) > maxGraphSize/16 {
		defer debug.FreeOSMemory() // or the next large graph would come on top of this one's garbage
	}
	graph, summary, err := topology.Read(bytes.NewReader(file), topology.ReadOptions{Name: "the request", Limits: graphLimits})
	if err == nil {
		err = markGateways(graph, gateways)
	}
	if err != nil {
		return nil, err
	}
	opts.SpareCore = true // for the live mesh
	plan, err := compute.Solve(ctx, graph, opts)
	if err != nil {
		return nil, err
	}
	for _, note := range summary.Notes {
		if note.Rule == "dangling-link" { // a mistyped id must not lose a link in silence
			plan.Warnings = append(plan.Warnings, note.Text)
		}
	}
	return plan, nil
}

func markGateways(graph *topology.Graph, ids []string) error {
	for _, id := range ids {
		i := slices.IndexFunc(graph.Nodes, func(n topology.Node) bool { return string(n.ID) == id })
		if i < 0 {
			return fmt.Errorf("gateway: the graph has no node %q", id)
		}
		graph.Nodes[i].Gateway = true
	}
	return nil
}

func solveOptions(query url.Values) (opts compute.Options, err error) {
	wholes := map[string]*int{"max_diameter": &opts.MaxDiameter, "max_hops": &opts.MaxHops, "max_degree": &opts.MaxDegree}
	fractions := map[string]**float64{"fairness": &opts.Fairness, "detour": &opts.Detour, "weak_link": &opts.WeakLink}
	for name := range query {
		text, kind := query.Get(name), "number"
		switch {
		case name == "gateway":
		case name == "objective":
			opts.Objective = text
		case name == "algorithm":
			opts.Algorithm = text
		case name == "seed":
			opts.Seed, err = strconv.ParseUint(text, 10, 64)
		case name == "time":
			opts.Time, err = time.ParseDuration(text)
			kind = "time, such as 500ms"
		case wholes[name] != nil:
			*wholes[name], err = strconv.Atoi(text)
		case fractions[name] != nil:
			*fractions[name] = new(float64)
			**fractions[name], err = strconv.ParseFloat(text, 64)
		default:
			return opts, fmt.Errorf("unknown parameter %q", name)
		}
		if err != nil {
			return opts, fmt.Errorf("%s: %q is not a fitting %s", name, text, kind)
		}
	}
	if opts.Time > maxSearchTime {
		return opts, fmt.Errorf("time: %v is over the limit of %v; use `copse plan`", opts.Time, maxSearchTime)
	}
	opts.Patience = maxSearchTime
	return opts, opts.Validate()
}
