// Package store keeps the controller's state in one bbolt file.
package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"syscall"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/copse-mesh/copse/internal/api"
)

// Store is an open file. It is safe for concurrent use.
type Store struct {
	db   *bbolt.DB
	path string
}

// Open reads the store, or starts one where the file is missing or empty. It
// writes nothing to a file until it has read all of it and found it sound.
func Open(path string) (*Store, State, error) {
	var state State
	info, err := os.Stat(path)
	fresh := errors.Is(err, os.ErrNotExist) || err == nil && info.Size() == 0
	if !fresh {
		if state, err = inspect(path); err != nil {
			return nil, State{}, fmt.Errorf("store %s: %w", path, err)
		}
	}
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait})
	if err != nil {
		if fresh && !errors.Is(err, bolterrors.ErrTimeout) {
			_ = os.Truncate(path, 0) // half a header would pass for damage next time
		}
		return nil, State{}, fmt.Errorf("store %s: %w", path, explain(err))
	}
	_ = os.Chmod(path, 0o600) // a restored copy may be wider; some file systems have no modes
	return &Store{db: db, path: path}, state, nil
}

func inspect(path string) (state State, err error) {
	// bbolt trusts its pages: bad ones make it panic, or read past its mapping.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(fmt.Errorf("%v", cause))
		}
	}()
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, ReadOnly: true})
	if _, system := errors.AsType[syscall.Errno](err); system || errors.Is(err, bolterrors.ErrTimeout) {
		return state, explain(err)
	} else if err != nil {
		return state, damaged(err)
	}
	defer db.Close()
	err = db.View(func(tx *bbolt.Tx) error {
		if info, err := os.Stat(path); err == nil && info.Size() < tx.Size() {
			return damaged(errors.New("it is cut short"))
		}
		if first, _ := tx.Cursor().First(); first == nil {
			return nil // made, but never written
		}
		if err := checkFormat(tx); err != nil {
			return err
		}
		if state, err = read(tx); err != nil {
			return damaged(err)
		}
		var fault error
		for fault = range tx.Check() {
		}
		return damaged(fault)
	})
	return state, err
}

func checkFormat(tx *bbolt.Tx) error {
	var format []byte
	if meta := tx.Bucket(metaBucket); meta != nil {
		format = meta.Get(formatKey)
	}
	if len(format) != 8 {
		return damaged(errors.New("it has no format number"))
	}
	if theirs := binary.BigEndian.Uint64(format); theirs > Format {
		return fmt.Errorf("has format %d, and this release reads up to %d; upgrade copse", theirs, Format)
	}
	return nil
}

func read(tx *bbolt.Tx) (s State, err error) {
	var faults [4]error
	s.Meta, faults[0] = unseal[Meta](metaKey, tx.Bucket(metaBucket).Get(metaKey))
	s.Nodes, faults[1] = readAll[Node](tx, nodeBucket)
	s.Plans, faults[2] = readAll[api.PlanSummary](tx, planBucket)
	s.Events, faults[3] = readAll[api.Event](tx, eventBucket)
	return s, errors.Join(faults[:]...)
}

func readAll[T any](tx *bbolt.Tx, name []byte) (records []T, err error) {
	bucket := tx.Bucket(name)
	if bucket == nil {
		return nil, fmt.Errorf("it has no %s", name)
	}
	var last []byte
	err = bucket.ForEach(func(key, value []byte) error {
		if bytes.Compare(key, last) <= 0 {
			return fmt.Errorf("its %s are out of order", name) // or its pages loop
		}
		record, err := unseal[T](key, value)
		records, last = append(records, record), key
		return err
	})
	return records, err
}

func damaged(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("is damaged, or is not a Copse store (%w). It was left as it is: "+
		"restore a backup, or move it away to start afresh", cause)
}

func explain(err error) error {
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return errors.New("another controller is using it; stop that one, or set another store")
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT):
		return fmt.Errorf("the disk is full; free some space: %w", err)
	}
	return err
}

// Write commits the changes to the disk, all or none.
func (s *Store) Write(changes State) error {
	if err := s.db.Update(func(tx *bbolt.Tx) error { return write(tx, changes) }); err != nil {
		return fmt.Errorf("cannot write the store %s: %w", s.path, explain(err))
	}
	return nil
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
	for _, n := range changes.Nodes {
		faults = append(faults, put(nodes, numberKey(uint64(n.ID)), n))
	}
	for _, id := range changes.Forgotten {
		faults = append(faults, nodes.Delete(numberKey(uint64(id))))
	}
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
	var file bytes.Buffer
	err := s.db.View(func(tx *bbolt.Tx) error {
		file.Grow(int(tx.Size()))
		_, err := tx.WriteTo(&file)
		return err
	})
	return file.Bytes(), err
}

// Close releases the file.
func (s *Store) Close() error { return s.db.Close() }
