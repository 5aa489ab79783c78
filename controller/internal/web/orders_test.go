package web_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/browsertest"
)

const mayConfirm = `all("#order[open] #order-confirm:enabled:not([hidden])").length == 1`

func foresee(cutOff ...api.NodeID) api.Preview {
	return api.Preview{Moves: []api.Move{}, CutOff: append([]api.NodeID{}, cutOff...), Problems: []api.Problem{}}
}

func previewDrain(t *testing.T, browser browsertest.Browser) (browsertest.Tab, *fakeController) {
	controller := startFake(t, "", statusOf(t, square()))
	controller.answer("preview/drain", foresee())
	b := browser.Open(t, controller.URL+"/#node=n2")
	b.Do(chromedp.Click(`#orders [value="drain"]`))
	b.Await(mayConfirm)
	return b, controller
}

// holdBack has a route answer only when the result is called.
func (f *fakeController) holdBack(route string, body any) (release func()) {
	released := make(chan struct{})
	f.handle(route, func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewDecoder(r.Body).Decode(new(api.Order)) // or the server would not see the client leave
		select {
		case <-released:
			_ = json.NewEncoder(w).Encode(body)
		case <-r.Context().Done():
		}
	})
	return func() { close(released) }
}

func drained(t *testing.T) *api.Status {
	status := statusOf(t, square())
	status.Nodes[2].Drained, status.Nodes[5].PinnedTo = true, "n15"
	return status
}

func keepsAPreviewFresh(t *testing.T, browser browsertest.Browser) {
	b, controller := previewDrain(t, browser)
	// The plan stays the same, but n3 now hangs on n2 alone.
	release := controller.holdBack("preview/drain", foresee("n3"))
	controller.update(statusOf(t, withoutLink(square(), "n3", "n7")), api.EventLink, "a spare link is down")
	b.Await(`text("#preview").includes("Working this out again") && !(` + mayConfirm + `)`)
	release()
	b.Await(`text("#cut-off li") == "roof-n3" && text("#preview").includes("has changed") && ` + mayConfirm)
	b.Screenshot("changed")

	controller.update(nil, api.EventController, "stopped")
	b.Await(`text("#preview").includes("does not answer") && !(` + mayConfirm + `)`)
	controller.update(drained(t), api.EventOperator, "somebody else has drained it")
	b.Await(`text("#preview").includes("in force already") && !(` + mayConfirm + `)`)
}

func cannotCancelASentOrder(t *testing.T, browser browsertest.Browser) {
	b, controller := previewDrain(t, browser)
	release := controller.holdBack("node/drain", api.Outcome{})
	b.Do(chromedp.Click("#order-confirm"), chromedp.KeyEvent(kb.Escape), chromedp.KeyEvent(kb.Escape), chromedp.Click("#order-cancel"))
	b.Await(`all("#order[open] #order-cancel:disabled").length == 1 && text("#preview").includes("cannot be called back")`)
	controller.update(drained(t), api.EventOperator, "drained")
	release()
	b.Await(`all("#order[open]").length == 0`)

	controller.answer("preview/unpin", foresee())
	b.Do(chromedp.Click("#node h2 a"))
	b.Await(`text("#in-force li > span") == "roof-n2 is drained|roof-n5 is pinned to roof-n15"`)
	b.Do(chromedp.Click(`#in-force [value="unpin"]`))
	b.Await(`text("#order-title") == "Unpin roof-n5" && ` + mayConfirm)

	controller.handle("node/unpin", func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusInsufficientStorage)
		_ = json.NewEncoder(w).Encode(api.Error{Text: "nothing was changed: the disk is full"})
	})
	b.Do(chromedp.Click("#order-confirm"))
	b.Await(`text("#preview") == "Nothing was changed: the disk is full." && text("#order-cancel:enabled") == "Close"`)
}

func admitsToALostAnswer(t *testing.T, browser browsertest.Browser) {
	b, controller := previewDrain(t, browser)
	for _, lose := range []http.HandlerFunc{
		func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGatewayTimeout) },
		func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		controller.handle("node/drain", lose)
		b.Do(chromedp.Click("#order-cancel"), chromedp.Click(`#orders [value="drain"]`))
		b.Await(mayConfirm)
		b.Do(chromedp.Click("#order-confirm"))
		b.Await(`text("#preview").includes("may have been carried out") && !(` + mayConfirm + `)`)
	}
	controller.update(drained(t), api.EventOperator, "drained")
	b.Await(`text("#preview").includes("the order was carried out")`)
}
