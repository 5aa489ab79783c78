package httpapi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/topology"
)

// A posted graph shares the machine with the live mesh.
const (
	maxGraphSize  = 16 << 20
	maxSearchTime = 10 * time.Second
)

func (s *server) topology(w http.ResponseWriter, _ *http.Request) {
	graph, status := s.engine.Topology()
	nodes := make(map[topology.NodeID]*api.Node, len(status.Nodes))
	for i, n := range status.Nodes {
		nodes[topology.NodeID(n.ID)] = &status.Nodes[i]
	}
	w.Header().Set("Content-Type", "application/json")
	_ = graph.WriteNetJSON(w, topology.WriteOptions{ // fails only if the client has left
		Graph: topology.Properties{"plan": status.Plan.Number},
		Node: func(n topology.Node) topology.Properties {
			live := nodes[n.ID]
			return topology.Properties{"role": live.Role, "address": live.Address, "prefixes": live.Prefixes}
		},
		Link: func(l topology.Link) topology.Properties {
			a, b := nodes[l.Source], nodes[l.Target]
			return topology.Properties{
				"backbone": a.Backbone.Actual == b.ID || b.Backbone.Actual == a.ID,
				"forest":   a.Forest.Actual == b.ID || b.Forest.Actual == a.ID,
			}
		},
	})
}

// solve plans a posted graph. It has no effect on the mesh.
func (s *server) solve(w http.ResponseWriter, r *http.Request) {
	opts, err := solveOptions(r.URL.Query())
	if err != nil {
		refuse(w, http.StatusBadRequest, "%v", err)
		return
	}
	select {
	case s.planning <- struct{}{}:
		defer func() { <-s.planning }()
	default:
		w.Header().Set("Retry-After", "1")
		refuse(w, http.StatusTooManyRequests, "another graph is being planned; try again")
		return
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxGraphSize))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		refuse(w, http.StatusRequestEntityTooLarge, "the graph is over %d MiB; use `copse plan`", maxGraphSize>>20)
		return
	}
	var graph *topology.Graph
	if err == nil {
		graph, _, err = topology.Read(bytes.NewReader(body), topology.ReadOptions{Name: "the request"})
	}
	if err == nil {
		err = markGateways(graph, r.URL.Query()["gateway"])
	}
	var plan *compute.Plan
	if err == nil {
		plan, err = compute.Solve(r.Context(), graph, opts)
	}
	if err != nil {
		refuse(w, http.StatusBadRequest, "%v", err)
		return
	}
	answer(w, plan)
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
