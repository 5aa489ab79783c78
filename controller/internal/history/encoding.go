package history

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"time"

	"github.com/x448/float16"

	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/wire"
)

// number stands for a subject in the file. Zero is none.
type number uint32

// A frame's rows are stored in chunks of consecutive numbers, so that a question about one router reads little else.
const chunkRows = 64

type chunkIndex uint32

func (n number) chunk() chunkIndex { return chunkIndex(n / chunkRows) }

// chunk is nil where a subject has no row.
type chunk [chunkRows]*row[number]

// A row is its place in the chunk, these flags and one for each figure, and then what they announce.
const (
	hasWays = 1 << (uint(figures) + iota)
	// moved means that the last ways differ from the first.
	moved
	// mixed means that it was not online for all of the frame's watched time.
	mixed
)

// tick is the unit in which a row's times are stored.
const tick = 100 * time.Millisecond

func ticks(seconds float32) uint64 { return uint64(math.Round(float64(seconds) / tick.Seconds())) }

func (c *chunk) encode(watched time.Duration) (b []byte) {
	for place, r := range c {
		if r == nil {
			continue
		}
		var flags uint16
		head := len(b)
		b = append(b, byte(place), 0, 0)
		if ticks(r.Seconds[Offline]+r.Seconds[OutOfReach]) > 0 || float64(r.Seconds[Online]) < (watched-tick).Seconds() {
			flags |= mixed
			for _, seconds := range r.Seconds {
				b = binary.AppendUvarint(b, ticks(seconds))
			}
		}
		for f := range figures {
			if value, known := r.Mean(f); known {
				flags, b = flags|1<<f, binary.BigEndian.AppendUint16(b, float16.Fromfloat32(float32(value)).Bits())
			}
		}
		for _, way := range r.Ways {
			if way[First] != 0 {
				flags |= hasWays
			}
			if way[First] != way[Last] {
				flags |= moved
			}
		}
		for edge, flag := range [...]uint16{First: hasWays, Last: moved} {
			for t := 0; t < len(r.Ways) && flags&flag != 0; t++ {
				b = binary.AppendUvarint(b, uint64(r.Ways[t][edge]))
			}
		}
		binary.BigEndian.PutUint16(b[head+1:], flags)
	}
	return b
}

func decodeChunk(b []byte, watched time.Duration) (*chunk, error) {
	in, c, rows := reader{rest: b}, &chunk{}, make([]row[number], chunkRows)
	for len(in.rest) > 0 {
		place, flags := in.fixed(1)%chunkRows, in.fixed(2)
		r := &rows[place]
		c[place], r.Seconds[Online] = r, float32(watched.Seconds())
		for s := State(0); s < states && flags&mixed != 0; s++ {
			r.Seconds[s] = float32(float64(in.varying()) * tick.Seconds())
		}
		for f := range figures {
			if flags&(1<<f) == 0 {
				continue
			}
			if value := float16.Frombits(uint16(in.fixed(2))); value.IsFinite() {
				r.Set(f, float64(value.Float32()))
			}
		}
		for t := 0; t < len(r.Ways) && flags&hasWays != 0; t++ {
			first := number(in.varying())
			r.Ways[t] = [2]number{first, first}
		}
		for t := 0; t < len(r.Ways) && flags&moved != 0; t++ {
			r.Ways[t][Last] = number(in.varying())
		}
	}
	return c, in.err
}

func (h *header) encode() []byte {
	b := binary.BigEndian.AppendUint64([]byte{byte(h.grain)}, uint64(h.Start.UnixMilli()))
	return binary.AppendUvarint(binary.AppendUvarint(b, uint64(h.Length.Milliseconds())), uint64(h.Watched.Milliseconds()))
}

func decodeHeader(key, b []byte) (header, error) {
	in := reader{rest: append(key[:len(key):len(key)], b...)}
	h := header{serial: in.fixed(8), grain: grain(in.fixed(1)), Start: time.UnixMilli(int64(in.fixed(8)))}
	h.Length, h.Watched = time.Duration(in.varying())*time.Millisecond, time.Duration(in.varying())*time.Millisecond
	if int(h.grain) >= len(grains) || h.Watched < 0 || h.Length < 0 {
		return h, errRecord
	}
	return h, in.err
}

func (s Subject) encode() []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(s.A)), uint64(s.B)), uint32(s.Link))
}

func decodeSubject(b []byte) (Subject, error) {
	in := reader{rest: b}
	s := Subject{wire.NodeID(in.fixed(8)), wire.NodeID(in.fixed(8)), wire.LinkID(in.fixed(4))}
	return s, in.err
}

func (n number) encode() []byte { return binary.BigEndian.AppendUint32(nil, uint32(n)) }

func serialKey(serial uint64) []byte { return binary.BigEndian.AppendUint64(nil, serial) }

func chunkKey(serial uint64, i chunkIndex) []byte {
	return binary.BigEndian.AppendUint32(serialKey(serial), uint32(i))
}

var errRecord = fmt.Errorf("%w: a record cannot be read", store.ErrDamaged)

// reader gives zeros, and an error, once it has run out.
type reader struct {
	rest []byte
	err  error
}

func (in *reader) fixed(size int) (x uint64) {
	if len(in.rest) < size {
		in.rest, in.err = nil, errRecord
		return 0
	}
	for _, b := range in.rest[:size] {
		x = x<<8 | uint64(b)
	}
	in.rest = in.rest[size:]
	return x
}

func (in *reader) varying() uint64 {
	x, size := binary.Uvarint(in.rest)
	if size <= 0 {
		in.rest, in.err = nil, errRecord
		return 0
	}
	in.rest = in.rest[size:]
	return x
}

// seal adds the checksum that bbolt lacks.
func seal(key, body []byte) []byte { return binary.BigEndian.AppendUint32(body, checksum(key, body)) }

func checksum(key, body []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, body)
}

func unseal(key, value []byte) ([]byte, error) {
	end := len(value) - crc32.Size
	if end < 0 || checksum(key, value[:end]) != binary.BigEndian.Uint32(value[end:]) {
		return nil, errRecord
	}
	return value[:end], nil
}
