package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// leastRoom is the free space, in bytes, under which a disk counts as full. Small
// writes still succeed there, into pages that the file has freed, so they prove nothing.
const leastRoom = 256 << 10

// replacedSuffix is a layout of the time.
const replacedSuffix = ".replaced-20060102-150405"

// Health is what a check of a store found.
type Health struct {
	// Fault is why a write may fail, if so.
	Fault error
	// Notice tells of a restore, or a fault that has been mended, since the last check.
	Notice string
}

// Check looks for a fault that no write has met yet. It writes the file again if that has been deleted.
func (s *Store) Check() (h Health) {
	err := s.reclaim()
	if free, known := freeSpace(s.file.handle); err == nil && known && free < leastRoom {
		err = syscall.ENOSPC
	}
	if err != nil {
		h.Fault = s.unwritable(err)
	}
	h.Notice, s.notice = s.notice, ""
	return h
}

// reclaim makes sure that the store's path leads to the open file. If it leads nowhere, the file
// is written again. Another file there may be a backup that is being restored, so it is never touched.
func (s *Store) reclaim() error {
	if s.file.isAt(s.path) && s.file.untouched() {
		return nil
	}
	switch _, err := os.Stat(s.path); {
	case err == nil:
		return s.standAside()
	case !errors.Is(err, os.ErrNotExist):
		return err
	}
	f, err := s.contents.export(linkTarget(s.path))
	if err != nil {
		return fmt.Errorf("it has been deleted, and cannot be made again: %w", explain(err))
	}
	_ = s.file.db.Close() // nothing in it is wanted
	s.file, s.copyAside = f, ""
	s.notice = fmt.Sprintf("the store %s was deleted or moved, and has been written again with nothing lost", s.path)
	return nil
}

// standAside keeps what this controller had, which a restart would otherwise lose.
func (s *Store) standAside() (err error) {
	const remedy = "another file has taken its place; restart the controller to use that, or remove it to carry on"
	if s.copyAside == "" {
		if s.copyAside, err = s.Keep(s.contents.state(), time.Now().UTC().Format(replacedSuffix)); err != nil {
			return errors.New(remedy + ". No copy of the one before could be kept, but `copse backup` gives one")
		}
	}
	return fmt.Errorf("%s. The one before is kept as %s", remedy, s.copyAside)
}

// linkTarget is where a path leads if it is a symbolic link, and else the path itself.
func linkTarget(path string) string {
	target, err := os.Readlink(path)
	switch {
	case err != nil:
		return path
	case filepath.IsAbs(target):
		return target
	}
	return filepath.Join(filepath.Dir(path), target)
}
