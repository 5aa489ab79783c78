package hook

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// run starts a runner for a script, which finds itself in $0.
func run(t *testing.T, script string, limit time.Duration) *Runner {
	r := New(filepath.Join(t.TempDir(), "a hook; false"))
	if err := os.WriteFile(r.program, []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	r.limit, r.retry = limit, time.Millisecond
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	t.Cleanup(func() { cancel(); running.Wait() })
	r.Inputs.Set("first\n")
	return r
}

func outcome(r *Runner) string { return strings.Join(<-r.Problems, "") }

func TestAFailureIsQuotedAndTriedAgain(t *testing.T) {
	r := run(t, "#!/bin/sh\n[ -e \"$0.mended\" ] || { seq 1000; echo no such radio >&2; exit 3; }\ncat >>\"$0.told\"\n", time.Minute)
	if problem := outcome(r); !strings.HasSuffix(problem, "exited with 3: no such radio") {
		t.Fatal(problem)
	}
	if err := os.WriteFile(r.program+".mended", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for outcome(r) != "" {
	}
	r.Inputs <- "first\n"
	r.Inputs <- "second\n"
	problem := outcome(r)
	if told, _ := os.ReadFile(r.program + ".told"); problem != "" || string(told) != "first\nsecond\n" {
		t.Errorf("it was told %q: %s", told, problem)
	}
}

func TestNoShellRunsIt(t *testing.T) {
	if problem := outcome(run(t, "true\n", time.Minute)); !strings.Contains(problem, "cannot be started: exec format error") {
		t.Error(problem)
	}
}

func TestOneThatHangsIsKilledWithItsChildren(t *testing.T) {
	r := run(t, "#!/bin/sh\nsleep 100 &\necho $!\nwait\n", 100*time.Millisecond)
	var child string
	for child == "" { // a busy machine may not get that far in time
		problem := outcome(r)
		if !strings.Contains(problem, "was killed after 100ms") {
			t.Fatal(problem)
		}
		_, child, _ = strings.Cut(problem, "100ms: ")
	}
	for began := time.Now(); ; time.Sleep(time.Millisecond) {
		if stat, err := os.ReadFile("/proc/" + child + "/stat"); err != nil || strings.Contains(string(stat), ") Z") {
			return
		} else if time.Since(began) > time.Minute {
			t.Fatalf("its child lives: %s", stat)
		}
	}
}

func TestADaemonThatItStartsIsNeitherAwaitedNorKilled(t *testing.T) {
	r := run(t, "#!/bin/sh\n(until [ -e \"$0.go\" ]; do sleep 0.01; done; echo alive && mv \"$0.go\" \"$0.done\") &\n", time.Minute)
	if problem, err := outcome(r), os.WriteFile(r.program+".go", nil, 0o600); problem != "" || err != nil {
		t.Fatal(problem, err)
	}
	for began := time.Now(); ; time.Sleep(time.Millisecond) {
		if _, err := os.Stat(r.program + ".done"); err == nil {
			return
		} else if time.Since(began) > time.Minute {
			t.Fatal("the daemon has died")
		}
	}
}
