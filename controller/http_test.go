package controller_test

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/httpapi"
	"github.com/copse-mesh/copse/topology"
)

// request sends no secret, and only the headers that it is given, as names and values.
func (s *site) request(method, path, body string, headers ...string) (code int, answer string) {
	s.Helper()
	r, err := http.NewRequestWithContext(s.Context(), method, "http://"+s.addresses.Load().http+path, strings.NewReader(body))
	s.must(err)
	for header := range slices.Chunk(headers, 2) {
		r.Header.Set(header[0], header[1])
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(r)
	s.must(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	s.must(err)
	return response.StatusCode, string(text)
}

func (s *site) awaitHealth(want int) {
	s.Helper()
	s.await("/healthz to give "+http.StatusText(want), func() bool { code, _ := s.request(http.MethodGet, "/healthz", ""); return code == want })
}

// stall opens connections that send the text, and then neither send nor read.
func (s *site) stall(count int, text string) {
	s.Helper()
	for range count {
		conn, err := net.Dial("tcp", s.addresses.Load().http)
		s.must(err)
		s.Cleanup(func() { conn.Close() })
		_, err = io.WriteString(conn, text)
		s.must(err)
	}
}

func TestStalledClientsKeepNobodyOut(t *testing.T) {
	const upload = "POST /api/v1/solve HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000\r\n\r\na,b,1\n"
	s, _, _ := smallMesh(t)
	began := time.Now()
	for _, text := range []string{"", "GET /healthz HTTP/1.1\r\nHo", "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n", upload} {
		s.stall(httpapi.MaxConnections+10, text)
		for _, path := range []string{"/healthz", "/metrics", "/api/v1/status"} {
			if code, answer := s.request(http.MethodGet, path, ""); code != http.StatusOK {
				t.Errorf("beside clients that stall after %q, %s gave %d: %s", text, path, code, answer)
			}
		}
	}
	if code, answer := s.request(http.MethodPost, "/api/v1/solve?time=10ms", "a,b,1\n"); code != http.StatusOK {
		t.Errorf("beside stalled uploads, solve gave %d: %s", code, answer)
	}
	if code, answer := s.request(http.MethodPost, "/api/v1/preview/drain", `{"node": "n4"}`, "Authorization", "Bearer "+s.secret); code != http.StatusOK {
		t.Errorf("beside stalled uploads, preview gave %d: %s", code, answer)
	}
	if took := time.Since(began); took >= 10*time.Second {
		t.Errorf("the answers took %v, and so may have waited for the others to time out", took)
	}
}

func TestAnswersAreCompressedOnlyOnRequest(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	s.run()
	for accepted, zipped := range map[string]bool{"identity": false, "br, gzip": true, "gzip; q=0": false, "gzip;q=0.5": true} {
		if _, answer := s.request(http.MethodGet, "/api/v1/status", "", "Accept-Encoding", accepted); json.Valid([]byte(answer)) == zipped {
			t.Errorf("a client that takes %q got %.20q", accepted, answer)
		}
	}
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
