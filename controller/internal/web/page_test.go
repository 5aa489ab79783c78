package web_test

import (
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/browsertest"
	"github.com/copse-mesh/copse/topology"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// TestPage runs every case in one browser.
func TestPage(t *testing.T) {
	browser := browsertest.Start(t)
	for name, run := range map[string]func(*testing.T, browsertest.Browser){
		"FollowsTheMesh":          followsTheMesh,
		"KeepsNamesAsText":        keepsNamesAsText,
		"AsksForASecret":          asksForASecret,
		"ShowsAThousandNodes":     showsAThousandNodes,
		"TellsOfASplit":           tellsOfASplit,
		"RanksAndSelectsLinks":    ranksAndSelectsLinks,
		"ListsARoutersEvents":     listsARoutersEvents,
		"GivesThePast":            givesThePast,
		"KeepsAPreviewFresh":      keepsAPreviewFresh,
		"CannotCancelASentOrder":  cannotCancelASentOrder,
		"AdmitsToALostAnswer":     admitsToALostAnswer,
		"DrawsAdvice":             drawsAdvice,
		"TellsParallelLinksApart": tellsParallelLinksApart,
		"FindsAClient":            findsAClient,
		"FitsAPhone":              fitsAPhone,
		"KeepsNamesApart":         keepsNamesApart,
		"ExplainsColoursAndWords": explainsColoursAndWords,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, browser)
		})
	}
}

// square has 16 routers, with the gateways n0 and n15 at two corners.
func square() *topology.Graph { return meshgen.Grid(4, 0, 15) }

func followsTheMesh(t *testing.T, browser browsertest.Browser) {
	g := square()
	controller := startFake(t, "", &api.Status{Mode: "route"})
	b := browser.Open(t, controller.URL)
	b.Await(`text("#notice").includes("No router has joined")`)

	controller.update(statusOf(t, g), api.EventPlan, "plan 1: first plan")
	b.Await(`all("#nodes .node").length == 16 && all("#nodes .gateway").length == 2 && all("#links .used").length == 14`)
	b.Await(`text("#state") == "Settled" && all("#gateways li").length == 2 && text("#events").includes("first plan")`)
	at := b.Locate(`[data-node="n1"]`)
	b.Do(chromedp.MouseClickXY(at.X, at.Y))
	b.Await(`text("#node h2 bdi") == "roof-n1" && text("#neighbours a bdi") == "roof-n0|roof-n2|roof-n5" && text("#neighbours td:last-child") == "54|54|54"`)

	// The agents repair the cut before the controller has planned for it.
	mended := statusOf(t, withoutLink(g, "n0", "n1"))
	mended.Settled, mended.Health = false, api.Health{Level: api.LevelAlarm, Headline: "no Internet"}
	mended.Nodes[1].Forest, mended.Nodes[1].Role, mended.Nodes[1].ForestRole = api.Choice{Planned: "n2", Actual: "n5"}, "bridge", "leaf"
	mended.Nodes[3].Online, mended.BrokenLinks = false, []api.LinkSummary{broken("n0", "n1")}
	controller.update(mended, api.EventLink, "link n0 to n1 lost")
	b.Await(`all('.lost[data-link="n0 n1"], .planned[data-link="n1 n2"], .used[data-link="n1 n5"], .offline[data-node="n3"]').length == 4`)
	b.Await(`text("#state.alarm") == "No Internet" && document.title == "No Internet · Copse"`)
	b.Await(`text("#parents tr:has(.warn) a") == "roof-n2|roof-n5" && text("#events li:first-child").includes("lost")`)
	if now := b.Locate(`[data-node="n1"]`); math.Hypot(now.X-at.X, now.Y-at.Y) > 1 {
		t.Errorf("the cut moved a node from %v to %v", at, now)
	}
	b.Await(`text("#facts").startsWith("Leaf in the forest")`)
	b.Do(chromedp.Click(`button[value="backbone"]`))
	b.Await(`text("#facts").startsWith("Relay in the backbone")`)

	controller.update(nil, api.EventController, "stopped")
	b.Await(`text("#state") == "No contact" && all("#nodes .node").length == 16`)
	controller.update(statusOf(t, g), api.EventLink, "link n0 to n1 is back")
	b.Await(`text("#state") == "Settled" && all("#links .lost, #nodes .gateway").length == 0 && all("#links .used").length == 15`)
}

// tellsOfASplit opens the page after n0 has died, and cut off the gateway n3 and n2.
func tellsOfASplit(t *testing.T, browser browsertest.Browser) {
	status := statusOf(t, &topology.Graph{
		Nodes: []topology.Node{{ID: "n0"}, {ID: "n1", Gateway: true}, {ID: "n2"}, {ID: "n3", Gateway: true}},
		Links: []topology.Link{{Source: "n1", Target: "n0", Cost: 1}, {Source: "n0", Target: "n2", Cost: 2}, {Source: "n2", Target: "n3", Cost: 1}},
	})
	for _, i := range []int{0, 2, 3} {
		n := &status.Nodes[i]
		n.Online, n.OutOfReach = false, i > 0
		for _, choice := range []*api.Choice{&n.Backbone, &n.Forest, &n.Gateway} {
			*choice = api.Choice{Last: choice.Actual}
		}
	}
	status.Mode = "bridge" // which has a forest too, where gateways share an address
	status.Gateways[1].State, status.BrokenLinks = api.GatewayUnreachable, []api.LinkSummary{broken("n1", "n0")}
	status.Cuts = []api.Cut{{Text: "roof-n0 has cut off two", Router: "n0", Nodes: []api.NodeID{"n0", "n2", "n3"}}}
	b := browser.Open(t, startFake(t, "", status).URL+"/#node=n2")
	b.Await(`all('.offline[data-node="n0"], #nodes .unseen, .lost[data-link="n0 n1"], .last[data-link="n2 n3"]').length == 5`)
	b.Await(`text("#facts").startsWith("Out of reach") && text("#cut") == "roof-n0 has cut off two"`)
	b.Await(`text("#parents tr:first-child th") == "Parent|Last known" && text("#parents tr:nth-child(3) a") == "roof-n3"`)
	b.Await(`text("#gateways").includes("out of reach") && all("#gateways .alarm").length == 0 && text("#legend").includes("Out of reach")`)
	b.Screenshot("split")
	b.Await(`text("#problems li").startsWith("roof-n0 has cut off two")`)
}

func keepsNamesAsText(t *testing.T, browser browsertest.Browser) {
	const name = `<img src=x onerror=a()>"'&lt;</text></title><script>a()</script>`
	status := statusOf(t, meshgen.Grid(2, 0))
	status.Nodes[0].Name, status.Nodes[1].Name = name, "evil\u202ecba\n"
	status.Nodes[0].Links[0].Interface, status.Nodes[0].Problems, status.Nodes[0].Drained = name, []string{name}, true
	status.Nodes[0].LANs, status.Nodes[0].Settings, status.Rollout = []api.LAN{{Interface: name}}, []string{name}, &api.Rollout{Text: name}
	status.Plan.Reason, status.Problems, status.Health.Headline = name, []api.Problem{{Text: name}}, name
	controller := startFake(t, "", status)
	controller.answer("path", api.Path{Hops: []api.Hop{}, Reason: name, Past: &api.PathPast{Changes: []api.PathChange{{Text: name}}}})
	controller.update(status, api.EventNode, name, "n0")

	b := browser.Open(t, controller.URL+"/#node=n0")
	quoted, _ := json.Marshal(name)
	for _, place := range []string{
		"#state", "#node h2", "#node p.warn", "#neighbours", "#lans", "#settings", "#rollout",
		"#path", "#changes", "#own-events", "#plan", "#problems", "#events", "#nodes title",
	} {
		b.Await(fmt.Sprintf(`text(%q).includes(%s)`, place, quoted))
	}
	b.Await(`["#labels", "#gateways", "#in-force", "#ranking"].every((place) => text(place).includes("<img src=x"))`)
	b.Await(`text("#labels text").includes("evil\\u202ecba\\u000a")`)
	b.Do(chromedp.Click("#neighbours .wire"))
	b.Await(fmt.Sprintf(`text("#link h2").includes(%s) && all("img, script").length == 2`, quoted)) // the page's own
	b.Screenshot("names")
}

func asksForASecret(t *testing.T, browser browsertest.Browser) {
	controller := startFake(t, "sesame", statusOf(t, meshgen.Grid(2, 0)))
	b := browser.Open(t, controller.URL)
	b.Await(`all("#login[open]").length == 1 && text("#login-where code").startsWith("/etc/copse/viewer-secret|/etc/copse/admin-secret")`)
	b.Screenshot("secret")
	b.Do(chromedp.Click("#login-cancel"))
	b.Await(`text("#state") == "Needs a secret" && all("#nodes .node").length == 0`)
	b.Await(`performance.getEntriesByType("resource").filter((r) => r.name.includes("/events")).length > 1 && all("#login[open]").length == 0`)
	b.Do(chromedp.Click("#unlock"))
	b.Await(`all("#login[open]").length == 1`)
	b.Do(chromedp.SendKeys("#secret", "wrong"+kb.Enter))
	b.Await(`all("#login[open]").length == 1 && text("#login-reason").includes("refused")`)
	b.Do(chromedp.SendKeys("#secret", "sesame"+kb.Enter))
	b.Await(`all("#nodes .node").length == 4 && all("#login[open]").length == 0`)

	browsertest.Evaluate[bool](b, `(sessionStorage.clear(), true)`)
	b.Do(chromedp.Navigate("about:blank"), chromedp.Navigate(controller.URL+"/#secret=sesame&node=n1"))
	b.Await(`text("#node h2 bdi") == "roof-n1" && location.hash == "#node=n1"`)
}

func thousandNodes() *topology.Graph {
	return meshgen.Geometric{Nodes: 1000, Degree: 8, Gateways: 8, ETX: true}.Connected()
}

func openThousandNodes(t testing.TB, browser browsertest.Browser) (browsertest.Tab, *fakeController) {
	controller := startFake(t, "", statusOf(t, thousandNodes()))
	b := browser.Open(t, controller.URL)
	b.Await(`all("#nodes .node").length == 1000 && all("#labels text").length > 0 && all("#labels text").length <= 8`)
	return b, controller
}

func showsAThousandNodes(t *testing.T, browser browsertest.Browser) {
	b, _ := openThousandNodes(t, browser)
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
