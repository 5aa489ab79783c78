package web_test

import (
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/controller/internal/web"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func TestLostLinkMovesNothing(t *testing.T) {
	var stage, restarted web.Stage
	g := meshgen.Grid(4, 0, 15)
	before := web.SceneOf(&stage, statusOf(t, g))
	cut := statusOf(t, withoutLink(g, "n0", "n1"))
	cut.Gateways = cut.Gateways[1:]
	after := web.SceneOf(&stage, cut)
	if !slices.Equal(after.Places, before.Places) || after.Colours["n15"] != before.Colours["n15"] {
		t.Errorf("before the cut: %v\nafter it: %v", before, after)
	}
	cut.BrokenLinks = []api.LinkSummary{broken("n0", "n1")}
	if late := web.SceneOf(&restarted, cut); !slices.Equal(late.Places, before.Places) {
		t.Errorf("a page that is opened after the cut has the places %v, not %v", late.Places, before.Places)
	}
}

func TestForgottenNodeLeavesNoPlace(t *testing.T) {
	var stage web.Stage
	status := statusOf(t, meshgen.Grid(3, 0))
	web.SceneOf(&stage, status)
	status.Nodes = status.Nodes[:8]
	if got := web.SceneOf(&stage, status); len(got.Places) != 8 {
		t.Errorf("%d places", len(got.Places))
	}
}

func TestGrownMeshIsLaidOutAfresh(t *testing.T) {
	var grown, fresh web.Stage
	g := meshgen.Grid(4, 0)
	young := *g
	young.Links = g.Links[:5]
	web.SceneOf(&grown, statusOf(t, &young))
	if !slices.Equal(web.SceneOf(&grown, statusOf(t, g)).Places, web.SceneOf(&fresh, statusOf(t, g)).Places) {
		t.Error("the layout still follows the first few links")
	}
}

func TestPageServesOnlyItsFiles(t *testing.T) {
	for path, want := range map[string]string{"/": "text/html", "/static/page.js": "text/javascript", "/static/": "", "/web.go": ""} {
		w := httptest.NewRecorder()
		web.Page(func() web.Tiles { return web.Tiles{} }).ServeHTTP(w, httptest.NewRequest(http.MethodGet, path, nil))
		if want == "" && w.Code != http.StatusNotFound ||
			want != "" && (!strings.HasPrefix(w.Header().Get("Content-Type"), want) || !strings.HasPrefix(w.Header().Get("Content-Security-Policy"), "default-src 'none'")) {
			t.Errorf("%s: status %d, headers %v", path, w.Code, w.Header())
		}
	}
}

func TestLocatedRoutersStandAtTheirPositions(t *testing.T) {
	var stage web.Stage
	status := statusOf(t, meshgen.Grid(4, 0))
	if web.SceneOf(&stage, status).Ground != nil {
		t.Error("a mesh with no positions is on the map")
	}
	for i := range 12 {
		status.Nodes[i].Position = &api.Position{Latitude: 45 + 0.001*float64(i/4), Longitude: 90 + 0.001*float64(i%4)}
	}
	status.Nodes[10].Position, status.Nodes[11].Position = status.Nodes[9].Position, &api.Position{}
	scene := web.SceneOf(&stage, status)
	// 45°N 90°E in Web Mercator, to within a metre.
	g, first := scene.Ground, scene.Places[0]
	if x, y := g.X+first[0]*g.Unit, g.Y+first[1]*g.Unit; math.Hypot(x-0.75, y-0.35972504) > 3e-8 {
		t.Errorf("the first router is at %v, %v", x, y)
	}
	if stray := scene.Places[11]; scene.Places[9] == scene.Places[10] || math.Hypot(stray[0], stray[1]) > 50 {
		t.Errorf("routers hide each other, or one is far out of sight: %v", scene.Places)
	}
}
