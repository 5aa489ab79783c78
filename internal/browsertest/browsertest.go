// Package browsertest drives a page in headless Chromium.
package browsertest

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/copse-mesh/copse/internal/testenv"
)

// Tab is a page in headless Chromium. Any exception or console error fails the test.
type Tab struct {
	testing.TB
	ctx context.Context
}

// Browser is one Chromium, which subtests can share, as it is slow to start.
type Browser struct{ ctx context.Context }

// Start runs a browser until the test and its subtests have ended.
func Start(t testing.TB) Browser {
	t.Helper()
	opts := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium", "chromium")), chromedp.DisableGPU, chromedp.IgnoreCertErrors, chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true))
	if os.Geteuid() == 0 {
		opts = append(opts, chromedp.NoSandbox)
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), opts...)
	ctx, closeFirstTab := chromedp.NewContext(ctx)
	t.Cleanup(func() {
		closeFirstTab()
		stopBrowser()
	})
	if err := chromedp.Do(ctx); err != nil {
		t.Fatal(err)
	}
	return Browser{ctx}
}

// Open opens a page in a browser of its own.
func Open(t testing.TB, url string) Tab {
	t.Helper()
	return Start(t).Open(t, url)
}

// Open gives a page a window of its own, in which it is in sight and has the keyboard, whatever other tests do.
func (browser Browser) Open(t testing.TB, url string) Tab {
	t.Helper()
	ctx, closeTab := chromedp.NewContext(browser.ctx, chromedp.WithNewWindow(true))
	b := Tab{t, ctx}
	t.Cleanup(closeTab)
	if err := chromedp.Do(ctx, chromedp.EmulateViewport(1200, 700)); err != nil {
		t.Fatal(err)
	}
	if _, err := chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true}); err != nil {
		t.Fatal(err)
	}
	console, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for message, err := range console {
			if err != nil {
				return
			}
			if message.Source != "network" && message.Type != "debug" { // refusals and outages are part of the tests
				t.Errorf("console: %v", message)
			}
		}
	}()
	t.Cleanup(func() {
		closeTab()
		<-done
	})
	b.Do(chromedp.Navigate(url))
	return b
}

func Run[T any](b Tab, action chromedp.Action[T]) T {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		b.Fatal(err)
	}
	return result
}

func (b Tab) Do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	Run(b, chromedp.Steps(steps...))
}

// helpers are in scope in every script that a test evaluates.
const helpers = `const all = (s) => [...document.querySelectorAll(s)], text = (s) => all(s).map((e) => e.textContent).join("|");
	const inSight = (s) => { const e = all(s)[0], box = e.getBoundingClientRect(); return e.checkVisibility() && box.top >= 0 && box.bottom <= innerHeight; };`

func Evaluate[T any](b Tab, expression string) T {
	b.Helper()
	return Run(b, chromedp.Evaluate[T]("(async () => {"+helpers+"return "+expression+"})()", chromedp.EvalAwaitPromise))
}

// Await waits for a condition in the page.
func (b Tab) Await(condition string) {
	b.Helper()
	for deadline := time.Now().Add(45 * time.Second); !Evaluate[bool](b, "Boolean("+condition+")"); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("never true: %s\nthe page says: %.2000s", condition, Evaluate[string](b, `text("dialog[open], header, #notice, aside > :not([hidden])")`))
		}
	}
}

type Point struct{ X, Y float64 }

// Locate returns the middle of an element, once the page has been painted.
func (b Tab) Locate(selector string) Point {
	b.Helper()
	return Evaluate[Point](b, `new Promise((done) => requestAnimationFrame(() => {
		const box = all('`+selector+`')[0].getBoundingClientRect();
		done({X: box.x + box.width / 2, Y: box.y + box.height / 2});
	}))`)
}

// Screenshot saves the page in the test's own folder; `go help testflag` says how to keep it.
func (b Tab) Screenshot(name string) {
	b.Helper()
	b.Locate("#map")
	if err := os.WriteFile(filepath.Join(b.ArtifactDir(), name+".png"), Run(b, chromedp.CaptureScreenshot()), 0o644); err != nil {
		b.Fatal(err)
	}
}
