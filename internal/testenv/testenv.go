// Package testenv decides what happens to a test whose needs the machine
// cannot meet: it is skipped with the reason, except in CI, where it fails.
package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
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

// Released returns the path of the one file that matches the pattern in $DIST, which packaging/release has filled.
func Released(t testing.TB, pattern string) string {
	t.Helper()
	dist := os.Getenv("DIST")
	if !filepath.IsAbs(dist) {
		Missing(t, "DIST is not the absolute path of a release; .ci/ship builds one")
	}
	matches, _ := filepath.Glob(filepath.Join(dist, pattern))
	if len(matches) != 1 {
		t.Fatalf("%d files in %s match %s", len(matches), dist, pattern)
	}
	return matches[0]
}
