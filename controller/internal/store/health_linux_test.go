package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/copse-mesh/copse/internal/testenv"
)

// filled opens a store that holds the sample.
func filled(t *testing.T, dir string) (_ *Store, path string) {
	path = filepath.Join(dir, "copse.db")
	s, _, err := Open(path)
	must(t, err)
	t.Cleanup(func() { s.Close() })
	must(t, s.Write(sample()))
	return s, path
}

func wantSample(t *testing.T, file []byte, err error) {
	t.Helper()
	must(t, err)
	state, err := reopen(t, file)
	if must(t, err); differences(sample(), state) != "" {
		t.Error(differences(sample(), state))
	}
}

func TestADeletedFileIsWrittenAgain(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	must(t, os.Mkdir(dir, 0o700))
	s, path := filled(t, dir)
	must(t, os.RemoveAll(dir))
	if s.Check().Fault == nil || s.Write(State{Forgotten: sample().Nodes[0].Share.Forest.Backups}) == nil {
		t.Error("with its folder gone, the store is sound, or takes a write")
	}
	must(t, os.Mkdir(dir, 0o700))
	if h := s.Check(); h.Fault != nil || h.Notice == "" || s.Check().Notice != "" {
		t.Errorf("with its folder back: %+v", h)
	}
	file, err := os.ReadFile(path)
	wantSample(t, file, err)
}

func TestAnotherFileInItsPlaceIsLeftAlone(t *testing.T) {
	backup := written(t, State{Meta: Meta{Series: 1}})
	for name, replace := range map[string]func(path string) error{
		"cp": func(path string) error { return os.WriteFile(path, backup, 0o600) },
		"mv": func(path string) error {
			return errors.Join(os.WriteFile(path+"~", backup, 0o600), os.Rename(path+"~", path))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, path := filled(t, t.TempDir())
			must(t, replace(path))
			if err := s.Write(State{}); err == nil || s.Check().Fault == nil || !strings.Contains(err.Error(), s.copyAside) {
				t.Fatalf("a write gave %v", err)
			}
			if now, _ := os.ReadFile(path); !bytes.Equal(now, backup) {
				t.Error("the other file was changed")
			}
			aside, err := os.ReadFile(s.copyAside)
			wantSample(t, aside, err)
			copied, err := s.Copy()
			wantSample(t, copied, err)
		})
	}
}

func TestAFullDiskIsFoundBeforeAWriteFails(t *testing.T) {
	dir := t.TempDir()
	runtime.LockOSThread() // for good, so that its own mounts end with it
	if err := syscall.Unshare(syscall.CLONE_NEWNS); err != nil {
		testenv.Missing(t, "cannot have mounts of its own: %v", err)
	}
	must(t, syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""))
	must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=1m"))
	defer func() { must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) }()
	s, _ := filled(t, dir)
	must(t, s.Check().Fault)
	ballast := filepath.Join(dir, "ballast")
	if err := os.WriteFile(ballast, make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) || !errors.Is(s.Check().Fault, syscall.ENOSPC) {
		t.Errorf("filling the disk gave %v, and a check %v", err, s.Check().Fault)
	}
	must(t, os.Remove(ballast))
	must(t, s.Check().Fault)
}
