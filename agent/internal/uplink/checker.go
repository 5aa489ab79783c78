package uplink

import (
	"context"
	"math"
	"reflect"
	"slices"
	"time"

	"github.com/copse-mesh/copse/agent/internal/host"
	"github.com/copse-mesh/copse/agent/internal/settings"
	"github.com/copse-mesh/copse/agent/internal/tree"
	"github.com/copse-mesh/copse/driver"
)

// Checker watches the uplinks that the settings name, if they name any.
type Checker struct {
	// Host delivers each new view of the router, and InService whether it is a root of the forest.
	Host      <-chan *host.View
	InService <-chan bool
	// Report is called with each change.
	Report func(Verdict)
	// RoundTrip is called with the time that each answer took on the uplink that serves.
	RoundTrip func(time.Duration)

	inService bool
}

// Run checks until the context ends.
func (c Checker) Run(ctx context.Context) {
	for view := (&host.View{Settings: &settings.Settings{}}); ctx.Err() == nil; {
		if len(view.Uplinks) > 0 {
			view = c.check(ctx, view)
			continue
		}
		c.Report(Verdict{Grade: tree.GradeNone})
		for len(view.Uplinks) == 0 {
			select {
			case <-ctx.Done():
				return
			case view = <-c.Host:
			}
		}
	}
}

// watch is a line with its sockets.
type watch struct {
	*line
	prober *prober
	tap    tap
}

// arrival is an answer on the line with that index.
type arrival struct {
	line int
	answer
}

// check follows one set of uplinks with one set of targets, and returns the view that names others.
func (c *Checker) check(ctx context.Context, first *host.View) *host.View {
	var (
		started  = time.Now().Add(-time.Millisecond) // no event is at zero
		arrivals = make(chan arrival, 4*volley)
		timer    = time.NewTimer(0)
		lines    []*line
		watches  []*watch
		last     Verdict
	)
	defer timer.Stop()
	kernel, err := driver.Open(nil)
	if err == nil { // without it no line is known to be full
		defer kernel.Close()
	}
	for i, name := range first.Uplinks {
		w := &watch{line: &line{name: name}}
		w.follow(first, i, arrivals)
		defer w.close()
		lines, watches = append(lines, w.line), append(watches, w)
	}
	for view := first; ; {
		now := time.Since(started)
		verdict, wanted := choose(now, lines)
		if !reflect.DeepEqual(verdict, last) {
			last = verdict
			c.Report(verdict)
		}
		dueAt := time.Duration(math.MaxInt64)
		for i, w := range watches {
			if wanted := wanted[i] && (c.inService || !view.UplinkBackup); w.due(now, wanted) {
				w.step(now, wanted, kernel)
			}
			dueAt = min(dueAt, w.dueAt)
		}
		timer.Reset(dueAt - time.Since(started))
		select {
		case <-ctx.Done():
			return view
		case <-timer.C:
		case c.inService = <-c.InService:
		case a := <-arrivals:
			if took := lines[a.line].receive(time.Since(started), a.answer); took > 0 && lines[a.line].name == last.Serving {
				c.RoundTrip(took)
			}
		case view = <-c.Host:
			if !slices.Equal(view.Uplinks, first.Uplinks) || !slices.Equal(view.UplinkChecks, first.UplinkChecks) {
				return view
			}
			for i, w := range watches {
				w.follow(view, i, arrivals)
			}
		}
	}
}

func (w *watch) follow(v *host.View, index int, arrivals chan<- arrival) {
	was, afresh := w.link.Index, w.View == nil || v.Version != w.Version
	obstructed := w.View != nil && w.obstacle() != ""
	if w.setHost(v); !afresh && was == w.link.Index && (!obstructed || w.obstacle() != "") {
		return
	}
	w.close()
	w.prober = newProber(w.link.Index, v.InMesh, func(a answer) {
		select {
		case arrivals <- arrival{index, a}:
		default:
		}
	})
	w.dueAt, w.wokeAt = 0, 0
}

func (w *watch) step(now time.Duration, wanted bool, kernel *driver.Driver) {
	if kernel != nil {
		if counters, err := kernel.Counters(w.link.Index); err == nil {
			w.load.read(now, counters)
		}
	}
	w.observe(now, w.tap.drain(w.prober.mine))
	w.prober.send(w.round(now, wanted))
	if w.watches(now) && w.obstacle() == "" {
		w.tap.open(w.link.Index)
	} else {
		w.tap.close()
		clear(w.users.begun)
	}
}

func (w *watch) close() {
	if w.prober != nil {
		w.prober.close()
	}
	w.tap.close()
}
