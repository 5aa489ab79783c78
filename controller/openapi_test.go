package controller_test

import (
	"cmp"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"
)

type operation struct {
	Parameters []struct {
		Name     string
		Required bool
	}
	Security  []map[string][]string
	Responses map[string]struct {
		Content map[string]struct{ Schema *jsonschema.Schema }
	}
}

var bodies = map[string]string{
	"set": `{"all": true, "settings": ["log-level=warn"]}`, "unset": `{"node": "n4", "settings": ["log-level"]}`,
	"rotate": `{"dry_run": true}`, "pin": `{"node": "n4", "gateway": "n8"}`, "revoke": `{"node": "n7"}`,
	"rename": `{"node": "n4", "name": "n4"}`, "replace": `{"node": "n4", "spare": "n5"}`, "speed": `{"from": "n4"}`, "solve": "source,target,cost\na,b,1\n"}

func lastPart(path string) string { return path[strings.LastIndex(path, "/")+1:] }

// TestOpenAPIDescribesTheRealRoutes calls every operation, and checks each answer against its schema.
func TestOpenAPIDescribesTheRealRoutes(t *testing.T) {
	s, f, _ := smallMesh(t)
	f.measure(s)
	var description struct {
		Paths      map[string]map[string]operation
		Components struct{ Schemas map[string]*jsonschema.Schema }
	}
	_, text := s.request(http.MethodGet, "/api/v1/openapi.json", "")
	s.must(json.Unmarshal([]byte(text), &description))
	manual, err := os.ReadFile("../docs/reference/api.md")
	s.must(err)

	call := func(method, path, secret string, query url.Values, op operation) (code int) {
		body := cmp.Or(bodies[lastPart(path)], `{"node": "n4"}`)
		r, err := http.NewRequestWithContext(t.Context(), method, "http://"+s.addresses.Load().http+path+"?"+query.Encode(), strings.NewReader(body))
		s.must(err)
		r.Header.Set("Authorization", "Bearer "+secret)
		response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(r)
		s.must(err)
		defer response.Body.Close()
		mediaType, _, _ := strings.Cut(response.Header.Get("Content-Type"), ";")
		outcome := "default"
		if response.StatusCode == http.StatusOK {
			outcome = "200"
		}
		described, found := op.Responses[outcome].Content[mediaType]
		if !found {
			t.Errorf("%s %s gave %d in %s, which is not described", method, path, response.StatusCode, mediaType)
		} else if schema := described.Schema; schema != nil {
			resolved, err := cmp.Or(description.Components.Schemas[strings.TrimPrefix(schema.Ref, "#/components/schemas/")], schema).Resolve(nil)
			s.must(err)
			raw, err := io.ReadAll(response.Body)
			s.must(err)
			var answer any
			s.must(json.Unmarshal(raw, &answer))
			if err := resolved.Validate(answer); err != nil {
				t.Errorf("%s %s: %v", method, path, err)
			}
		}
		return response.StatusCode
	}
	for _, path := range slices.Sorted(maps.Keys(description.Paths)) {
		if !strings.Contains(string(manual), lastPart(path)) {
			t.Errorf("the manual lacks %s", path)
		}
		for method, op := range description.Paths[path] {
			method, query := strings.ToUpper(method), url.Values{}
			for _, p := range op.Parameters {
				if p.Required {
					query.Set(p.Name, "n4")
				}
			}
			if needsSecret := len(op.Security) == 1; needsSecret != (call(method, path, "wrong", query, op) == http.StatusUnauthorized) {
				t.Errorf("%s %s: whether it needs the secret is described as %v", method, path, needsSecret)
			}
			forViewers := slices.ContainsFunc(op.Security, func(way map[string][]string) bool { return way["viewerSecret"] != nil })
			if forViewers && method != http.MethodGet {
				t.Errorf("viewers may %s %s", method, path)
			}
			if !forViewers || !strings.HasSuffix(path, "/stream") {
				body := cmp.Or(bodies[lastPart(path)], `{"node": "n4"}`)
				code, _ := s.request(method, path+"?"+query.Encode(), body, "Authorization", "Bearer "+viewerSecret, "Via", "a proxy")
				if want := map[bool]int{true: http.StatusOK, false: http.StatusForbidden}[forViewers]; code != want {
					t.Errorf("%s %s gave a viewer %d, want %d", method, path, code, want)
				}
			}
			mayConflict := method != http.MethodGet || lastPart(path) == "clients" // this mesh is in route mode
			if code := call(method, path, s.secret, query, op); code != http.StatusOK && (!mayConflict || code != http.StatusConflict) {
				t.Errorf("%s %s gave %d", method, path, code)
			}
			for _, p := range op.Parameters {
				bad := maps.Clone(query)
				if bad.Set(p.Name, "nonsense"); call(method, path, s.secret, bad, op)/100 != 4 {
					t.Errorf("%s %s ignores its parameter %s", method, path, p.Name)
				}
			}
		}
	}
	if len(description.Paths) < 25 {
		t.Errorf("only %d paths are described", len(description.Paths))
	}
}
