package web_test

import (
	"fmt"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/browsertest"
	"github.com/copse-mesh/copse/topology/meshgen"
)

func fitsAPhone(t *testing.T, browser browsertest.Browser) {
	status := statusOf(t, square())
	status.Nodes[6].Name = "a-name-that-is-far-too-long-for-one-line-of-a-small-screen-north"
	controller := startFake(t, "", status)
	for i := range 30 {
		controller.update(status, api.EventNode, fmt.Sprint("event ", i), "n6")
	}
	b := browser.Open(t, "about:blank")
	b.Do(chromedp.EmulateViewport(390, 740, chromedp.EmulateMobile, chromedp.EmulateTouch), chromedp.Navigate(controller.URL))
	const fits = `[document.documentElement, all("aside")[0]].every((e) => e.scrollWidth <= innerWidth)`
	b.Await(`all("#events li").length == 30 && ` + fits)
	b.Screenshot("overview")
	b.Do(chromedp.Tap("#events li:last-child a"))
	b.Await(`text("#node h2 bdi").endsWith("north") && inSight("#node h2") && inSight("#ring") && text("#uptime") && ` + fits)
	b.Screenshot("router")
	b.Do(chromedp.Tap("#node h2 a"))
	b.Await(`inSight("#events li:last-child")`)
}

// keepsNamesApart crowds gateways with long names into one corner of a town.
func keepsNamesApart(t *testing.T, browser browsertest.Browser) {
	status := statusOf(t, meshgen.Grid(6, 0, 1, 2, 6, 7, 8))
	for i := range status.Nodes {
		n := &status.Nodes[i]
		n.Name = fmt.Sprint("community-centre-on-the-hill-roof-", i)
		n.Position = &api.Position{Latitude: 51 + 0.002*float64(i/6*(i/6)), Longitude: 12 + 0.003*float64(i%6*(i%6))}
	}
	for i, name := range map[int]string{
		32: "community-centre-north-side-of-the-hill", 33: "community-centre-south-side-of-the-hill", 34: "twin", 35: "twin",
	} {
		status.Nodes[i].Name = name
	}
	b := browser.Open(t, startFake(t, "", status).URL)
	b.Await(`all("#labels .vital").length >= 2 && new Set(text("#labels text").split("|")).size == all("#labels text").length`)
	b.Await(`["north", "south", "twin (n34)", "roof-28"].every((part) => text("#labels text").includes(part))`)
	b.Screenshot("crowd")
	b.Await(`all("#labels text").every((label) => all("#labels text, #nodes .gateway").every((other) => {
		const [a, b] = [label, other].map((e) => e.getBoundingClientRect());
		return label == other || a.right <= b.left || b.right <= a.left || a.bottom - 1 <= b.top || b.bottom - 1 <= a.top;
	}))`)
}

func explainsColoursAndWords(t *testing.T, browser browsertest.Browser) {
	g := meshgen.Grid(6, 0, 3, 5, 12, 14, 17, 24, 27, 29, 32, 35)
	for i := range g.Links {
		g.Links[i].Cost = []float64{4, 4, 2, 4, 1, 4, 4}[i%7]
	}
	status := statusOf(t, g)
	status.Gateways[9].State = api.GatewayHeld
	b := browser.Open(t, startFake(t, "", status).URL)
	b.Await(`text("#gateways li:first-child p").startsWith("held: it is back") && text("#view").startsWith("Forest: each router's way")`)
	b.Await(`new Set(["good", "fair", "poor"].map((quality) => getComputedStyle(all("#links ." + quality)[0]).strokeDasharray)).size == 3`)
	b.Await(`all("#nodes .gateway").every((gateway) => all("#links .used").every((link) => {
		const [a, b] = [getComputedStyle(gateway).fill, getComputedStyle(link).stroke].map((colour) => colour.match(/\d+/g));
		return Math.hypot(...a.map((channel, i) => channel - b[i])) > 60;
	}))`)
	b.Screenshot("colours")
	b.Do(chromedp.KeyEvent("?"))
	b.Await(`["Forest", "Backbone", "Held"].every((word) => text("#help[open] dt").includes(word)) && text("#key") == text("#legend")`)
	b.Screenshot("help")
}
