package controller_test

import (
	"fmt"
	"image"
	"image/png"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copse-mesh/copse/internal/browsertest"
	"github.com/copse-mesh/copse/internal/etcdtest"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

func TestPage(t *testing.T) {
	t.Parallel()
	browser := browsertest.Start(t)
	t.Run("ExplainsARouterAndGivesOrders", func(t *testing.T) { explainsARouterAndGivesOrders(t, browser) })
	t.Run("TellsAViewerWhatHasFailed", func(t *testing.T) { tellsAViewerWhatHasFailed(t, browser) })
}

// tellsAViewerWhatHasFailed opens the page only after a split, over TLS, under a name that is not local.
func tellsAViewerWhatHasFailed(t *testing.T, browser browsertest.Browser) {
	t.Parallel()
	certFile, keyFile := etcdtest.SelfSigned(t)
	s := newSite(t, quickSearch+"tls_cert_file: "+certFile+"\ntls_key_file: "+keyFile)
	f := newFleet(&topology.Graph{
		Nodes: []topology.Node{{ID: "west", Gateway: true}, {ID: "mill"}, {ID: "farm"}, {ID: "east", Gateway: true}},
		Links: []topology.Link{{Source: "west", Target: "mill", Cost: 1}, {Source: "mill", Target: "farm", Cost: 1}, {Source: "farm", Target: "east", Cost: 1}},
	}).upgrade()
	west, mill, farm, east := f.agents[0], f.agents[1], f.agents[2], f.agents[3]
	s.run()
	f.start(t, s, quickRetry)
	s.awaitSettled(4)
	for _, a := range []*simulated{farm, east} {
		a.change(func() { a.dead = true })
	}
	mill.drop(farm.id)
	s.await("the split", func() bool { return s.status().Online() == 2 })

	_, port, _ := net.SplitHostPort(s.addresses.Load().http)
	b := browser.Open(t, "https://mesh.localhost:"+port+"/#node="+farm.id.String())
	b.Await(`all("#login[open]").length == 1`)
	b.Do(chromedp.SendKeys("#secret", viewerSecret+kb.Enter))
	b.Await(`text("#state.alarm").includes("out of reach") && all("#links .lost").length == 1 && text("#cut").includes("mill")`)
	b.Await(`text("#parents a") == "mill|east|east" && text("#uptime").includes("out of reach for") && text("#own-events li")`)
	b.Screenshot("split")

	// Declining to give the admin secret leaves the viewers' in use.
	b.Do(chromedp.Click(`#orders [value="drain"]`))
	b.Await(`text("#login[open] h2") == "Admin secret"`)
	b.Do(chromedp.Click("#login-cancel"))
	b.Await(`text("#preview").includes("needs the admin secret")`)
	b.Do(chromedp.Click("#order-cancel"), chromedp.Click("#node h2 a"), chromedp.Click("#ranking a"))
	b.Await(`text("#link h2 bdi") == "farm|mill" && text("#link p").startsWith("Down since") && text("#uptime").includes("down for")`)
	b.Screenshot("link")

	west.change(func() { west.report.Uplink.Up, west.report.Forest = false, wire.Position{} })
	mill.change(func() { mill.report.Forest = wire.Position{} })
	b.Await(`text("#state.alarm") == "No Internet" && text("#gateways").includes("out of reach") && all("#login[open]").length == 0`)
}

func explainsARouterAndGivesOrders(t *testing.T, browser browsertest.Browser) {
	t.Parallel()
	tiles := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = png.Encode(w, image.NewAlpha(image.Rect(0, 0, 256, 256))) // fails only if the browser has left
	}))
	t.Cleanup(tiles.Close)
	s := newSite(t, quickSearch+"fair_shares: true\nmap_tiles: "+tiles.URL+"/{z}/{x}/{y}.png\nmap_attribution: <b>Our map</b>\n"+
		"nodes: [{name: west, location: '52.5,13.4'}, {name: east, location: '52.5,13.42'}]")
	f := newFleet(&topology.Graph{
		Nodes: []topology.Node{{ID: "west", Gateway: true}, {ID: "mill"}, {ID: "farm"}, {ID: "east", Gateway: true}, {ID: "barn"}},
		Links: []topology.Link{
			{Source: "west", Target: "mill", Cost: 1}, {Source: "mill", Target: "farm", Cost: 2},
			{Source: "farm", Target: "east", Cost: 1}, {Source: "farm", Target: "barn", Cost: 4},
		},
	})
	barn := f.named["barn"]
	barn.report.Clients, barn.report.Links[0].Traffic = wire.Traffic{In: 9}, wire.Traffic{In: 9}
	east := &f.named["east"].report
	east.Abilities, east.Uplink.Shared = east.Abilities|wire.AbleToShare, wire.Traffic{In: 20}
	s.run()
	f.start(t, s, quickRetry)
	s.awaitSettled(5)

	b := browser.Open(t, "http://"+s.addresses.Load().http+"/#node="+barn.id.String())
	b.Do(chromedp.EmulateViewport(1300, 800))
	b.Await(`all("#links .poor").length == 1 && all("#links .good").length == 2 && all("#unused .fair")[0].getAttribute("d")`)
	b.Await(`parseFloat(getComputedStyle(all("#links .poor")[0]).strokeWidth) > 2 * parseFloat(getComputedStyle(all("#links .good")[0]).strokeWidth)`)
	b.Await(`text("#path bdi") == "farm|east" && text("#path .bottleneck bdi") == "farm" && all("#route")[0].getAttribute("d").split("L").length == 3`)
	b.Await(`all("#tiles img").length > 0 && all("#tiles img").every((i) => i.naturalWidth == 256) && text("#credit") == "<b>Our map</b>"`)
	b.Await(`text("#share") == "Share: 20 Mbit/s down and no limit up, set by the line of east."`)
	const headingsFit = `all("aside h2 > :first-child").every((e) => e.offsetHeight < 30) && document.documentElement.scrollWidth <= innerWidth`
	b.Await(headingsFit)
	b.Screenshot("desk")
	b.Do(chromedp.Click("#node h2 a"), chromedp.Click("#advice button"))
	b.Await(`text("#advice li:first-child a") == "barn" && all("#advised .site").length == all("#advice li").length`)
	b.Screenshot("advice")
	browsertest.Evaluate[bool](b, `(history.back(), true)`)
	b.Await(`text("#path bdi") == "farm|east"`)

	b.Do(chromedp.Click(`#path bdi`))
	b.Await(`text("#node h2 bdi") == "farm"`)
	b.Do(chromedp.Click(`#orders [value="drain"]`))
	b.Await(`all("#login[open]").length == 1`)
	b.Do(chromedp.KeyEvent(kb.Escape))
	b.Await(`text("#preview").includes("needs the admin secret") && all("#order-confirm:disabled").length == 1`)
	b.Do(chromedp.Click("#order-cancel"), chromedp.Click(`#orders [value="drain"]`))
	b.Await(`all("#login[open]").length == 1`)
	b.Do(chromedp.SendKeys("#secret", viewerSecret+kb.Enter))
	b.Await(`all("#login[open]").length == 1 && text("#login-reason").includes("refused")`)
	b.Do(chromedp.SendKeys("#secret", s.secret+kb.Enter))
	b.Await(`text("#cut-off li") == "barn"`)
	b.Screenshot("drain")
	b.Do(chromedp.Click("#order-cancel"), chromedp.EmulateViewport(390, 800))
	b.Await(headingsFit)
	b.Screenshot("phone")

	b.Do(chromedp.Click(`#orders [value="pin"]`))
	b.Await(`text("#preview").includes("No router would move")`)
	browsertest.Evaluate[bool](b, fmt.Sprintf(`Object.assign(all("#order-gateway")[0], {value: "%s"}).dispatchEvent(new Event("change"))`, f.named["west"].id))
	b.Await(`text("#moved li") == "barn: from east to west|farm: from east to west"`)
	b.Screenshot("pin")
	if farm, _ := s.status().Node("farm"); farm.Drained || farm.PinnedTo != "" {
		t.Errorf("a preview changed %+v", farm)
	}
	b.Do(chromedp.Click("#order-confirm"))
	b.Await(`text("#path bdi") == "mill|west" && text("#path").includes("farm is pinned to west") && text("#orders").includes("Unpin")`)
	b.Await(`all("#charts path.first").some((line) => line.getAttribute("d")) && text("#changes").includes("Changes on this path")`)

	for _, a := range f.agents {
		a.change(func() {
			if a.report.Forest = (wire.Position{}); a.report.Uplink != nil {
				a.report.Uplink.Up = false
			}
		})
	}
	b.Await(`text("#state.alarm") == "No Internet"`)
}
