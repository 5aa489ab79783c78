// Package hook runs the program by which a platform follows the router's name and networks.
package hook

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/copse-mesh/copse/agent/internal/latest"
)

const (
	timeLimit = 30 * time.Second
	// A run that failed is repeated after firstRetry, doubling up to lastRetry.
	firstRetry, lastRetry = 2 * time.Second, 5 * time.Minute
	// lastWords is how long the output of a program that has failed may take to be read.
	lastWords = 200 * time.Millisecond
	// tailSize is how much of the output is kept.
	tailSize = 200
)

// Runner runs one program, once at a time, until it has succeeded with the latest input.
type Runner struct {
	// Inputs must each fit a pipe. Problems has the outcome of each run.
	Inputs   latest.Value[string]
	Problems latest.Value[[]string]

	program      string
	limit, retry time.Duration
}

// New takes the program's absolute path. With none, it does nothing.
func New(program string) *Runner {
	return &Runner{latest.New[string](), latest.New[[]string](), program, timeLimit, firstRetry}
}

// Run ends with the context, and so does a program that is running then.
func (r *Runner) Run(ctx context.Context) {
	var (
		input   string
		retry   <-chan time.Time
		backoff time.Duration
	)
	for r.program != "" {
		select {
		case <-ctx.Done():
			return
		case next := <-r.Inputs:
			if next == input {
				continue
			}
			input, backoff = next, 0
		case <-retry:
		}
		if err := r.run(ctx, input); err != nil {
			backoff = min(max(2*backoff, r.retry), lastRetry)
			retry = time.After(backoff)
			r.Problems.Set([]string{"the hook " + r.program + " " + err.Error()})
		} else {
			retry = nil
			r.Problems.Set(nil)
		}
	}
}

// run returns an error that completes the sentence "The hook …".
func (r *Runner) run(ctx context.Context, input string) error {
	pid, output, err := start(r.program, input)
	if err != nil {
		return fmt.Errorf("cannot be started: %w", err)
	}
	tail, ended := latest.New[string](), make(chan syscall.WaitStatus, 1)
	drained := make(chan struct{})
	go func() {
		defer close(drained)
		drain(output, tail)
	}()
	go func() {
		var status syscall.WaitStatus
		for err := error(syscall.EINTR); errors.Is(err, syscall.EINTR); {
			_, err = syscall.Wait4(pid, &status, 0, nil)
		}
		ended <- status
	}()
	limited, cancel := context.WithTimeout(ctx, r.limit)
	defer cancel()
	var fault string
	select {
	case <-limited.Done():
		_ = syscall.Kill(-pid, syscall.SIGKILL) // it fails only if they have all just ended
		fault = "was killed after " + r.limit.String()
	case status := <-ended:
		if status.ExitStatus() == 0 {
			return nil
		}
		if fault = fmt.Sprint("exited with ", status.ExitStatus()); status.Signaled() {
			fault = fmt.Sprint("was ended by signal ", int(status.Signal()))
		}
	}
	select {
	case <-drained:
	case <-time.After(lastWords):
	}
	if len(tail) > 0 {
		words := strings.TrimSpace(<-tail)
		fault += ": " + words[strings.LastIndexByte(words, '\n')+1:]
	}
	return errors.New(fault)
}

// start gives the program a process group of its own, so that its children can be killed with it.
func start(program, input string) (pid int, output *os.File, _ error) {
	stdin, feed, err := os.Pipe()
	if err != nil {
		return 0, nil, err
	}
	defer stdin.Close()
	_, err = feed.WriteString(input)
	if err := errors.Join(err, feed.Close()); err != nil {
		return 0, nil, err
	}
	output, stdout, err := os.Pipe()
	if err != nil {
		return 0, nil, err
	}
	defer stdout.Close()
	pid, err = syscall.ForkExec(program, []string{program}, &syscall.ProcAttr{
		Dir: "/", Env: os.Environ(), Files: []uintptr{stdin.Fd(), stdout.Fd(), stdout.Fd()}, Sys: &syscall.SysProcAttr{Setpgid: true},
	})
	if err != nil {
		return 0, nil, errors.Join(err, output.Close())
	}
	return pid, output, nil
}

// drain reads on for as long as anybody can write, as a daemon that the program has started would die of a closed pipe.
func drain(output *os.File, tail latest.Value[string]) {
	defer output.Close()
	var kept string
	for buffer := make([]byte, 512); ; {
		size, err := output.Read(buffer)
		if err != nil {
			return
		}
		kept += string(buffer[:size])
		kept = kept[max(0, len(kept)-tailSize):]
		tail.Set(kept)
	}
}
