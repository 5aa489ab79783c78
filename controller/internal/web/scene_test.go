package web

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/meshgen"
)

func TestLostLinkIsShownForAWhileAndMovesNothing(t *testing.T) {
	var stage Stage
	g, start := meshgen.Grid(4, 0, 15), time.Now()
	before := stage.scene(statusOf(t, g), start)
	cut := statusOf(t, withoutLink(g, "n0", "n1"))
	cut.Gateways = cut.Gateways[1:]
	after := stage.scene(cut, start.Add(time.Second))
	if !slices.Equal(after.Lost, []pair{{"n0", "n1"}}) || !slices.Equal(after.Places, before.Places) || after.Colours["n15"] != before.Colours["n15"] {
		t.Errorf("before the cut: %v\nafter it: %v", before, after)
	}
	if later := stage.scene(cut, start.Add(lostFor)); len(later.Lost) > 0 {
		t.Errorf("%v is still on show", later.Lost)
	}
}

func TestForgottenNodeLeavesNoLinks(t *testing.T) {
	var stage Stage
	status := statusOf(t, meshgen.Grid(3, 0))
	stage.scene(status, time.Now())
	status.Nodes = status.Nodes[:8]
	if got := stage.scene(status, time.Now()); len(got.Lost) > 0 || len(got.Places) != 8 {
		t.Errorf("lost %v, with %d places", got.Lost, len(got.Places))
	}
}

func TestGrownMeshIsLaidOutAfresh(t *testing.T) {
	var grown, fresh Stage
	g := meshgen.Grid(4, 0)
	young := *g
	young.Links = g.Links[:5]
	grown.scene(statusOf(t, &young), time.Now())
	if !slices.Equal(grown.scene(statusOf(t, g), time.Now()).Places, fresh.scene(statusOf(t, g), time.Now()).Places) {
		t.Error("the layout still follows the first few links")
	}
}

func TestPageServesOnlyItsFiles(t *testing.T) {
	for path, want := range map[string]string{"/": "text/html", "/static/page.js": "text/javascript", "/static/": "", "/web.go": ""} {
		w := httptest.NewRecorder()
		Page().ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		if want == "" && w.Code != http.StatusNotFound ||
			want != "" && (!strings.HasPrefix(w.Header().Get("Content-Type"), want) || w.Header().Get("Content-Security-Policy") != policy) {
			t.Errorf("%s: status %d, headers %v", path, w.Code, w.Header())
		}
	}
}
