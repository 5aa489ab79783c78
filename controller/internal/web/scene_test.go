package web_test

import (
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/web"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func TestLostLinkIsShownForAWhileAndMovesNothing(t *testing.T) {
	var stage web.Stage
	g, start := meshgen.Grid(4, 0, 15), time.Now()
	before := web.SceneAt(&stage, statusOf(t, g), start)
	cut := statusOf(t, withoutLink(g, "n0", "n1"))
	cut.Gateways = cut.Gateways[1:]
	after := web.SceneAt(&stage, cut, start.Add(time.Second))
	if fmt.Sprint(after.Lost) != "[[n0 n1]]" || !slices.Equal(after.Places, before.Places) || after.Colours["n15"] != before.Colours["n15"] {
		t.Errorf("before the cut: %v\nafter it: %v", before, after)
	}
	if later := web.SceneAt(&stage, cut, start.Add(web.LostFor)); len(later.Lost) > 0 {
		t.Errorf("%v is still on show", later.Lost)
	}
}

func TestForgottenNodeLeavesNoLinks(t *testing.T) {
	var stage web.Stage
	status := statusOf(t, meshgen.Grid(3, 0))
	web.SceneAt(&stage, status, time.Now())
	status.Nodes = status.Nodes[:8]
	if got := web.SceneAt(&stage, status, time.Now()); len(got.Lost) > 0 || len(got.Places) != 8 {
		t.Errorf("lost %v, with %d places", got.Lost, len(got.Places))
	}
}

func TestGrownMeshIsLaidOutAfresh(t *testing.T) {
	var grown, fresh web.Stage
	g := meshgen.Grid(4, 0)
	young := *g
	young.Links = g.Links[:5]
	web.SceneAt(&grown, statusOf(t, &young), time.Now())
	if !slices.Equal(web.SceneAt(&grown, statusOf(t, g), time.Now()).Places, web.SceneAt(&fresh, statusOf(t, g), time.Now()).Places) {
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
	if web.SceneAt(&stage, status, time.Now()).Ground != nil {
		t.Error("a mesh with no positions is on the map")
	}
	for i := range 12 {
		status.Nodes[i].Position = &api.Position{Latitude: 45 + 0.001*float64(i/4), Longitude: 90 + 0.001*float64(i%4)}
	}
	status.Nodes[10].Position, status.Nodes[11].Position = status.Nodes[9].Position, &api.Position{}
	scene := web.SceneAt(&stage, status, time.Now())
	// 45°N 90°E in Web Mercator, to within a metre.
	g, first := scene.Ground, scene.Places[0]
	if x, y := g.X+first[0]*g.Unit, g.Y+first[1]*g.Unit; math.Hypot(x-0.75, y-0.35972504) > 3e-8 {
		t.Errorf("the first router is at %v, %v", x, y)
	}
	if stray := scene.Places[11]; scene.Places[9] == scene.Places[10] || math.Hypot(stray[0], stray[1]) > 50 {
		t.Errorf("routers hide each other, or one is far out of sight: %v", scene.Places)
	}
}
