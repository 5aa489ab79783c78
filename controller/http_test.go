package controller_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/topology"
)

// request sends no secret.
func (s *site) request(method, path, body string) (code int, answer string) {
	s.Helper()
	r, err := http.NewRequestWithContext(s.Context(), method, "http://"+s.addresses.Load().http+path, strings.NewReader(body))
	s.must(err)
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(r)
	s.must(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	s.must(err)
	return response.StatusCode, string(text)
}

func TestReads(t *testing.T) {
	s, f, _ := smallMesh(t)
	const name = "\"}\n<b>\x1b\u202e"
	f.named["n4"].change(func() { f.named["n4"].report.Name = name })
	s.await("the new name", func() bool { _, found := s.status().Node(name); return found })

	for _, path := range []string{"/", "/scene", "/healthz", "/metrics", "/api/v1/status", "/api/v1/plan", "/api/v1/topology", "/api/v1/history", "/api/v1/events"} {
		code, answer := s.request(http.MethodGet, path, "")
		if code != http.StatusOK || path != "/scene" && strings.ContainsAny(answer, "\x1b\u202e") {
			t.Errorf("%s gave %d: %.200q", path, code, answer)
		}
	}

	_, netJSON := s.request(http.MethodGet, "/api/v1/topology", "")
	g, _, err := topology.Read(strings.NewReader(netJSON), topology.ReadOptions{})
	if s.must(err); len(g.Nodes) != 9 || len(g.Links) != 12 || strings.Count(netJSON, `"backbone":true`) != 8 {
		t.Errorf("topology: %s", netJSON)
	}
}

func TestPostedGraphIsPlanned(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	s.run()
	const chain = "source,target,cost\na,b,1\nb,c,1\n"
	code, answer := s.request(http.MethodPost, "/api/v1/solve?gateway=c&time=20ms&detour=2", chain)
	var plan struct{ Parents map[string]string }
	if json.Unmarshal([]byte(answer), &plan) != nil || plan.Parents["a"] != "b" || plan.Parents["b"] != "c" {
		t.Errorf("got %d: %s", code, answer)
	}
	for _, c := range []struct{ method, path, body, want string }{
		{"POST", "solve?time=1h", chain, "over the limit"},
		{"POST", "solve?objective=fame", chain, "fame"},
		{"POST", "solve?max-hops=2", chain, "unknown parameter"},
		{"POST", "solve?gateway=z", chain, "no node"},
		{"POST", "solve?seed=x", chain, "seed"},
		{"POST", "solve", "{", "the request"},
		{"GET", "events?limit=-1", "", "limit"},
		{"GET", "backup", "", "admin secret"},
		{"POST", "node/drain", `{"node": "a"}`, "admin secret"},
	} {
		if code, answer := s.request(c.method, "/api/v1/"+c.path, c.body); code/100 != 4 || !strings.Contains(answer, c.want) {
			t.Errorf("%s gave %d: %s", c.path, code, answer)
		}
	}
}
