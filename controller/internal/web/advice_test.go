package web_test

import (
	"encoding/json"
	"math"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/copse-mesh/copse/internal/browsertest"
)

func drawsAdvice(t *testing.T, browser browsertest.Browser) {
	status := statusOf(t, square())
	status.Nodes[0].Links[0].ID, status.Nodes[1].Links[0].ID = "0a", "0a"
	controller := startFake(t, "", status)
	controller.answer("advice", json.RawMessage(`{"state": "searching", "progress": 0.4}`))
	b := browser.Open(t, controller.URL)
	b.Await(`text("#advice button") == "Work it out" && !performance.getEntriesByType("resource").some((r) => r.name.endsWith("/advice"))`)
	b.Do(chromedp.Click("#advice button"))
	b.Await(`all("#advice progress")[0]?.value == 0.4`)

	controller.answer("advice", json.RawMessage(`{"state": "ready", "made": "2026-03-01T18:00:00Z", "advice": {"rate": 2,
		"gateways": [{"node": "n6", "rate": 2.5, "gain": 0.25}, {"node": "forgotten", "rate": 2.4}, {"node": "n12", "rate": 2.2, "gain": 0.1}],
		"links": [{"source": "n0", "target": "n1", "link": "0a", "rate": 2.1, "gain": 0.05, "capacity": 5, "new_capacity": 20}],
		"new_links": [{"source": "n3", "target": "n6", "rate": 2, "basis": "near", "metres": 140, "protects": 2, "bypasses": ["n7"]}]}}`))
	b.Await(`text("#advice li") == "1roof-n6+25% 2.5 Mbit/s|2roof-n12+10% 2.2 Mbit/s" && text("#badges text") == "2|1"`)
	if site, badge := b.Locate(`[data-node="n6"]`), b.Locate("#badges g:last-child"); math.Hypot(site.X-badge.X, site.Y-badge.Y) > 2 {
		t.Errorf("the best site is at %v, and its number at %v", site, badge)
	}
	b.Screenshot("sites")
	b.Do(chromedp.Click(`#advice [value="new_links"]`))
	b.Await(`all("#advised .proposed").length == 1 && text("#advice li p") == "2 routers would no longer hang on roof-n7; 140\u00a0m"`)
	b.Screenshot("proposed")
	b.Do(chromedp.Click(`#advice [value="links"]`), chromedp.Click("#advice li a"))
	b.Await(`all("#advised .band").length == 1 && text("#link h2 bdi") == "roof-n0|roof-n1"`)

	controller.answer("advice", json.RawMessage(`{"state": "failed", "error": "the mesh is too large"}`))
	b.Do(chromedp.Click("#link h2 a"), chromedp.Click(`#advice [name="advise"]`))
	b.Await(`text("#advice .warn").startsWith("The mesh is too large.") && all("#advised *, #badges *").length == 0`)
}
