//go:build unix

package compute_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/topology"
)

func triangleMesh() *topology.Graph {
	return &topology.Graph{
		Nodes: []topology.Node{{ID: "a"}, {ID: "b"}, {ID: "c"}, {ID: "d"}},
		Links: []topology.Link{{Source: "a", Target: "b", Cost: 1}, {Source: "b", Target: "c", Cost: 1}, {Source: "a", Target: "c", Cost: 1}, {Source: "c", Target: "d", Cost: 1}},
	}
}

func TestAProgramsAnswerIsChecked(t *testing.T) {
	says := func(parents string) string { return `#!/bin/sh` + "\necho '{\"parents\": {" + parents + "}}'" }
	for _, c := range []struct{ script, want string }{
		{says(`"a": null, "b": "a", "c": "b", "d": "c"`), ""},
		{says(`"a": null, "b": "a", "c": "b", "d": "c"`) + "\nsleep 600 &", ""},
		{says(`"a": null, "b": "a", "c": "b", "d": "a"`), `"d" has no link to its parent "a"`},
		{says(`"a": "c", "b": "a", "c": "b", "d": "c"`), "invalid plan"},
		{says(`"a": null, "b": "a", "c": "b"`), "different trees"},
		{says(`"e": "a"`), `no node with the id "e"`},
		{says(`"a": "e"`), `"e", which is no node's id`},
		{says(`"a": 1`), "not JSON of the form"},
		{"#!/bin/sh\necho {}", `no "parents"`},
		{"#!/bin/sh\necho trace >&2; echo out of ideas >&2; exit 3", `exit status 3, saying "out of ideas"`},
		{"#!/bin/sh\nyes", "more than 16 MiB"},
		{"#!/bin/sh\nsleep 600", "no answer within"},
		{"#!/bin/sh\r\necho", "Unix line ending"},
		{"echo", "first line must be #!"},
	} {
		opts := compute.Options{Program: filepath.Join(t.TempDir(), "my $(planner); x"), Time: time.Minute}
		if err := os.WriteFile(opts.Program, []byte(c.script), 0o700); err != nil {
			t.Fatal(err)
		}
		if strings.HasPrefix(c.want, "no answer") {
			opts.Time = 50 * time.Millisecond
		}
		switch plan, err := compute.Solve(t.Context(), triangleMesh(), opts); {
		case c.want == "" && (err != nil || plan.Value != 2):
			t.Errorf("%q: got %+v and %v, want a chain with two relays", c.script, plan, err)
		case c.want != "" && (err == nil || !strings.Contains(err.Error(), c.want)):
			t.Errorf("%q: got %v, want %q", c.script, err, c.want)
		}
	}
}

// misbehave is called by the objective "unruly" and its algorithm of that name.
var misbehave atomic.Pointer[func()]

func init() {
	act := func() {
		if f := misbehave.Load(); f != nil {
			(*f)()
		}
	}
	_ = compute.RegisterObjective("unruly", "for tests", false, func(*topology.Graph, compute.Parents) float64 { act(); return 1 })
	_ = compute.RegisterAlgorithm("unruly", "unruly", "for tests", func(ctx context.Context, part *topology.Graph, opts compute.Options) (compute.Parents, error) {
		act()
		return viaMST(ctx, part, opts)
	})
}

func TestAPluginsPanicIsAnError(t *testing.T) {
	misbehave.Store(new(func() { panic("no luck") }))
	defer misbehave.Store(nil)
	for _, algorithm := range []string{"exchange", "shortest", "unruly"} {
		_, err := compute.Solve(t.Context(), triangleMesh(), compute.Options{Objective: "unruly", Algorithm: algorithm, Iterations: 10})
		if err == nil || !strings.Contains(err.Error(), "panicked at plugin_test.go:") || !strings.Contains(err.Error(), "no luck") {
			t.Errorf("%s: got %v", algorithm, err)
		}
	}
}

func TestAHungPluginIsNotCalledAgainUntilItReturns(t *testing.T) {
	release := make(chan struct{})
	misbehave.Store(new(func() { <-release }))
	opts := compute.Options{Objective: "unruly", Time: time.Millisecond, Patience: 20 * time.Millisecond}
	for _, want := range []string{"did not return in time", "an earlier call"} {
		if _, err := compute.Solve(t.Context(), triangleMesh(), opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	misbehave.Store(nil)
	close(release)
	for began := time.Now(); ; time.Sleep(time.Millisecond) {
		if _, err := compute.Solve(t.Context(), triangleMesh(), opts); err == nil {
			break
		} else if time.Since(began) > time.Minute {
			t.Fatal(err)
		}
	}
}
