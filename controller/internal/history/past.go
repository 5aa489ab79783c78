package history

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/copse-mesh/copse/controller/internal/store"
)

// Past is the frames of a window of time. It serves only within [Book.Read].
type Past struct {
	// From is a multiple of Step, which is at least as long as any of the frames.
	From, To time.Time
	Step     time.Duration
	// Frames have the oldest first.
	Frames []*Frame
}

// Frame is a stretch of time in which the controller was watching.
type Frame struct {
	header
	// It is in memory, or else on the shelf, from which the chunks have been read.
	rows   map[Subject]*Row
	shelf  *shelf
	chunks chunks
}

// Row returns nil for a subject that was not watched.
func (f *Frame) Row(of Subject) *Row {
	if f.shelf == nil {
		return f.rows[of]
	}
	n := f.shelf.number(of)
	if n == 0 {
		return nil
	}
	if f.chunks[n.chunk()] == nil {
		f.chunks[n.chunk()] = f.shelf.chunk(&f.header, n.chunk())
	}
	stored := *f.chunks.place(n)
	if stored == nil {
		return nil
	}
	r := &Row{Tally: stored.Tally}
	for t, way := range stored.Ways {
		r.Ways[t] = [2]Subject{f.shelf.subject(way[First]), f.shelf.subject(way[Last])}
	}
	return r
}

// Read gives the time since a moment, as far as the history goes back. The function's work is void if there is an error.
func (b *Book) Read(since, now time.Time, read func(*Past)) error {
	b.mu.RLock()
	defer b.mu.RUnlock()
	err := b.unreadable
	if b.file != nil {
		err = b.file.View(func(tx *bbolt.Tx) error {
			s := newShelf(tx)
			read(b.past(s, since, now))
			return s.err
		})
	} else if err == nil {
		read(b.past(nil, since, now))
	}
	if errors.Is(err, store.ErrDamaged) {
		b.rotten.Store(true)
	}
	if err != nil {
		return fmt.Errorf("cannot read the history %s: %w", b.path, err)
	}
	return nil
}

func (b *Book) past(s *shelf, since, now time.Time) *Past {
	var frames []*Frame
	var stored []header
	if s != nil {
		stored = s.headers()
	}
	for _, h := range stored {
		frames = append(frames, &Frame{header: h, shelf: s, chunks: chunks{}})
	}
	for _, d := range b.drafts {
		if d.serial == 0 || d.serial > lastSerial(stored) {
			frames = append(frames, &Frame{header: d.header, rows: d.rows})
		}
	}
	p := &Past{To: now.Round(0)}
	if last := len(frames) - 1; last >= 0 && p.To.Sub(frames[last].End()).Abs() <= longestGap {
		p.To = frames[last].End() // the next reading is on its way
	}
	redate(frames, p.To)

	age, g := min(max(now.Round(0).Sub(since), 0), Span), grain(0)
	for age > grains[g].kept+time.Minute {
		g++
	}
	for {
		p.Step = grains[g].step
		p.From = p.To.Add(-age).Truncate(p.Step)
		p.Frames = slices.DeleteFunc(slices.Clone(frames), func(f *Frame) bool { return !f.Start.Add(f.Length / 2).After(p.From) })
		if len(p.Frames) == 0 || p.Frames[0].grain <= g {
			return p
		}
		g = p.Frames[0].grain
	}
}

// redate mends the dates that a wrong clock gave. The frames' order and lengths are certain, and the clock is trusted
// as it is now. So a frame that claims to end after the next begins, or to begin before the last ended, is put just before the next.
func redate(frames []*Frame, now time.Time) {
	next := now
	for i, f := range slices.Backward(frames) {
		late := func(f *Frame) bool { return f.End().After(next.Add(clockSlack)) }
		overtakes := func(earlier *Frame) bool { return earlier.End().After(f.Start.Add(clockSlack)) && !late(earlier) }
		if late(f) || slices.ContainsFunc(frames[:i], overtakes) {
			f.Start = next.Add(-f.Length)
		}
		next = f.Start
	}
}
