package history

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"

	"github.com/copse-mesh/copse/controller/internal/store"
)

const (
	// clockSlack is by how much the clock may differ from the time that has passed before it counts as having jumped.
	clockSlack = 2 * time.Second
	// mostUnwritten bounds the rows that wait in memory for a disk that fails.
	mostUnwritten = 100_000
	// A write is reckoned to take rowBytes for each row, with its share of the folding, and commitBytes besides.
	rowBytes, commitBytes = 32, 64 << 10
)

// Book is the history. Any goroutine may read it, and one at a time do the rest.
type Book struct {
	path string
	// notice tells of a file that was damaged or lost, and waits for the next write.
	notice string
	// rotten means that a reader has met damage, which the next write is to set aside.
	rotten atomic.Bool

	// mu guards the rest against readers. It is never held for a write to the disk.
	mu sync.RWMutex
	// file is nil until there is something to write, and while it cannot be opened.
	file *store.Annex
	// unreadable is why a file that is there is not open.
	unreadable error
	// drafts are the frames that the file lacks, oldest first. The last one is still being taken, unless it is closed.
	drafts []*draft
}

// draft is a frame in memory. It has no serial until it is about to be written.
type draft struct {
	header
	rows   map[Subject]*Row
	closed bool
}

// Open never fails, as the mesh can do without its history. [Book.Write] tells of any fault.
func Open(path string) *Book {
	b := &Book{path: path}
	if _, err := os.Stat(path); !errors.Is(err, os.ErrNotExist) {
		b.unreadable = b.open()
	}
	return b
}

// open starts afresh beside a file that is damaged.
func (b *Book) open() error {
	file, err := store.OpenAnnex(b.path, check)
	if errors.Is(err, store.ErrDamaged) {
		if err = b.setAside(); err == nil {
			file, err = store.OpenAnnex(b.path, check)
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.file = file; err == nil {
		b.unreadable = nil
	}
	return err
}

func (b *Book) setAside() error {
	if err := os.Rename(b.path, b.path+".damaged"); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	b.notice = fmt.Sprintf("the history %s was damaged, and starts afresh; the file is kept as %[1]s.damaged", b.path)
	return nil
}

// Close releases the file. It writes nothing.
func (b *Book) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	file := b.file
	if b.file = nil; file == nil {
		return nil
	}
	return file.Close()
}

// add takes what was so for a length of time, up to a moment by the clock. The rows are for one second of it.
func (b *Book) add(end time.Time, length time.Duration, rows iter.Seq2[Subject, *Row]) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for start := end.Round(0).Add(-length); length > 0; {
		d, step := b.draftAt(start), grains[0].step
		part := min(length, d.Start.Truncate(step).Add(step).Sub(d.End()))
		for of, r := range rows {
			sum := d.rows[of]
			if sum == nil {
				sum = &Row{}
				d.rows[of] = sum
			}
			sum.follow(r, float32(part.Seconds()))
		}
		d.Length, d.Watched, length = d.Length+part, d.Watched+part, length-part
		if start = d.End(); start.Equal(start.Truncate(step)) {
			d.closed = true
		}
	}
}

// draftAt starts another frame after a gap, or a jump of the clock.
func (b *Book) draftAt(start time.Time) *draft {
	size := 0
	if len(b.drafts) > 0 {
		last := b.drafts[len(b.drafts)-1]
		switch size = len(last.rows); {
		case start.Sub(last.End()).Abs() > clockSlack:
		case !last.closed:
			return last
		case start.Before(last.End()):
			start = last.End()
		}
	}
	for len(b.drafts)*size > mostUnwritten && len(b.drafts) > int(writeGap/grains[0].step) {
		b.drafts = slices.Delete(b.drafts, 0, 1)
	}
	b.drafts = append(b.drafts, &draft{header: header{Start: start}, rows: make(map[Subject]*Row, size)})
	return b.drafts[len(b.drafts)-1]
}

// Write stores all that has been seen. What it cannot store waits for the next call. The notice tells of history that was lost.
func (b *Book) Write() (notice string, _ error) {
	err := store.ErrDamaged
	if !b.rotten.Swap(false) {
		err = b.write()
	}
	if errors.Is(err, store.ErrDamaged) {
		if err = errors.Join(b.Close(), b.setAside()); err == nil {
			err = b.write()
		}
	}
	if notice, b.notice = b.notice, ""; err != nil {
		return notice, fmt.Errorf("cannot write the history %s: %w", b.path, err)
	}
	return notice, nil
}

func (b *Book) write() error {
	if len(b.drafts) == 0 {
		return nil
	}
	if b.file != nil && !b.file.Intact() {
		b.notice = fmt.Sprintf("the history %s was deleted or replaced, and goes on from what is there now", b.path)
		_ = b.Close() // nothing in it is wanted
	}
	if b.file == nil {
		if err := b.open(); err != nil {
			return err
		}
	}
	if err := b.makeRoom(); err != nil {
		return err
	}
	err := b.update(func(s *shelf) {
		b.number(s.headers())
		for _, d := range b.drafts {
			s.add(d)
		}
		s.age()
	})
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, d := range b.drafts {
		d.serial = 0
	}
	if err == nil {
		b.drafts = nil
	}
	return err
}

// number lets a reader tell the drafts that a write has just stored from those that it has not.
func (b *Book) number(stored []header) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for i, d := range b.drafts {
		d.serial = lastSerial(stored) + uint64(i) + 1
	}
}

func lastSerial(headers []header) uint64 {
	if len(headers) == 0 {
		return 0
	}
	return headers[len(headers)-1].serial
}

func (b *Book) update(change func(*shelf)) error {
	return b.file.Update(func(tx *bbolt.Tx) error {
		s := newShelf(tx)
		if s.prepare(); s.err == nil {
			change(s)
		}
		return s.err
	})
}

// makeRoom gives up the oldest frames before it takes the last of the disk.
func (b *Book) makeRoom() error {
	need := uint64(commitBytes)
	for _, d := range b.drafts {
		need += rowBytes * uint64(len(d.rows))
	}
	const remedy = "the disk is nearly full; free some space, or set history_file"
	for b.file.Room() < need {
		var stored int
		if err := b.file.View(func(tx *bbolt.Tx) error { stored = len(newShelf(tx).headers()); return nil }); err != nil {
			return err
		}
		if stored == 0 {
			return errors.New(remedy)
		}
		if err := b.update((*shelf).dropOldest); err != nil {
			return err
		}
		b.notice = fmt.Sprintf("the oldest of the history %s was dropped, as %s", b.path, remedy)
	}
	return nil
}
