package history

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/copse-mesh/copse/controller/internal/store"
)

// format is the layout that this release writes. It is the one record of the bucket history.
//   - 1: frames by serial; rows0 to rows2, one for each grain, by serial and chunk; subjects by number; and numbers by subject
const format = 1

var (
	formatBucket  = []byte("history")
	frameBucket   = []byte("frames")
	subjectBucket = []byte("subjects")
	numberBucket  = []byte("numbers")
	rowBuckets    = [len(grains)][]byte{[]byte("rows0"), []byte("rows1"), []byte("rows2")}
	dataBuckets   = append([][]byte{frameBucket, subjectBucket, numberBucket}, rowBuckets[:]...)
	formatKey     = []byte("format")
)

// shelf is the file during one transaction. After a fault it does nothing more, and keeps the first.
type shelf struct {
	tx      *bbolt.Tx
	numbers map[Subject]number
	err     error
}

func newShelf(tx *bbolt.Tx) *shelf { return &shelf{tx: tx, numbers: map[Subject]number{}} }

func (s *shelf) fail(err error) bool {
	s.err = cmp.Or(s.err, err)
	return s.err != nil
}

// check refuses a file that is somebody else's, and reads all but the rows.
func check(tx *bbolt.Tx) error {
	switch mark := tx.Bucket(formatBucket); {
	case mark == nil && slices.ContainsFunc(dataBuckets, func(name []byte) bool { return tx.Bucket(name) != nil }):
		return errRecord
	case mark == nil:
		return store.ErrForeign
	}
	s := newShelf(tx)
	switch theirs := s.get(formatBucket, formatKey); {
	case len(theirs) != 1:
		return errRecord
	case theirs[0] > format:
		return fmt.Errorf("it has format %d, and this release reads up to %d; upgrade copse", theirs[0], format)
	}
	s.headers()
	return s.err
}

func (s *shelf) prepare() {
	for _, name := range append([][]byte{formatBucket}, dataBuckets...) {
		bucket, err := s.tx.CreateBucketIfNotExists(name)
		if s.fail(err) {
			return
		}
		if !bytes.Equal(name, numberBucket) {
			bucket.FillPercent = 1 // they grow only at the end
		}
	}
	s.put(formatBucket, formatKey, []byte{format})
}

// get returns nil for a key that is not there. So it does for a record that has gone bad, which leaves just that part unknown.
func (s *shelf) get(name, key []byte) []byte {
	bucket := s.tx.Bucket(name)
	if s.err != nil || bucket == nil {
		return nil
	}
	body, _ := unseal(key, bucket.Get(key))
	return body
}

func (s *shelf) put(name, key, body []byte) {
	if s.err == nil {
		s.fail(s.tx.Bucket(name).Put(key, seal(key, body)))
	}
}

func (s *shelf) delete(name, key []byte) {
	if s.err == nil {
		s.fail(s.tx.Bucket(name).Delete(key))
	}
}

// each yields the records whose keys have the prefix.
func (s *shelf) each(name, prefix []byte, yield func(key, value []byte) error) {
	bucket := s.tx.Bucket(name)
	if bucket == nil {
		return
	}
	var last []byte
	c := bucket.Cursor()
	for key, value := c.Seek(prefix); key != nil && bytes.HasPrefix(key, prefix); key, value = c.Next() {
		if bytes.Compare(key, last) <= 0 {
			s.fail(errRecord) // its pages loop
		}
		if last = key; s.err != nil || s.fail(yield(key, value)) {
			return
		}
	}
}

// headers has the oldest first.
func (s *shelf) headers() (all []header) {
	s.each(frameBucket, nil, func(key, value []byte) error {
		body, err := unseal(key, value)
		if err != nil {
			return err
		}
		h, err := decodeHeader(key, body)
		all = append(all, h)
		return err
	})
	if s.err != nil {
		return nil
	}
	return all
}

// number is zero for a subject that the file does not know.
func (s *shelf) number(of Subject) number {
	n, known := s.numbers[of]
	if !known {
		n = number((&reader{rest: s.get(numberBucket, of.encode())}).fixed(4))
		s.numbers[of] = n
	}
	return n
}

// enrol gives a subject a number if it has none. No number is used twice.
func (s *shelf) enrol(of Subject) number {
	if n := s.number(of); n != 0 || of == (Subject{}) || s.err != nil {
		return n
	}
	next, err := s.tx.Bucket(subjectBucket).NextSequence()
	n := number(next)
	s.fail(err)
	s.put(subjectBucket, n.encode(), of.encode())
	s.put(numberBucket, of.encode(), n.encode())
	s.numbers[of] = n
	return n
}

// subject is zero for a number that is not in use.
func (s *shelf) subject(n number) Subject {
	body := s.get(subjectBucket, n.encode())
	if body == nil {
		return Subject{}
	}
	of, err := decodeSubject(body)
	s.fail(err)
	return of
}

// chunk is empty if the frame has none.
func (s *shelf) chunk(h *header, i chunkIndex) *chunk {
	c, err := decodeChunk(s.get(rowBuckets[h.grain], chunkKey(h.serial, i)), h.Watched)
	s.fail(err)
	return c
}

func (s *shelf) chunkIndexes(h *header) (all []chunkIndex) {
	s.each(rowBuckets[h.grain], serialKey(h.serial), func(key, _ []byte) error {
		in := reader{rest: key[len(serialKey(0)):]}
		all = append(all, chunkIndex(in.fixed(4)))
		return in.err
	})
	return all
}

// chunks holds a frame's rows.
type chunks map[chunkIndex]*chunk

func (c chunks) place(n number) **row[number] {
	if c[n.chunk()] == nil {
		c[n.chunk()] = &chunk{}
	}
	return &c[n.chunk()][n%chunkRows]
}

func (s *shelf) putFrame(h *header, rows chunks) {
	s.put(frameBucket, serialKey(h.serial), h.encode())
	for _, i := range slices.Sorted(maps.Keys(rows)) {
		s.put(rowBuckets[h.grain], chunkKey(h.serial, i), rows[i].encode(h.Watched))
	}
}

func (s *shelf) deleteFrame(h *header) {
	for _, i := range s.chunkIndexes(h) {
		s.delete(rowBuckets[h.grain], chunkKey(h.serial, i))
	}
	s.delete(frameBucket, serialKey(h.serial))
}

// add stores a frame from memory after the others.
func (s *shelf) add(d *draft) {
	// In order, so that the file does not depend on chance, and its pages fill.
	subjects := slices.SortedFunc(maps.Keys(d.rows), func(x, y Subject) int {
		return cmp.Or(cmp.Compare(x.A, y.A), cmp.Compare(x.B, y.B), cmp.Compare(x.Link, y.Link))
	})
	for _, of := range subjects {
		s.enrol(of)
	}
	rows, numbered := chunks{}, make([]row[number], len(subjects))
	for i, of := range subjects {
		r, n := d.rows[of], &numbered[i]
		n.Tally, *rows.place(s.number(of)) = r.Tally, n
		for t, way := range r.Ways {
			n.Ways[t] = [2]number{s.enrol(way[First]), s.enrol(way[Last])}
		}
	}
	s.putFrame(&d.header, rows)
}
