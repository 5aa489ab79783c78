// Package store keeps the controller's state in one bbolt file.
package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockWait is how long Open waits for a controller that is stopping.
const lockWait = time.Second

// Store is an open file. It belongs to one goroutine at a time.
type Store struct {
	path string
	file *file
	// contents is all that has been committed, from which a file that is lost can be made again.
	contents contents
	// copyAside names the copy that was made when another file took this one's place.
	copyAside string
	// notice waits for the next check.
	notice string
	// restoring lasts until [Store.Adopted], and adopted means that the restore has been recorded.
	restoring, adopted bool
}

// Open reads the store, or starts one where the file is missing or empty. It
// writes nothing to a file until it has read all of it and found it sound.
// A backup that waits at [Store.RestorePath] first takes the store's place.
func Open(path string) (*Store, State, error) {
	restored, err := restore(path, time.Now())
	if err != nil {
		return nil, State{}, err
	}
	var state State
	var origin Origin
	info, err := os.Stat(path)
	fresh := errors.Is(err, os.ErrNotExist) || err == nil && info.Size() == 0
	if !fresh {
		if state, origin, err = inspect(path); err != nil {
			return nil, State{}, fmt.Errorf("store %s: %w", path, err)
		}
	}
	f, err := openFile(path)
	if err != nil {
		if fresh && !errors.Is(err, bolterrors.ErrTimeout) {
			_ = os.Truncate(path, 0) // half a header would pass for damage next time
		}
		return nil, State{}, fmt.Errorf("store %s: %w", path, explain(err))
	}
	_ = os.Chmod(path, 0o600) // a restored copy may be wider; some file systems have no modes
	s := &Store{path: path, file: f, notice: restored, restoring: restored != ""}
	s.contents.apply([]State{state}, origin)
	return s, state, nil
}

var errInUse = errors.New("another controller is using it; stop that one, or set another store")

func explain(err error) error {
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return errInUse
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("%w; give it to the user that the controller runs as", err)
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("the disk is full; free some space: %w", err)
	}
	return err
}

// Write commits the changes to the disk, all or none.
func (s *Store) Write(changes State) error { return s.commit([]State{changes}, Own, false) }

// commit succeeds only if the file that it wrote is the one that the next start will open.
func (s *Store) commit(writes []State, origin Origin, afresh bool) error {
	err := s.reclaim()
	if err == nil {
		err = s.file.commit(writes, origin == Mirrored, afresh)
	}
	if err == nil && !s.file.isAt(s.path) {
		err = errors.New("it was deleted or replaced meanwhile")
	}
	if err != nil {
		return s.unwritable(err)
	}
	if afresh {
		s.contents = contents{}
	}
	s.contents.apply(writes, origin)
	return nil
}

func (s *Store) unwritable(cause error) error {
	return fmt.Errorf("cannot write the store %s: %w", s.path, explain(cause))
}

func write(tx *bbolt.Tx, changes State) error {
	for _, name := range [][]byte{metaBucket, nodeBucket, planBucket, eventBucket} {
		if _, err := tx.CreateBucketIfNotExists(name); err != nil {
			return err
		}
	}
	meta, nodes, plans, events := tx.Bucket(metaBucket), tx.Bucket(nodeBucket), tx.Bucket(planBucket), tx.Bucket(eventBucket)
	plans.FillPercent, events.FillPercent = 1, 1 // they only grow at the end
	faults := []error{meta.Put(formatKey, numberKey(Format)), put(meta, metaKey, changes.Meta)}
	count := nodes.Sequence()
	for _, n := range changes.Nodes {
		key := numberKey(uint64(n.ID))
		if nodes.Get(key) == nil {
			count++
		}
		faults = append(faults, put(nodes, key, n))
	}
	for _, id := range changes.Forgotten {
		if key := numberKey(uint64(id)); nodes.Get(key) != nil {
			faults, count = append(faults, nodes.Delete(key)), count-1
		}
	}
	faults = append(faults, nodes.SetSequence(count))
	for _, p := range changes.Plans {
		faults = append(faults, appendTo(plans, p, MaxPlans))
	}
	for _, e := range changes.Events {
		faults = append(faults, appendTo(events, e, MaxEvents))
	}
	return errors.Join(faults...)
}

func put[T any](bucket *bbolt.Bucket, key []byte, record T) error {
	value, err := seal(key, record)
	if err != nil {
		return err
	}
	return bucket.Put(key, value)
}

// appendTo adds a record to a log that keeps only its latest.
func appendTo[T any](log *bbolt.Bucket, record T, keep uint64) error {
	place, err := log.NextSequence()
	if err == nil && place > keep {
		err = log.Delete(numberKey(place - keep))
	}
	return errors.Join(err, put(log, numberKey(place), record))
}

// Copy returns a consistent copy of the file. It is made in memory, as a slow
// reader would otherwise hold up writes.
func (s *Store) Copy() ([]byte, error) {
	if s.file.untouched() {
		return s.file.copy()
	}
	dir, err := os.MkdirTemp("", "copse")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	f, err := s.contents.export(filepath.Join(dir, "copy"))
	if err != nil {
		return nil, err
	}
	defer f.db.Close()
	return f.copy()
}

// Close releases the file.
func (s *Store) Close() error { return s.file.db.Close() }
