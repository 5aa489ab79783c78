package store

import (
	"bytes"
	"os"

	"go.etcd.io/bbolt"
)

// file is a bbolt file, and the means to tell whether another program has changed it.
type file struct {
	db     *bbolt.DB
	handle *os.File
	// As of this program's last write: its size, and the two pages that every transaction rewrites one of.
	size   int64
	header []byte
}

func openFile(path string) (_ *file, err error) {
	f := &file{}
	keepHandle := func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
		handle, err := os.OpenFile(name, flag, mode)
		if f.handle == nil {
			f.handle = handle
		}
		return handle, err
	}
	if f.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, OpenFile: keepHandle}); err != nil {
		return nil, err
	}
	f.header = make([]byte, 2*f.db.Info().PageSize)
	f.size, f.header = f.look()
	return f, nil
}

// look reads through the handle, as the mapping of a file that was cut short faults. A failure shows as a difference.
func (f *file) look() (size int64, header []byte) {
	header = make([]byte, len(f.header))
	_, _ = f.handle.ReadAt(header, 0)
	if info, err := f.handle.Stat(); err == nil {
		size = info.Size()
	}
	return size, header
}

// untouched is false once the file has been overwritten in place, as cp does.
func (f *file) untouched() bool {
	size, header := f.look()
	return size == f.size && bytes.Equal(header, f.header)
}

// isAt is false once the file has been deleted, moved or replaced.
func (f *file) isAt(path string) bool {
	open, err := f.handle.Stat()
	named, namedErr := os.Stat(path)
	return err == nil && namedErr == nil && os.SameFile(open, named)
}

func (f *file) commit(writes []State, mirrored, afresh bool) error {
	defer func() { f.size, f.header = f.look() }()
	return f.db.Update(func(tx *bbolt.Tx) error {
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
		if !mirrored {
			return nil
		}
		return tx.Bucket(metaBucket).Put(mirrorKey, numberKey(uint64(tx.ID())))
	})
}

func (f *file) copy() ([]byte, error) {
	var all bytes.Buffer
	err := f.db.View(func(tx *bbolt.Tx) error {
		lastPage := make([]byte, f.db.Info().PageSize)
		copy(lastPage, backupMark(tx.ID()))
		all.Grow(int(tx.Size()) + len(lastPage))
		// With no flag, bbolt reads its own handle, and not whatever has the file's name by now.
		_, err := tx.WriteTo(&all)
		all.Write(lastPage)
		return err
	})
	return all.Bytes(), err
}
