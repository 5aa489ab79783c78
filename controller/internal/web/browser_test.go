package web_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/copse-mesh/copse/internal/testenv"
)

// tab is a page in headless Chromium. Any exception or console error fails the test.
type tab struct {
	testing.TB
	ctx context.Context
}

func openTab(t testing.TB, url string) tab {
	t.Helper()
	opts := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium", "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true))
	if os.Geteuid() == 0 {
		opts = append(opts, chromedp.NoSandbox)
	}
	ctx, stopBrowser := chromedp.NewExecAllocator(context.Background(), opts...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := tab{t, ctx}
	t.Cleanup(func() {
		closeTab()
		stopBrowser()
	})
	if err := chromedp.Do(ctx, chromedp.EmulateViewport(1200, 700)); err != nil {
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
	b.do(chromedp.Navigate(url))
	return b
}

func run[T any](b tab, action chromedp.Action[T]) T {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, time.Minute)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	if err != nil {
		b.Fatal(err)
	}
	return result
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	run(b, chromedp.Steps(steps...))
}

// helpers are in scope in every script that a test evaluates.
const helpers = `const all = (s) => [...document.querySelectorAll(s)], text = (s) => all(s).map((e) => e.textContent).join("|");`

func evaluate[T any](b tab, expression string) T {
	b.Helper()
	return run(b, chromedp.Evaluate[T]("(async () => {"+helpers+"return "+expression+"})()", chromedp.EvalAwaitPromise))
}

// await waits for a condition in the page.
func (b tab) await(condition string) {
	b.Helper()
	for deadline := time.Now().Add(45 * time.Second); !evaluate[bool](b, "Boolean("+condition+")"); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("never true: %s\nthe page says: %.2000s", condition, evaluate[string](b, `text("header, aside, #notice")`))
		}
	}
}

type point struct{ X, Y float64 }

// locate returns the middle of an element, once the page has been painted.
func (b tab) locate(selector string) point {
	b.Helper()
	return evaluate[point](b, `new Promise((done) => requestAnimationFrame(() => {
		const box = all('`+selector+`')[0].getBoundingClientRect();
		done({X: box.x + box.width / 2, Y: box.y + box.height / 2});
	}))`)
}

// screenshot saves the page in the test's own folder; docs/live-page.md says how to keep it.
func (b tab) screenshot(name string) {
	b.Helper()
	b.locate("#map")
	if err := os.WriteFile(filepath.Join(b.ArtifactDir(), name+".png"), run(b, chromedp.CaptureScreenshot()), 0o644); err != nil {
		b.Fatal(err)
	}
}
