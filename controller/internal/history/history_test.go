package history

import (
	"bytes"
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/copse-mesh/copse/controller/internal/store"

	"github.com/copse-mesh/copse/internal/wire"
)

const day = 24 * time.Hour

var (
	noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	mill = OfRouter(1)
)

// diary feeds a book by a clock that a test may set.
type diary struct {
	testing.TB
	*Book
	clock time.Time
}

func newDiary(t testing.TB) *diary {
	d := &diary{t, Open(filepath.Join(t.TempDir(), "history")), noon}
	t.Cleanup(func() { _ = d.Close() })
	return d
}

// see has the routers be in a state for a time, with a cost.
func (d *diary) see(span time.Duration, state State, cost float64, of ...Subject) {
	var r Row
	r.Seconds[state] = 1
	r.Set(Cost, cost)
	d.clock = d.clock.Add(span)
	d.add(d.clock, span, func(yield func(Subject, *Row) bool) {
		for _, s := range of {
			yield(s, &r)
		}
	})
}

func (d *diary) save() {
	d.Helper()
	if notice, err := d.Write(); notice != "" || err != nil {
		d.Fatal(notice, err)
	}
}

func (d *diary) restart() {
	d.Helper()
	d.save()
	if err := d.Close(); err != nil {
		d.Fatal(err)
	}
	d.Book = Open(d.path)
}

// sum adds the rows of a subject between two ages.
func (d *diary) sum(of Subject, from, to time.Duration) (sum Tally, step time.Duration) {
	d.Helper()
	err := d.Read(d.clock.Add(-from), d.clock, func(p *Past) {
		for _, f := range p.Frames {
			if r := f.Row(of); r != nil && f.Start.Before(d.clock.Add(-to)) {
				sum.Add(&r.Tally, 1)
			}
		}
		step = p.Step
	})
	if err != nil {
		d.Fatal(err)
	}
	return sum, step
}

func (d *diary) want(from, to, online, offline time.Duration) {
	d.Helper()
	sum, _ := d.sum(mill, from, to)
	if math.Abs(float64(sum.Seconds[Online])-online.Seconds()) > 1 || math.Abs(float64(sum.Seconds[Offline])-offline.Seconds()) > 1 {
		d.Errorf("from %v to %v ago it has the seconds %v; want %v online and %v offline", from, to, sum.Seconds, online, offline)
	}
}

func (d *diary) count(bucket []byte) (keys int) {
	_ = d.file.View(func(tx *bbolt.Tx) error { keys = tx.Bucket(bucket).Stats().KeyN; return nil })
	return keys
}

func TestThirtyDaysAreKeptCoarserWithAge(t *testing.T) {
	d, retired := newDiary(t), OfRouter(2)
	d.see(day, Online, 9, mill, retired)
	for i := range 34 {
		d.see(23*time.Hour, Online, float64(1+i%2), mill)
		d.see(time.Hour, Offline, 0, mill)
		if d.restart(); i == 28 {
			if sum, _ := d.sum(retired, Span, 0); sum.Watched() != float32(day.Seconds()) {
				t.Errorf("the first of 30 days has %v seconds left", sum.Watched())
			}
		}
	}
	for _, c := range []struct{ span, step time.Duration }{{day, 5 * time.Minute}, {6 * day, time.Hour}, {30 * day, 6 * time.Hour}} {
		d.want(c.span, 0, c.span/24*23, c.span/24)
		sum, step := d.sum(mill, c.span, 0)
		if cost, _ := sum.Mean(Cost); step != c.step || c.span > day && math.Abs(cost-1.5) > 0.001 {
			t.Errorf("%v come in steps of %v, with a mean cost of %v", c.span, step, cost)
		}
	}
	if frames, subjects := d.count(frameBucket), d.count(subjectBucket); frames > 288+144+92+20 || subjects != 1 || d.count(numberBucket) != 1 {
		t.Errorf("the file has %d frames and %d subjects", frames, subjects)
	}
}

func TestManyRestartsDoNotGrowTheFile(t *testing.T) {
	d := newDiary(t)
	for i := range 2000 {
		d.clock = d.clock.Add(20 * time.Second)
		if d.see(10*time.Second, Online, 1, mill); i%200 == 199 {
			d.save()
		}
	}
	if d.want(day, 0, 20_000*time.Second, 0); d.count(frameBucket) > 2*288+150 {
		t.Errorf("the file has %d frames", d.count(frameBucket))
	}
}

func TestClockThatJumpsInventsAndLosesNothing(t *testing.T) {
	// Each mesh is online for two hours, is not watched for one, and is offline for one, of which the clock is wrong for the first half.
	for name, wrong := range map[string]func(time.Time) time.Time{
		"1970":          func(time.Time) time.Time { return time.Unix(0, 0) },
		"a file's date": func(now time.Time) time.Time { return now.Add(-2 * time.Hour) },
		"years ahead":   func(now time.Time) time.Time { return now.AddDate(10, 0, 0) },
	} {
		t.Run(name, func(t *testing.T) {
			d := newDiary(t)
			d.see(2*time.Hour, Online, 1, mill)
			d.restart()
			right := d.clock.Add(time.Hour)
			d.clock = wrong(right)
			d.see(30*time.Minute, Offline, 0, mill)
			d.save()
			d.want(30*time.Minute, 0, 0, 30*time.Minute)
			d.clock = right.Add(30 * time.Minute)
			d.see(30*time.Minute, Offline, 0, mill)
			d.restart()
			d.want(time.Hour, 0, 0, time.Hour)
			d.want(2*time.Hour, time.Hour, 0, 0)
			d.want(day, 2*time.Hour, 2*time.Hour, 0)
		})
	}
	t.Run("set back for good", func(t *testing.T) {
		d := newDiary(t)
		d.see(2*time.Hour, Online, 1, mill)
		d.clock = d.clock.Add(-90 * time.Minute)
		d.see(time.Hour, Offline, 0, mill)
		d.want(time.Hour, 0, 0, time.Hour)
		d.want(3*time.Hour, time.Hour, 2*time.Hour, 0)
		d.see(3*time.Hour, Offline, 0, mill)
		d.want(4*time.Hour, 0, 0, 4*time.Hour)
		d.want(6*time.Hour, 4*time.Hour, 2*time.Hour, 0)
	})
}

func TestDamagedFileIsSetAsideOrReadWhole(t *testing.T) {
	d := newDiary(t)
	d.see(3*time.Hour, Online, 1, mill)
	d.restart()
	_ = d.Close()
	sound, err := os.ReadFile(d.path)
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(24) {
		random, file := rand.New(rand.NewPCG(seed, 0)), bytes.Clone(sound)
		used := len(bytes.TrimRight(file, "\x00"))
		for range 100 {
			file[2*4096+random.IntN(used-2*4096)] ^= byte(1 + random.IntN(255))
		}
		if err := os.WriteFile(d.path, file[:len(file)>>(seed%8/7*2)], 0o600); err != nil {
			t.Fatal(err)
		}
		d.Book = Open(d.path)
		_ = d.Read(d.clock.Add(-day), d.clock, func(p *Past) {
			for _, f := range p.Frames {
				if r := f.Row(mill); r != nil && r.Seconds != [states]float32{Online: 300} {
					t.Errorf("seed %d: read %+v", seed, r)
				}
			}
		})
		d.see(5*time.Minute, Online, 1, mill)
		if _, err := d.Write(); errors.Is(err, store.ErrForeign) {
			continue // nothing is left to know it by
		} else if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		if err := d.Read(d.clock.Add(-day), d.clock, func(p *Past) {
			for _, f := range p.Frames {
				f.Row(mill)
			}
		}); err != nil {
			t.Fatalf("seed %d: a write later, still %v", seed, err)
		}
		_ = d.Close()
	}
}

func TestWriteThatFailsIsMadeUpFor(t *testing.T) {
	d := newDiary(t)
	d.path = filepath.Join(d.path, "missing", "history")
	d.see(time.Hour, Online, 1, mill)
	if _, err := d.Write(); err == nil || !strings.Contains(err.Error(), d.path) {
		t.Errorf("got %v", err)
	}
	d.want(day, 0, time.Hour, 0)
	if err := os.MkdirAll(filepath.Dir(d.path), 0o700); err != nil {
		t.Fatal(err)
	}
	d.restart()
	d.want(day, 0, time.Hour, 0)

	_ = os.Remove(d.path)
	d.see(time.Hour, Offline, 0, mill)
	if notice, err := d.Write(); err != nil || !strings.Contains(notice, "deleted") {
		t.Errorf("got %q and %v", notice, err)
	}
	d.restart()
	d.want(day, 0, 0, time.Hour)
}

func TestAnotherProgramsFileIsLeftAlone(t *testing.T) {
	path := filepath.Join(t.TempDir(), "copse.db")
	db, err := bbolt.Open(path, 0o600, nil)
	if err != nil {
		t.Fatal(err)
	}
	_ = db.Update(func(tx *bbolt.Tx) error { _, err := tx.CreateBucket([]byte("nodes")); return err })
	_ = db.Close()
	text := path + ".yaml"
	_ = os.WriteFile(text, []byte("listen: 127.0.0.1:7470\n"), 0o600)
	for _, path := range []string{path, text} {
		before, _ := os.ReadFile(path)
		d := &diary{t, Open(path), noon}
		d.see(time.Hour, Online, 1, mill)
		_, err = d.Write()
		if after, _ := os.ReadFile(path); !errors.Is(err, store.ErrForeign) || !bytes.Equal(before, after) || d.Read(noon, d.clock, func(*Past) {}) == nil {
			t.Errorf("a write to %s gave %v", path, err)
		}
	}
}

func TestRowsSurviveTheFile(t *testing.T) {
	d, random, want := newDiary(t), rand.New(rand.NewPCG(1, 1)), map[Subject]*Row{}
	link := func() Subject { return Subject{1, 2, wire.LinkID(random.IntN(50))} }
	for id := range wire.NodeID(500) {
		r := &Row{}
		r.Seconds[Online] = 1
		if random.IntN(3) == 0 {
			r.Seconds = [states]float32{0.5, 0.25, 0.125}
		}
		for f := range figures {
			if random.IntN(2) == 0 {
				r.Set(f, float64(random.IntN(2000)-100)/4)
			}
		}
		if random.IntN(2) == 0 {
			r.Ways[random.IntN(2)] = [2]Subject{link(), link()}
		}
		want[OfRouter(id+1)] = r
	}
	d.clock = d.clock.Add(80 * time.Second)
	d.add(d.clock, 80*time.Second, maps.All(want))
	d.restart()
	_ = d.Read(noon, d.clock, func(p *Past) {
		for of, second := range want {
			var r Row
			if r.follow(second, 80); *p.Frames[0].Row(of) != r {
				t.Fatalf("got %+v, want %+v", *p.Frames[0].Row(of), r)
			}
		}
	})
}
