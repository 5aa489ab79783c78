package web_test

import (
	"net/netip"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/browsertest"
)

func findsAClient(t *testing.T, browser browsertest.Browser) {
	status := statusOf(t, square())
	status.Mode, status.Nodes[1].Clients, status.Nodes[2].Clients = "bridge", new(41), new(1)
	controller, at := startFake(t, "", status), status.Nodes[1]
	controller.answer("clients", api.ClientList{Nodes: []api.ClientCount{}, Clients: []api.Station{
		{MAC: "02:07:00:00:00:2a", Node: at.ID, NodeName: at.Name, Port: "ap0", Addresses: []netip.Addr{netip.MustParseAddr("10.9.1.43")}},
	}})
	b := browser.Open(t, controller.URL)
	b.Await(`text("#summary").includes("42 clients")`)
	b.Do(chromedp.SendKeys("#search", "10.9.1.43"))
	b.Await(`text("#matches li") == "Find the client 10.9.1.43"`)
	b.Do(chromedp.KeyEvent(kb.Enter))
	b.Await(`text("#matches li") == "` + at.Name + ` ap0 · 02:07:00:00:00:2a · 10.9.1.43"`)
	b.Do(chromedp.KeyEvent(kb.Enter))
	b.Await(`text("#node h2 bdi") == "` + at.Name + `" && text("#facts").includes("41 clients")`)
}
