// Package browsertest drives a page in headless Chromium.
package browsertest

import (
	"context"
	"flag"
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
type Browser struct {
	ctx  context.Context
	idle chan context.Context
}

const mostWindows = 256

// Start runs a browser until the test and its subtests have ended.
func Start(t testing.TB) Browser {
	t.Helper()
	opts := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium", "chromium")), chromedp.DisableGPU, chromedp.IgnoreCertErrors, chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-back-forward-cache", true), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true))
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
	return Browser{ctx, make(chan context.Context, mostWindows)}
}

// Open opens a page in a browser of its own.
func Open(t testing.TB, url string) Tab {
	t.Helper()
	return Start(t).Open(t, url)
}

// Open shows a page in a window that is the test's own until it ends.
func (browser Browser) Open(t testing.TB, url string) Tab {
	t.Helper()
	b := Tab{t, browser.window(t)}
	b.Do(chromedp.EmulateViewport(1200, 700))
	listening, stop := context.WithCancel(b.ctx)
	console, done := chromedp.Console(listening), make(chan struct{})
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
		stop()
		<-done
		// A later server may get the same port, and must not inherit the secret.
		Evaluate[bool](b, `(location.origin == "null" || sessionStorage.clear(), true)`)
		b.Do(chromedp.Navigate("about:blank"))
		browser.idle <- b.ctx
	})
	b.Do(chromedp.Navigate(url))
	return b
}

// window reuses one if it can, as a new one costs more than most tests. Each is in sight, and has the keyboard.
func (browser Browser) window(t testing.TB) context.Context {
	t.Helper()
	select {
	case window := <-browser.idle:
		return window
	default:
	}
	window, _ := chromedp.NewContext(browser.ctx, chromedp.WithNewWindow(true)) // it ends with the browser
	if _, err := chromedp.Call(window, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true}); err != nil {
		t.Fatal(err)
	}
	return window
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

// Screenshot saves the page, if the test's files are to be kept; `go help testflag` says how.
func (b Tab) Screenshot(name string) {
	b.Helper()
	if flag.Lookup("test.artifacts").Value.String() != "true" {
		return
	}
	b.Locate("#map")
	if err := os.WriteFile(filepath.Join(b.ArtifactDir(), name+".png"), Run(b, chromedp.CaptureScreenshot()), 0o644); err != nil {
		b.Fatal(err)
	}
}
