package web_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/web"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/topology"
)

// statusOf describes a mesh that has settled on its shortest paths.
func statusOf(t testing.TB, g *topology.Graph) *api.Status {
	t.Helper()
	solve := func(objective string) *compute.Plan {
		plan, err := compute.Solve(t.Context(), g, compute.Options{Objective: objective, Algorithm: "shortest"})
		if err != nil {
			t.Fatal(err)
		}
		return plan
	}
	forest, backbone := solve("balance"), solve("mab")
	agreed := func(id topology.NodeID) api.Choice {
		return api.Choice{Planned: api.NodeID(id), Actual: api.NodeID(id)}
	}
	links := map[topology.NodeID][]api.Link{}
	for _, l := range g.Links {
		for from, to := range map[topology.NodeID]topology.NodeID{l.Source: l.Target, l.Target: l.Source} {
			links[from] = append(links[from], api.Link{
				Neighbour: api.NodeID(to), Interface: "mesh0", Cost: l.Cost, Capacity: 54 / l.Cost, Usable: true,
				Traffic: &api.Traffic{In: float64(len(links[from]))},
			})
		}
	}
	status := &api.Status{Mode: "route", Settled: true, Health: api.Health{Level: api.LevelGood, Headline: "settled"}}
	status.Plan = api.PlanSummary{Number: 1, Time: time.Now(), Reason: "first plan"}
	for _, n := range g.Nodes {
		role, forestRole := "leaf", "leaf"
		switch {
		case forest.GatewayOf[n.ID] == n.ID:
			forestRole = "gateway"
		case forest.GatewayOf[n.ID] == "":
			forestRole = "detached"
		case slices.Contains(forest.Bridges, n.ID):
			forestRole = "relay"
		}
		if slices.Contains(backbone.Bridges, n.ID) {
			role = "bridge"
		}
		status.Nodes = append(status.Nodes, api.Node{
			ID: api.NodeID(n.ID), Name: "roof-" + string(n.ID), Online: true, Connected: true, InSync: true, Links: links[n.ID],
			Role: role, ForestRole: forestRole,
			Backbone: agreed(backbone.Parents[n.ID]), Forest: agreed(forest.Parents[n.ID]), Gateway: agreed(forest.GatewayOf[n.ID]),
		})
	}
	for _, g := range forest.Gateways {
		status.Gateways = append(status.Gateways, api.Gateway{ID: api.NodeID(g.ID), State: api.GatewayUp, PlannedLoad: g.Nodes, ActualLoad: g.Nodes})
	}
	return status
}

func withoutLink(g *topology.Graph, a, b topology.NodeID) *topology.Graph {
	cut := *g
	cut.Links = slices.DeleteFunc(slices.Clone(g.Links), func(l topology.Link) bool { return l.Source == a && l.Target == b })
	return &cut
}

func broken(a, b api.NodeID) api.LinkSummary {
	return api.LinkSummary{From: api.LinkEnd{ID: a, Interface: "mesh0"}, To: api.LinkEnd{ID: b, Interface: "mesh0"}, State: api.LinkDown, DownSince: time.Now()}
}

// dayWithAnOutage has traffic that peaks at 9 Mbit/s. Of its 24 hours, one is offline and two were not watched.
func dayWithAnOutage() api.Series {
	now := time.Now()
	day := api.Series{Step: 300, Window: api.Window{From: now.Add(-24 * time.Hour), To: now, Seconds: api.Seconds{Online: 21 * 3600, Offline: 3600, Unknown: 7200}}}
	for i := range 288 {
		s := api.Sample{Time: now.Add(time.Duration(i-288) * 5 * time.Minute)}
		switch i / 12 {
		case 7:
			s.Seconds.Offline = 300
		case 12, 13:
			continue
		default:
			s.Online, s.Seconds.Online, s.Cost, s.Traffic = 1, 300, new(float64(2+i/200)), &api.Traffic{In: float64(i%100) / 11, Out: 1}
		}
		day.Samples = append(day.Samples, s)
	}
	return day
}

// fakeController serves the page, and as much of the API as the page reads.
type fakeController struct {
	*httptest.Server
	secret string
	stage  web.Stage

	mu      sync.Mutex
	status  *api.Status // nil while it is down
	events  []api.Event
	changed chan struct{}
	routes  map[string]http.HandlerFunc
}

func startFake(t testing.TB, secret string, status *api.Status) *fakeController {
	f := &fakeController{secret: secret, status: status, changed: make(chan struct{}), routes: map[string]http.HandlerFunc{}}
	f.answer("series", dayWithAnOutage())
	mux := http.NewServeMux()
	mux.Handle("/", web.Page(func() web.Tiles { return web.Tiles{} }))
	mux.HandleFunc("/scene", f.read)
	mux.HandleFunc("/api/v1/", f.read)
	f.Server = httptest.NewServer(mux)
	t.Cleanup(func() {
		f.CloseClientConnections() // a page in the browser's history keeps its stream open
		f.Close()
	})
	return f
}

// handle sets what a route under /api/v1/ does from now on.
func (f *fakeController) handle(route string, handler http.HandlerFunc) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.routes["/api/v1/"+route] = handler
}

func (f *fakeController) handler(path string) http.HandlerFunc {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.routes[path]
}

func (f *fakeController) answer(route string, body any) {
	f.handle(route, func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(body) })
}

func (f *fakeController) update(status *api.Status, kind api.EventKind, text string, about ...api.NodeID) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.status = status
	f.events = append(f.events, api.Event{Number: uint64(len(f.events) + 1), Time: time.Now(), Kind: kind, Text: text, Nodes: about})
	close(f.changed)
	f.changed = make(chan struct{})
}

func (f *fakeController) snapshot() (*api.Status, []api.Event, chan struct{}) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.status, f.events, f.changed
}

func (f *fakeController) read(w http.ResponseWriter, r *http.Request) {
	switch status, events, changed := f.snapshot(); {
	case f.secret != "" && r.Header.Get("Authorization") != "Bearer "+f.secret:
		w.WriteHeader(http.StatusUnauthorized)
	case status == nil:
		w.WriteHeader(http.StatusBadGateway)
	case r.URL.Path == "/scene":
		f.stage.Serve(w, status, web.Tiles{})
	case r.URL.Path == "/api/v1/events":
		var filter journal.Filter
		if node := r.FormValue("node"); node != "" {
			filter.Nodes = []api.NodeID{api.NodeID(node)}
		}
		filter.Before, _ = strconv.ParseUint(r.FormValue("before"), 10, 64)
		limit, _ := strconv.Atoi(r.FormValue("limit"))
		_ = json.NewEncoder(w).Encode(journal.Events(events).Find(filter, limit))
	case f.handler(r.URL.Path) != nil:
		f.handler(r.URL.Path)(w, r)
	case r.URL.Path != "/api/v1/events/stream":
		http.NotFound(w, r)
	default:
		for sent, _ := strconv.Atoi(r.FormValue("after")); ; _, events, changed = f.snapshot() {
			for ; sent < len(events); sent++ {
				line, _ := json.Marshal(events[sent])
				fmt.Fprintf(w, "data: %s\n\n", line)
			}
			_ = http.NewResponseController(w).Flush()
			select {
			case <-changed:
			case <-r.Context().Done():
				return
			}
		}
	}
}
