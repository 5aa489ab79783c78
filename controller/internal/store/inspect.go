package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"runtime/debug"
	"sync"
	"syscall"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/copse-mesh/copse/internal/api"
)

// inspecting keeps two inspections from undoing each other's setting of the collector.
var inspecting sync.Mutex

// inspect reads the whole file without the means to change it.
func inspect(path string) (state State, origin Origin, err error) {
	err = examine(path, func(tx *bbolt.Tx) (err error) {
		if err := checkFormat(tx); err != nil {
			return err
		}
		if state, err = read(tx); err != nil {
			return damaged(err)
		}
		switch {
		case markedAsBackup(path, tx.Size(), tx.ID()):
			origin = Backup
		case bytes.Equal(tx.Bucket(metaBucket).Get(mirrorKey), numberKey(uint64(tx.ID()))):
			origin = Mirrored
		}
		return nil
	})
	return state, origin, err
}

// examine has a file's records read, unless it has none, and then checks its pages.
func examine(path string, readRecords func(*bbolt.Tx) error) (err error) {
	// bbolt trusts its pages: bad ones make it panic, read past its mapping, or point into the heap, which is fatal if the collector sees it.
	inspecting.Lock()
	defer inspecting.Unlock()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damaged(fmt.Errorf("%v", cause))
		}
	}()
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockWait, ReadOnly: true, PreLoadFreelist: true})
	if _, system := errors.AsType[syscall.Errno](err); system || errors.Is(err, bolterrors.ErrTimeout) {
		return explain(err)
	} else if err != nil {
		return damaged(err)
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		if info, err := os.Stat(path); err == nil && info.Size() < tx.Size() {
			return damaged(errors.New("it is cut short"))
		}
		if first, _ := tx.Cursor().First(); first == nil {
			return nil // made, but never written
		}
		if err := readRecords(tx); err != nil {
			return err
		}
		return damaged(checkPages(tx))
	})
}

func checkPages(tx *bbolt.Tx) (fault error) {
	// bbolt's own check would follow a wild length for hours.
	pages := int(tx.Size()) / tx.DB().Info().PageSize
	for id := 2; id < pages; id++ {
		page, err := tx.Page(id)
		if err != nil {
			return err
		}
		if page.Type == "free" {
			continue
		}
		if page.OverflowCount < 0 || page.OverflowCount >= pages-id {
			return fmt.Errorf("page %d runs past the end", id)
		}
		id += page.OverflowCount
	}
	for err := range tx.Check(bbolt.WithKVStringer(unread{})) {
		fault = cmp.Or(fault, err)
	}
	return fault
}

// unread keeps bbolt's check, in whose goroutine a fault is fatal, from printing a key of wild length.
type unread struct{}

func (unread) KeyToString([]byte) string   { return "?" }
func (unread) ValueToString([]byte) string { return "?" }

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
	s.Nodes, faults[1] = readAll[Node](tx, nodeBucket, math.MaxUint64)
	s.Plans, faults[2] = readAll[api.PlanSummary](tx, planBucket, MaxPlans)
	s.Events, faults[3] = readAll[api.Event](tx, eventBucket, MaxEvents)
	return s, errors.Join(faults[:]...)
}

// readAll reads a bucket, whose sequence counts its records, of which it keeps the last few.
func readAll[T any](tx *bbolt.Tx, name []byte, keep uint64) (records []T, err error) {
	bucket := tx.Bucket(name)
	if bucket == nil {
		return nil, fmt.Errorf("it has no %s", name)
	}
	var last []byte
	err = bucket.ForEach(func(key, value []byte) error {
		if bytes.Compare(key, last) <= 0 || bucket.Get(key) == nil {
			return fmt.Errorf("its %s are out of order", name) // or its pages loop
		}
		record, err := unseal[T](key, value)
		records, last = append(records, record), key
		return err
	})
	if err == nil && uint64(len(records)) != min(bucket.Sequence(), keep) {
		err = fmt.Errorf("some of its %s are missing", name)
	}
	return records, err
}

// ErrDamaged follows the name of a file that cannot be trusted.
var ErrDamaged = errors.New("is damaged")

func damaged(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("%w, or is not a Copse store (%w). It was left as it is: "+
		"restore a backup, or move it away to start afresh", ErrDamaged, cause)
}
