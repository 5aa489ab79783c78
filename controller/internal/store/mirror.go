package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"go.etcd.io/bbolt"
)

// Why a store that controllers share did not take a write.
var (
	// ErrUnavailable means that nothing was written.
	ErrUnavailable = errors.New("choices are refused, and plans are not saved")
	// ErrUnconfirmed means that the write stands if another controller takes over before this one can undo it.
	ErrUnconfirmed = errors.New("the change may or may not have been made")
)

// mirrorKey holds the number of the last transaction that copied a shared store. Any other write outdates it.
var mirrorKey = []byte("mirror")

// Mirror copies writes that were made to a shared store, all or none. Afresh drops all that the file held before.
func (s *Store) Mirror(writes []State, afresh bool) error {
	err := s.db.Update(func(tx *bbolt.Tx) error {
		for name, _ := tx.Cursor().First(); afresh && name != nil; name, _ = tx.Cursor().First() {
			if err := tx.DeleteBucket(name); err != nil {
				return err
			}
		}
		for _, changes := range writes {
			if err := write(tx, changes); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(mirrorKey, numberKey(uint64(tx.ID())))
	})
	if err != nil {
		return fmt.Errorf("cannot write the store %s: %w", s.path, explain(err))
	}
	return nil
}

// Read returns all that the file holds, and whether its last write was by [Store.Mirror].
func (s *Store) Read() (state State, mirrored bool, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		if meta := tx.Bucket(metaBucket); meta != nil {
			mirrored = bytes.Equal(meta.Get(mirrorKey), numberKey(uint64(tx.ID())))
			state, err = read(tx)
		}
		return err
	})
	return state, mirrored, err
}

// KeepCopy writes a copy of the file beside it, and returns the copy's name.
func (s *Store) KeepCopy(suffix string) (string, error) {
	return s.path + suffix, s.db.View(func(tx *bbolt.Tx) error {
		return errors.Join(tx.CopyFile(s.path+suffix, 0o600), syncFile(s.path+suffix))
	})
}

func syncFile(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// Encode puts writes on a stream.
func Encode(to io.Writer, writes []State) error {
	stream := encoder.NewEncoder(to)
	for _, changes := range writes {
		if err := stream.Encode(changes); err != nil {
			return err
		}
	}
	return nil
}

// Decode reads what any number of calls to [Encode] put on a stream.
func Decode(from io.Reader) (writes []State, _ error) {
	for stream := decoder.NewDecoder(from); ; {
		var changes State
		if err := stream.Decode(&changes); errors.Is(err, io.EOF) {
			return writes, nil
		} else if err != nil {
			return nil, err
		}
		writes = append(writes, changes)
	}
}
