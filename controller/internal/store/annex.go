package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime/debug"

	"go.etcd.io/bbolt"
)

const (
	// annexReserve is the free space, in bytes, that an annex leaves to the store.
	annexReserve = 2 * leastRoom
	// annexGrowth keeps a small file small. By default, bbolt doubles it.
	annexGrowth = 64 << 10
)

// ErrForeign means that a file is no annex, damaged or not.
var ErrForeign = errors.New("it holds something else; move it away, or name another file")

// Annex is a bbolt file for what the mesh can do without. Any goroutine may view it, and one at a time do the rest.
type Annex struct {
	path string
	file *file
}

// OpenAnnex makes the file if it is missing. Otherwise it first has the records checked, and checks the pages.
func OpenAnnex(path string, check func(*bbolt.Tx) error) (*Annex, error) {
	info, err := os.Stat(path)
	fresh := errors.Is(err, os.ErrNotExist) || err == nil && info.Size() == 0
	if !fresh {
		if err == nil && !beginsAsBolt(path) {
			return nil, ErrForeign
		}
		err := examine(path, func(tx *bbolt.Tx) error {
			if err := check(tx); err != nil {
				return err
			}
			return damaged(walk(tx))
		})
		if err != nil {
			return nil, err
		}
	}
	f, err := openFile(path)
	if err != nil {
		if fresh {
			_ = os.Truncate(path, 0) // half a header would pass for damage next time
		}
		return nil, explain(err)
	}
	f.db.AllocSize = annexGrowth
	return &Annex{path, f}, nil
}

// beginsAsBolt gives a file that cannot be read the benefit of the doubt, so that the true cause is named.
func beginsAsBolt(path string) bool {
	const magicAt, magic = 16, 0xED0CDAED
	f, err := os.Open(path)
	if err != nil {
		return true
	}
	defer f.Close()
	var found [4]byte
	_, _ = f.ReadAt(found[:], magicAt) // a failure shows as a difference
	return binary.NativeEndian.Uint32(found[:]) == magic
}

// walk visits every key. bbolt's own check must not be the first to, as a fault in its goroutine is fatal.
func walk(tx *bbolt.Tx) error {
	return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
		var last []byte
		return bucket.ForEach(func(key, value []byte) error {
			if value == nil || bytes.Compare(key, last) <= 0 || bucket.Get(key) == nil {
				return fmt.Errorf("the keys of %.20q are out of order", name) // or its pages loop
			}
			last = key
			return nil
		})
	})
}

// Intact is false once another program has deleted, replaced or overwritten the file.
func (a *Annex) Intact() bool { return a.file.isAt(a.path) && a.file.untouched() }

// Room is the bytes that can be written without taking what the store may need.
func (a *Annex) Room() uint64 {
	free, known := freeSpace(a.file.handle)
	if !known {
		return math.MaxUint64
	}
	stats := a.file.db.Stats()
	return free - min(free, annexReserve) + uint64(stats.FreePageN+stats.PendingPageN)*uint64(len(a.file.header)/2)
}

// Update commits a transaction.
func (a *Annex) Update(write func(*bbolt.Tx) error) error {
	defer func() { a.file.size, a.file.header = a.file.look() }()
	return explain(survive(func() error { return a.file.db.Update(write) }))
}

// View runs one that only reads.
func (a *Annex) View(read func(*bbolt.Tx) error) error {
	return survive(func() error { return a.file.db.View(read) })
}

// survive makes an error of a page that has gone bad since the file was checked.
func survive(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, cause)
		}
	}()
	return use()
}

// Close releases the file.
func (a *Annex) Close() error { return a.file.db.Close() }
