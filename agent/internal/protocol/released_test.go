//go:build ship

package protocol

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
)

// firstRelease has faults that its own simulation misses.
const firstRelease = "852b5543d226cc353a34c3439d205cb1cf29f6e6"

// The walks are added to that release's simulation, with the tests in testdata.
func TestTheWalksCatchTheFirstReleasesFaults(t *testing.T) {
	git, dir := testenv.Program(t, "git", "git"), t.TempDir()
	if exec.Command(git, "cat-file", "-e", firstRelease).Run() != nil {
		t.Skip("this checkout lacks the released commit")
	}
	run := func(command *exec.Cmd) {
		printed, err := command.CombinedOutput()
		if t.Logf("%s", printed); err != nil {
			t.Fatal(err)
		}
	}
	run(exec.Command("sh", "-ec", `"$0" -C ../../.. archive "$1" go.mod go.sum agent internal | tar -x --no-same-owner -C "$2"`, git, firstRelease, dir))
	for _, name := range []string{"walk_test.go", "testdata/faults_test.go"} {
		source, err := os.ReadFile(name)
		if err == nil {
			source = bytes.Replace(source, []byte("package protocol"), []byte("package mesh"), 1)
			err = os.WriteFile(filepath.Join(dir, "agent/internal/mesh", filepath.Base(name)), source, 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	run(exec.Command("go", "test", "-C", dir, "-v", "-run", "^TestTheWalksFind", "./agent/internal/mesh"))
}
