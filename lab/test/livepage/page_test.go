//go:build linux

// Package livepage tests the controller's page against a real mesh.
package livepage

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/browsertest"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func TestMain(m *testing.M) { os.Exit(labtest.Main(m)) }

func TestPageShowsALabsCutAndItsRepair(t *testing.T) {
	t.Parallel()
	m := labtest.New(t, testbed.Config{Graph: labtest.Graph("gate-mill-farm gate-barn-mill", "gate")})
	status := m.Start()
	client, err := m.Controller.Client()
	m.Must(err)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: api.DefaultAddress})
	proxy.Transport, proxy.ErrorLog = &http.Transport{DialContext: client.Dial}, log.New(io.Discard, "", 0)
	front := httptest.NewServer(proxy)
	t.Cleanup(front.Close)

	id := func(name string) api.NodeID {
		n, _ := status.Node(name)
		return n.ID
	}
	shows := func(kind, a, b string) string {
		return fmt.Sprintf(`all('.%s[data-link="%s %s"]').length == 1`, kind, min(id(a), id(b)), max(id(a), id(b)))
	}
	b := browsertest.Open(t, front.URL+"/#secret="+client.Secret)
	b.Await(`text("#state") == "Settled" && ` + shows("used", "mill", "gate"))
	b.Do(chromedp.SendKeys("#search", "mill"+kb.Enter))
	b.Await(`text("#parents tr:nth-child(3) a") == "gate|gate"`)

	m.Must(m.Link("gate", "mill").Cut())
	b.Await(shows("lost", "mill", "gate") + " && " + shows("used", "mill", "barn"))
	b.Await(`all("#events .link").some((e) => e.textContent.includes("mill") && e.textContent.includes("gate"))`)
	b.Await(`text("#state") == "Settled" && text("#parents tr:nth-child(3) a") == "barn|barn"`)
	b.Screenshot("lab")

	m.Must(m.Link("gate", "mill").Heal())
	b.Await(`all("#links .lost").length == 0 && text("#summary").includes("4 links")`)
}
