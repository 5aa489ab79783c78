// Package testenv decides what happens to a test whose needs the machine
// cannot meet: it is skipped with the reason, except in CI, where it fails.
package testenv

import (
	"os"
	"os/exec"
	"testing"
)

// Missing ends a test that cannot run on this machine.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}

// Program returns the path of an outside program, which the named Debian package provides.
func Program(t testing.TB, name, debianPackage string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Missing(t, "%s is not installed (Debian package %s)", name, debianPackage)
	return ""
}
