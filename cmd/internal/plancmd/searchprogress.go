package plancmd

import (
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/term"

	"github.com/copse-mesh/copse/compute"
)

// progressLine shows a search's state on one line of w, if w is a terminal. Done wipes the line.
func progressLine(w io.Writer) (update func(compute.Progress), done func()) {
	if f, ok := w.(*os.File); !ok || !term.IsTerminal(int(f.Fd())) {
		return nil, func() {}
	}
	const wipe = "\r\x1b[K"
	var (
		latest  atomic.Pointer[compute.Progress]
		drawing sync.WaitGroup
	)
	began, stop := time.Now(), make(chan struct{})
	drawing.Go(func() {
		tick := time.NewTicker(100 * time.Millisecond)
		defer tick.Stop()
		for {
			select {
			case <-stop:
				fmt.Fprint(w, wipe)
				return
			case <-tick.C:
				fmt.Fprint(w, wipe, describeProgress(latest.Load(), time.Since(began)))
			}
		}
	})
	return func(p compute.Progress) { latest.Store(&p) }, func() { close(stop); drawing.Wait() }
}

func describeProgress(p *compute.Progress, elapsed time.Duration) string {
	line := fmt.Sprintf("searching for %.1f s", elapsed.Seconds())
	if p == nil {
		return line
	}
	if p.Parts > 1 {
		line += fmt.Sprintf(", part %d of %d", p.Part, p.Parts)
	}
	line += fmt.Sprintf(": best %.6g", p.Value)
	if p.Bound > 0 {
		line += fmt.Sprintf(", bound %.6g", p.Bound)
	}
	return line + " (Ctrl-C takes it)"
}
