package web_test

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/browsertest"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func withoutLink(g *topology.Graph, a, b topology.NodeID) *topology.Graph {
	cut := *g
	cut.Links = slices.DeleteFunc(slices.Clone(g.Links), func(l topology.Link) bool { return l.Source == a && l.Target == b })
	return &cut
}

func TestPageFollowsTheMesh(t *testing.T) {
	t.Parallel()
	g := meshgen.Grid(4, 0, 15)
	controller := startFake(t, "", &api.Status{Mode: "route"})
	b := browsertest.Open(t, controller.URL)
	b.Await(`text("#notice").includes("No router has joined")`)

	controller.update(statusOf(t, g), api.EventPlan, "plan 1: first plan")
	b.Await(`all("#nodes .node").length == 16 && all("#nodes .gateway").length == 2 && all("#links .used").length == 14`)
	b.Await(`text("#state") == "Settled" && all("#gateways li").length == 2 && text("#events").includes("first plan")`)
	at := b.Locate(`[data-node="n1"]`)
	b.Do(chromedp.MouseClickXY(at.X, at.Y))
	b.Await(`text("#node h2 bdi") == "roof-n1" && text("#neighbours a") == "roof-n0|roof-n2|roof-n5" && text("#neighbours td:last-child") == "54|54|54"`)
	b.Await(`text("#charts").includes("95.8% online") && text("#charts figcaption .quiet") == "peak 9 Mbit/s|peak 3"`)
	b.Await(`all("#charts path.first").every((line) => line.getAttribute("d").split("M").length == 3)`)

	// The agents repair the cut before the controller has planned for it.
	mended := statusOf(t, withoutLink(g, "n0", "n1"))
	mended.Settled, mended.Nodes[1].InSync = false, false
	mended.Nodes[1].Forest = api.Choice{Planned: "n2", Actual: "n5"}
	mended.Nodes[3].Online = false
	controller.update(mended, api.EventLink, "link n0 to n1 lost")
	b.Await(`all('.lost[data-link="n0 n1"], .planned[data-link="n1 n2"], .used[data-link="n1 n5"], .offline[data-node="n3"]').length == 4`)
	b.Await(`text("#state") == "1 router offline" && text("#parents tr:has(.warn) a") == "roof-n2|roof-n5" && text("#events li:first-child").includes("lost")`)
	if now := b.Locate(`[data-node="n1"]`); math.Hypot(now.X-at.X, now.Y-at.Y) > 1 {
		t.Errorf("the cut moved a node from %v to %v", at, now)
	}
	b.Screenshot("cut")

	controller.update(nil, api.EventController, "stopped")
	b.Await(`text("#state") == "No contact" && all("#nodes .node").length == 16`)
	controller.update(statusOf(t, g), api.EventLink, "link n0 to n1 is back")
	b.Await(`text("#state") == "Settled" && all("#links .lost").length == 0`)
	b.Do(chromedp.Click(`button[value="backbone"]`))
	b.Await(`all("#nodes .gateway").length == 0 && all("#links .used").length == 15`)
}

func TestPageAsksForTheSecretAndKeepsNamesAsText(t *testing.T) {
	t.Parallel()
	const name = `<img src=x onerror=a()>"'&lt;</text></title><script>a()</script>`
	status := statusOf(t, meshgen.Grid(2, 0))
	status.Nodes[0].Name, status.Nodes[1].Name = name, "evil\u202ecba\n"
	status.Nodes[0].Links[0].Interface, status.Nodes[0].Problems = name, []string{name}
	status.Plan.Reason, status.Problems = name, []api.Problem{{Text: name}}
	controller := startFake(t, "sesame", status)
	controller.update(status, api.EventNode, name)

	b := browsertest.Open(t, controller.URL+"/#node=n0")
	b.Await(`all("dialog[open]").length == 1 && all("#nodes .node").length == 0`)
	b.Do(chromedp.SendKeys("#secret", "wrong"+kb.Enter))
	b.Await(`all("dialog[open]").length == 1 && text("#login-reason").includes("refused")`)
	b.Do(chromedp.SendKeys("#secret", "sesame"+kb.Enter))
	quoted, _ := json.Marshal(name)
	for _, place := range []string{"#node h2", "#node p.warn", "#neighbours", "#gateways", "#plan", "#problems", "#events", "#nodes title"} {
		b.Await(fmt.Sprintf(`text(%q).includes(%s)`, place, quoted))
	}
	b.Await(`text("#labels text").includes("<img src=x") && text("#labels text").includes("evil\\u202ecba\\u000a")`)
	b.Await(`all("img, script").length == 2`) // the page's own
	b.Screenshot("names")

	browsertest.Evaluate[bool](b, `(sessionStorage.clear(), true)`)
	b.Do(chromedp.Navigate("about:blank"), chromedp.Navigate(controller.URL+"/#secret=sesame"))
	b.Await(`all("#nodes .node").length == 4 && location.hash == ""`)
}

func thousandNodes() *topology.Graph {
	return meshgen.Geometric{Nodes: 1000, Degree: 8, Gateways: 8, ETX: true}.Connected()
}

func openThousandNodes(t testing.TB) (browsertest.Tab, *fakeController) {
	controller := startFake(t, "", statusOf(t, thousandNodes()))
	b := browsertest.Open(t, controller.URL)
	b.Await(`all("#nodes .node").length == 1000 && all("#labels text").length > 0 && all("#labels text").length <= 8`)
	return b, controller
}

func TestPageWithAThousandNodes(t *testing.T) {
	b, _ := openThousandNodes(t)
	b.Screenshot("whole")

	b.Do(chromedp.SendKeys("#search", "N77"))
	b.Await(`all("#nodes .match").length == 11 && text("#matches li:first-child") == "roof-n77"`)
	b.Screenshot("search")
	b.Do(chromedp.KeyEvent(kb.Enter))
	b.Await(`text("#node h2 bdi") == "roof-n77" && text("#labels text").split("|").includes("roof-n77") && all("#labels text").length > 8`)
	b.Screenshot("found")

	const node = `[data-node="n77"]`
	found, middle := b.Locate(node), b.Locate("#map")
	if math.Hypot(found.X-middle.X, found.Y-middle.Y) > 2 {
		t.Errorf("the search put its node at %v, not %v", found, middle)
	}
	b.Do(chromedp.DragAndDropXY(200, 200, 300, 250, 2))
	if at := b.Locate(node); math.Hypot(at.X-found.X-100, at.Y-found.Y-50) > 2 {
		t.Errorf("a drag by (100, 50) took the node from %v to %v", found, at)
	}
	b.Do(chromedp.Click(`button[value="+"]`))
	if at := b.Locate(node); math.Hypot(at.X-found.X-150, at.Y-found.Y-75) > 2 {
		t.Errorf("zooming by half took the node to %v", at)
	}
	b.Do(chromedp.Click(`button[value="0"]`))
	b.Await(`all("#labels text").length <= 9 && text("#node h2 bdi") == "roof-n77"`)
}
