// Package sandboxtest gives tests network namespaces, as root or as an ordinary user:
//
//	func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }
//
//	func TestRoutes(t *testing.T) {
//		ns := sandboxtest.Namespace(t)
//		err := ns.Do(func() error { ... })
//	}
package sandboxtest

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/testenv"
)

var errNoSandbox = errors.New("TestMain must call sandboxtest.Main")

// Main runs the package's tests in a sandbox, which has no network but its own
// loopback, and returns their exit status. Where there can be no sandbox, it
// runs them here, and [Require] says why.
func Main(m *testing.M) int {
	if sandbox.Inside() {
		errNoSandbox = sandbox.Prepare()
		return m.Run()
	}
	status, err := sandbox.Run()
	if errors.Is(err, sandbox.ErrUnavailable) {
		errNoSandbox = err
		return m.Run()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return status
}

// Require ends a test that is not in a sandbox, as [testenv.Missing] does.
func Require(t testing.TB) {
	t.Helper()
	if errNoSandbox != nil {
		testenv.Missing(t, "%v", errNoSandbox)
	}
}

// Namespace makes a network namespace that ends with the test.
func Namespace(t testing.TB) *sandbox.Namespace {
	t.Helper()
	Require(t)
	ns, err := sandbox.NewNamespace()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ns.Close() })
	return ns
}
