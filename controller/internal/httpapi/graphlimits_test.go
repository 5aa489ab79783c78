package httpapi

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestSwellingGraphsAreRefusedByName(t *testing.T) {
	var names strings.Builder
	for i := range 1999 {
		fmt.Fprintf(&names, "n%d ", i)
	}
	for _, c := range []struct{ body, want string }{
		{"graph " + strings.Repeat("{", 1<<20), "nested more than 100 deep"},
		{fmt.Sprintf("graph { {%s} -- {%[1]s} }", &names), "limit of 200000 links"},
		{`{"links":[],"nodes":[` + strings.Repeat("{},", 20_000) + "{}]}", "limit of 20000 nodes"},
		{"a," + strings.Repeat("b", 129) + ",1", "limit of 128 bytes"},
	} {
		if w := post(&server{planning: make(chan struct{}, 1)}, "", c.body); w.Code != http.StatusBadRequest || !strings.Contains(w.Body.String(), c.want) {
			t.Errorf("%.30q got %d: %.200s; want %s", c.body, w.Code, w.Body, c.want)
		}
	}
}

func TestALinkThatLeavesThePostedMapIsAWarning(t *testing.T) {
	w := post(&server{planning: make(chan struct{}, 1)}, "", `{"nodes":[{"id":"a"}],"links":[{"source":"a","target":"far"}]}`)
	if w.Code != http.StatusOK || !strings.Contains(w.Body.String(), `"warnings":["dropped 1 link`) {
		t.Errorf("got %d: %s", w.Code, w.Body)
	}
}
