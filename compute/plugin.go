package compute

import (
	"context"
	"fmt"
	"path"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/copse-mesh/copse/compute/internal/search"
)

// lastCall is how long a plugin may take to return once its context has ended.
const lastCall = time.Second

// UsesPlugin reports whether the options call for code from outside Copse:
// a program, or a registered objective or algorithm.
func (o Options) UsesPlugin() bool {
	registry.RLock()
	defer registry.RUnlock()
	return o.Program != "" || slices.ContainsFunc(registry.plugins, func(p plugin) bool {
		return p.objective == o.Objective && (p.algorithm == "" || p.algorithm == o.Algorithm)
	})
}

// plugin names a registered objective, or with an algorithm a registered algorithm.
type plugin struct{ objective, algorithm string }

func (p plugin) String() string {
	if p.algorithm == "" {
		return fmt.Sprintf("objective %q", p.objective)
	}
	return fmt.Sprintf("algorithm %q of objective %q", p.algorithm, p.objective)
}

// pluginPanic carries a plugin's panic through the search that called it.
type pluginPanic struct{ error }

// blame is deferred around each call of a plugin.
func (p plugin) blame() {
	if cause := recover(); cause != nil {
		panic(pluginPanic{fmt.Errorf("%v panicked%s: %v", p, panicSite(), cause)})
	}
}

func panicSite() string {
	callers := make([]uintptr, 16)
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers)])
	for frame, more := frames.Next(); more; frame, more = frames.Next() {
		if !strings.HasPrefix(frame.Function, "runtime.") && !strings.HasPrefix(frame.Function, "internal/") {
			return fmt.Sprintf(" at %s:%d", path.Base(frame.File), frame.Line)
		}
	}
	return ""
}

// recovered turns a plugin's panic into an error. Copse's own stay panics.
func recovered(run func() (*Plan, error)) (plan *Plan, err error) {
	defer func() {
		cause := recover()
		inner := cause
		if forwarded, ok := cause.(search.Panic); ok {
			inner = forwarded.Cause
		}
		if blamed, ok := inner.(pluginPanic); ok {
			err = blamed.error
		} else if cause != nil {
			panic(cause)
		}
	}()
	return run()
}

// abandoned holds, for a plugin that was given up on, a channel that closes when it returns.
// A goroutine cannot be killed, so calling it again meanwhile would pile up more of them.
var abandoned sync.Map

// supervise runs a job that may call a plugin, and gives up on it once its budget and the patience are spent.
func supervise(ctx context.Context, opts Options, budget time.Duration, run func() (*Plan, error)) (*Plan, error) {
	if opts.Program = ""; opts.Patience == 0 || !opts.UsesPlugin() {
		return recovered(run)
	}
	p := plugin{opts.Objective, opts.Algorithm}
	if earlier, found := abandoned.Load(p); found {
		select {
		case <-earlier.(chan struct{}):
			abandoned.Delete(p)
		default:
			return nil, fmt.Errorf("%v hangs: it has not returned from an earlier call", p)
		}
	}
	var plan *Plan
	err, done := fmt.Errorf("%v ended its goroutine", p), make(chan struct{})
	var crash *search.Panic
	go func() {
		defer close(done)
		defer func() {
			if cause := recover(); cause != nil { // left here, it would end the process whatever the caller does
				crash = search.NewPanic(cause)
			}
		}()
		plan, err = recovered(run)
	}()
	limit := time.NewTimer(budget + opts.Patience)
	defer limit.Stop()
	defer context.AfterFunc(ctx, func() { limit.Reset(min(lastCall, opts.Patience)) })()
	select {
	case <-done:
		if crash != nil {
			panic(*crash)
		}
		return plan, err
	case <-limit.C:
		abandoned.Store(p, done)
		return nil, fmt.Errorf("%v hangs: it did not return in time", p)
	}
}
