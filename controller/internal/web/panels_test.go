package web_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/browsertest"
)

func ranksAndSelectsLinks(t *testing.T, browser browsertest.Browser) {
	g := withoutLink(square(), "n5", "n6")
	for i, l := range g.Links {
		g.Links[i].Cost += map[string]float64{"n9 n10": 6, "n0 n1": 0.6}[fmt.Sprint(l.Source, " ", l.Target)]
	}
	status := statusOf(t, g)
	status.BrokenLinks = []api.LinkSummary{broken("n5", "n6")}
	status.Nodes[0].Links[0].Loss, status.Nodes[1].Links[0].Loss = new(0.1), new(0.3)
	controller := startFake(t, "", status)
	day := dayWithAnOutage()
	past := api.LinkSeries{Step: day.Step, Window: day.Window}
	for i, s := range day.Samples {
		past.Samples = append(past.Samples, api.LinkSample{Sample: s, Loss: new(0.25), Signal: -60 - i/20})
	}
	controller.answer("series/link", past)

	b := browser.Open(t, controller.URL)
	b.Await(`text("#ranking td").startsWith("roof-n5 – roof-n6||down|–|roof-n9 – roof-n10|spare|7|–|roof-n0 – roof-n1|in use|1.6|30%")`)
	b.Screenshot("ranking")
	b.Do(chromedp.Click(`#ranking [name="more"]`))
	b.Await(`all("#ranking a").length == 24`)
	b.Do(chromedp.Click(`#ranking [name="spares"]`))
	b.Await(`!text("#ranking td").includes("spare")`)

	// The keyboard goes into the panel, and comes back to where it was.
	b.Do(chromedp.Focus("#ranking tr:nth-child(3) a"), chromedp.KeyEvent(kb.Enter))
	b.Await(`text("#link h2 bdi") == "roof-n0|roof-n1" && text("#link td").includes("10%|30%") && document.activeElement.id == "detail"`)
	b.Await(`all("#route")[0].getAttribute("d").split("M").length == 2`)
	b.Await(`text("#uptime").startsWith("Up for 95.5%") && text("#charts figcaption").includes("Loss 25%") && text("#charts").includes("-73 to -60 dBm")`)
	b.Screenshot("link")
	b.Do(chromedp.KeyEvent(kb.Escape))
	b.Await(`inSight("#ranking tr") && document.activeElement.textContent == "roof-n0 – roof-n1"`)

	for _, ends := range [][2]string{{"n5", "n6"}, {"n9", "n10"}, {"n14", "n15"}} { // down, spare and in use
		from, to := b.Locate(`[data-node="`+ends[0]+`"]`), b.Locate(`[data-node="`+ends[1]+`"]`)
		b.Do(chromedp.MouseClickXY((from.X+to.X)/2, (from.Y+to.Y)/2))
		b.Await(fmt.Sprintf(`text("#link h2 bdi") == "roof-%s|roof-%s"`, ends[0], ends[1]))
	}
}

func listsARoutersEvents(t *testing.T, browser browsertest.Browser) {
	status := statusOf(t, square())
	controller := startFake(t, "", status)
	for i := range 120 {
		controller.update(status, api.EventNode, fmt.Sprint("event ", i), status.Nodes[i%8].ID)
	}
	b := browser.Open(t, controller.URL+"/#node=n1")
	b.Await(`text("#own-events a") == [113, 105, 97, 89, 81, 73, 65, 57].map((i) => "event " + i).join("|")`)
	b.Do(chromedp.Click(`#own-events [name="older"]`))
	b.Await(`all("#own-events li").length == 15 && text("#own-events li:last-child a") == "event 1" && all("#own-events button").length == 0`)
	controller.update(status, api.EventNode, "news of n1", "n1")
	controller.update(status, api.EventNode, "news of n2", "n2")
	b.Await(`text("#events li:first-child a") == "news of n2" && text("#own-events li:first-child a") == "news of n1"`)

	b.Do(chromedp.Click("#node h2 a"), chromedp.Click(`#events [name="older"]`))
	b.Await(`all("#events li").length == 60 && text("#events li:last-child a") == "event 62"`)
}

func givesThePast(t *testing.T, browser browsertest.Browser) {
	controller := startFake(t, "", statusOf(t, square()))
	controller.handle("path", func(w http.ResponseWriter, r *http.Request) {
		path := api.Path{From: api.LinkEnd{ID: "n1"}, Hops: []api.Hop{}, Reason: "it is the shortest"}
		if since := r.FormValue("since"); since != "" {
			path.Past = &api.PathPast{Changes: []api.PathChange{
				{Time: time.Now(), Kind: api.ChangeRoute, Text: "it moved"},
				{Time: time.Now(), Kind: api.ChangeWorse, Text: "a link got worse in " + since, Nodes: []api.NodeID{"n1", "n0"}},
			}}
		}
		_ = json.NewEncoder(w).Encode(path)
	})
	b := browser.Open(t, controller.URL+"/#node=n1")
	b.Await(`text("#uptime") == "Online for 95.5% of the 22 hours watched; offline for 60 minutes." && text("#charts .shades") == "offlinenot watched"`)
	b.Await(`text("#charts figcaption .quiet") == "peak 9 Mbit/s|peak 3" && text("#charts figcaption b") == "7.91|1|3"`)
	b.Await(`all("#charts path.first").every((line) => line.getAttribute("d").split("M").length == 4)`)
	b.Await(`text("#changes li > :last-child") == "a link got worse in 24h|it moved"`)

	b.Do(chromedp.Focus("#charts"), chromedp.KeyEvent(kb.Home+kb.ArrowRight))
	b.Await(`text("#charts figcaption b") == "0.09|1|2" && all("#charts")[0].ariaValueText.includes("Path cost 2")`)
	middle := b.Locate("#charts")
	hour := browsertest.Evaluate[float64](b, `all("#charts")[0].offsetWidth / 24`)
	b.Do(chromedp.MouseEvent(chromedp.MouseMoved, middle.X+hour, middle.Y))
	b.Await(`text("#reading").endsWith("not watched")`)
	b.Do(chromedp.MouseEvent(chromedp.MouseMoved, middle.X-4.5*hour, middle.Y))
	b.Await(`text("#reading").endsWith("offline for 5 minutes") && text("#charts figcaption b") == "–|–|–"`)
	b.Screenshot("past")

	// A young controller claims nothing of the time before it.
	now, seen := time.Now(), api.Seconds{Online: 49}
	controller.answer("series", api.Series{Step: 3600, Window: api.Window{To: now, Seconds: seen}, Samples: []api.Sample{{Time: now.Add(-time.Minute), Seconds: seen}}})
	b.Do(chromedp.Click(`#ranges [value="7d"]`))
	b.Await(`text("#uptime") == "Online for all of the 49 seconds watched." && text("#changes").includes("worse in 7d")`)

	// A quarter of a step is not drawn as the whole of it.
	seen = api.Seconds{Online: 2700, Offline: 900}
	controller.answer("series", api.Series{Step: 3600, Window: api.Window{To: now, Seconds: seen}, Samples: []api.Sample{{Time: now.Add(-time.Hour), Seconds: seen}}})
	b.Do(chromedp.Click(`#ranges [value="30d"]`))
	b.Await(`text("#uptime").includes("75%") && all("#charts path.offline")[0].getBBox().height * 4 == all("#charts path.watched")[0].getBBox().height`)
}

// tellsParallelLinksApart has a radio in use between two routers, beside a cable that is down and a cheaper spare.
func tellsParallelLinksApart(t *testing.T, browser browsertest.Browser) {
	status := statusOf(t, square())
	for i, other := range []api.NodeID{"n1", "n0"} {
		n := &status.Nodes[i]
		n.Links[0] = api.Link{ID: "0a", Neighbour: other, Interface: "wlan0", Cost: 2, Usable: true}
		n.Links = append(n.Links, api.Link{ID: "0b", Neighbour: other, Interface: "wlan1", Cost: 1.2, Usable: true})
	}
	status.Nodes[1].Forest.ActualLink = "0a"
	cable := broken("n0", "n1")
	cable.ID, cable.From.Interface = "0c", "eth0"
	status.BrokenLinks = []api.LinkSummary{cable}
	b := browser.Open(t, startFake(t, "", status).URL)
	b.Await(`text("#ranking td").startsWith("roof-n0 – roof-n1 eth0||down|roof-n0 – roof-n1 wlan0|in use|2|roof-n0 – roof-n1 wlan1|")`)
	b.Await(`all('.used.fair[data-link="n0 n1"]').length == 1 && all("#links .lost").length == 0`)
	b.Do(chromedp.Click("#ranking tr:nth-child(4) a"))
	b.Await(`text("#link td").includes("wlan1|wlan1|1.2|1.2")`)
}
