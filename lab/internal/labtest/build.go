//go:build linux

package labtest

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	// The import makes `go test` fetch all that the commands need before the
	// sandbox takes the network away, and run tests again when a command changes.
	_ "github.com/copse-mesh/copse/cmd"
	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
)

// Dozens of agents would crawl under the race detector, so the tests' own -race does not reach them.
var raceDaemons = flag.Bool("race-daemons", false, "build the daemons with the race detector; a race ends the daemon, and fails the test")

// Command is a program of this module. It is built once.
type Command struct {
	// Package is relative to the module.
	Package    string
	Flags, Env []string

	once sync.Once
	path string
	err  error
}

// Copse is the copse command.
var Copse = &Command{Package: "cmd/copse"}

// Path builds the program if need be. Any user may run it.
func (c *Command) Path(t testing.TB) string {
	t.Helper()
	sandboxtest.Require(t)
	c.once.Do(func() { c.path, c.err = c.build() })
	if c.err != nil {
		t.Fatal(c.err)
	}
	return c.path
}

func (c *Command) build() (string, error) {
	program := filepath.Join(sandbox.Scratch, path.Base(c.Package))
	args := slices.Concat([]string{"build", fmt.Sprint("-race=", *raceDaemons), "-buildvcs=false", "-o", program}, c.Flags)
	if *raceDaemons {
		_ = os.Setenv("GORACE", "halt_on_error=1") // the name is sound
	}
	cmd := exec.Command("go", append(args, "github.com/copse-mesh/copse/"+c.Package)...)
	cmd.Env = append(os.Environ(), c.Env...)
	if printed, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build %s: %w\n%s", c.Package, err, printed)
	}
	return program, os.Chmod(program, 0o755)
}
