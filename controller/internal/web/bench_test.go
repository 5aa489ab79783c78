package web_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/browsertest"
)

// timing is in scope in the benchmarks' scripts. painted waits until the frame
// after a change has been drawn, and gives the time on the page's own clock.
const timing = `const frame = () => new Promise(requestAnimationFrame);
	const painted = async () => (await frame(), await frame(), performance.now());
	const until = async (holds) => { while (!holds()) await new Promise((wake) => setTimeout(wake, 2)); };
	const lastScene = () => performance.getEntriesByType("resource").findLast((r) => r.name.endsWith("/scene"));`

func timed[T any](page browsertest.Tab, script string) T {
	page.Helper()
	return browsertest.Evaluate[T](page, "(async () => {"+timing+script+"})()")
}

func reportTimes(b *testing.B, milliseconds []float64) {
	slices.Sort(milliseconds)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(milliseconds[len(milliseconds)/2], "median-ms")
	b.ReportMetric(milliseconds[len(milliseconds)-1], "worst-ms")
}

// BenchmarkFirstDraw runs from asking for the page to the painted map. Each controller is new, and must lay the mesh out.
func BenchmarkFirstDraw(b *testing.B) {
	page, controller := openThousandNodes(b, browsertest.Start(b))
	status, _, _ := controller.snapshot()
	var times []float64
	for b.Loop() {
		fresh := startFake(b, "", status)
		page.Do(chromedp.Navigate(fresh.URL))
		times = append(times, timed[float64](page, `await until(() => all("#labels text").length > 0); return painted();`))
		page.Do(chromedp.Navigate("about:blank"))
	}
	reportTimes(b, times)
}

// BenchmarkUpdate runs from the page's request for the scene to the painted map, as a gateway goes out of service or returns.
func BenchmarkUpdate(b *testing.B) {
	page, controller := openThousandNodes(b, browsertest.Start(b))
	g := thousandNodes()
	whole := statusOf(b, g)
	for i, n := range g.Nodes {
		g.Nodes[i].Gateway = n.Gateway && api.NodeID(n.ID) != whole.Gateways[0].ID
	}
	var times []float64
	for statuses := []*api.Status{statusOf(b, g), whole}; b.Loop(); slices.Reverse(statuses) {
		controller.update(statuses[0], api.EventGateway, "a gateway came or went")
		times = append(times, timed[float64](page, fmt.Sprintf(
			`await until(() => all("#gateways li").length == %d); return await painted() - lastScene().startTime;`, len(statuses[0].Gateways))))
	}
	reportTimes(b, times)
}

// BenchmarkSearch runs from each keystroke to the painted matches.
func BenchmarkSearch(b *testing.B) {
	page, _ := openThousandNodes(b, browsertest.Start(b))
	var times []float64
	for b.Loop() {
		times = append(times, timed[[]float64](page, `const times = [];
			for (const typed of ["n", "n7", "n77", "n777", ""]) {
				const began = await painted();
				Object.assign(all("#search")[0], {value: typed}).dispatchEvent(new Event("input"));
				times.push(await painted() - began);
			}
			return times;`)...)
	}
	reportTimes(b, times)
}

// BenchmarkFrame times the frames of a pan and of a zoom. Chromium shows one every 16.7 ms at best.
func BenchmarkFrame(b *testing.B) {
	const pan = `["ArrowLeft", "ArrowRight"]`
	for _, move := range []struct{ name, first, keys string }{
		{"pan", "", pan}, {"pan-close", "+++", pan}, {"zoom", "", `[..."++++----"]`},
	} {
		b.Run(move.name, func(b *testing.B) {
			page, _ := openThousandNodes(b, browsertest.Start(b))
			var times []float64
			for b.Loop() {
				times = append(times, timed[[]float64](page, fmt.Sprintf(`const keys = %s, times = [];
					const press = (key) => all("#map")[0].dispatchEvent(new KeyboardEvent("keydown", {key}));
					[..."0%s"].forEach(press);
					for (let last = await painted(); times.length < 24; last += times.at(-1)) {
						press(keys[times.length %% keys.length]);
						await frame();
						times.push(performance.now() - last);
					}
					return times;`, move.keys, move.first))...)
			}
			var total float64
			for _, t := range times {
				total += t
			}
			reportTimes(b, times)
			b.ReportMetric(1000*float64(len(times))/total, "frames/s")
		})
	}
}
