// Package program runs someone else's program, with no shell, and within limits on its time and output.
package program

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

const (
	// MaxOutput is room for the parents of a few hundred thousand nodes.
	MaxOutput = 16 << 20
	// maxComplaint is how much of the end of its standard error is quoted.
	maxComplaint = 300
	// pipeWait is how long the program's children may hold its output open after it has gone.
	pipeWait = 200 * time.Millisecond
)

// Run gives the program its input and returns its output. An error reads on from the program's name.
func Run(ctx context.Context, name string, input io.Reader, limit time.Duration) ([]byte, error) {
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	ctx, stop := context.WithTimeoutCause(ctx, limit, fmt.Errorf("gave no answer within %v", limit.Round(time.Millisecond)))
	defer stop()
	if info, err := os.Stat(name); err == nil && !info.IsDir() && filepath.Base(name) == name {
		name = "." + string(filepath.Separator) + name // like any other file that is named, before PATH is tried
	}
	out, complaint := &capped{abort: abort}, new(tail)
	cmd := exec.CommandContext(ctx, name)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = input, out, complaint, pipeWait
	killAll := ownGroup(cmd)
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("cannot be run: %w%s", err, hint(name, err))
	}
	err := cmd.Wait()
	killAll()
	switch {
	case errors.Is(context.Cause(ctx), context.Canceled):
		return nil, fmt.Errorf("was interrupted: %w", context.Canceled)
	case out.over || err != nil && ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil && !errors.Is(err, exec.ErrWaitDelay):
		return nil, fmt.Errorf("failed: %w%s", err, complaint.lastLine())
	}
	return out.kept, nil
}

func hint(name string, err error) string {
	_, absent := os.Stat(name)
	switch {
	case absent != nil && strings.Contains(name, " "):
		return "; give one file, with no arguments"
	case absent != nil:
		return ""
	case errors.Is(err, os.ErrPermission):
		return "; make it executable with chmod +x"
	case errors.Is(err, syscall.ENOEXEC), errors.Is(err, os.ErrNotExist):
		return "; its first line must be #! and an interpreter that is installed, with a Unix line ending"
	}
	return ""
}

// capped keeps the output, and ends a program that writes too much.
type capped struct {
	kept  []byte
	over  bool
	abort context.CancelCauseFunc
}

func (c *capped) Write(p []byte) (int, error) {
	if len(c.kept)+len(p) > MaxOutput {
		err := fmt.Errorf("wrote more than %d MiB", MaxOutput>>20)
		c.over = true
		c.abort(err)
		return 0, err
	}
	c.kept = append(c.kept, p...)
	return len(p), nil
}

// tail keeps the end of what is written, where a program that dies says why.
type tail struct{ kept []byte }

func (t *tail) Write(p []byte) (int, error) {
	t.kept = append(t.kept, p...)
	t.kept = t.kept[max(0, len(t.kept)-maxComplaint):]
	return len(p), nil
}

func (t *tail) lastLine() string {
	text := strings.TrimSpace(string(t.kept))
	if text == "" {
		return ""
	}
	return fmt.Sprintf(", saying %q", text[strings.LastIndexByte(text, '\n')+1:])
}
