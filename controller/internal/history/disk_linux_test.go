package history

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/testenv"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestHistoryLeavesTheLastOfTheDiskToTheStore(t *testing.T) {
	d, rows := newDiary(t), busyMesh(200)
	dir := filepath.Dir(d.path)
	runtime.LockOSThread() // for good, so that its own mounts end with it
	if err := syscall.Unshare(syscall.CLONE_NEWNS); err != nil {
		testenv.Missing(t, "cannot have mounts of its own: %v", err)
	}
	if err := cmp.Or(syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""), syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=1500k")); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = syscall.Unmount(dir, syscall.MNT_DETACH) }()
	rows[mill] = &Row{Tally: Tally{Seconds: [states]float32{Online: 1}}}
	var notice string
	for range day / writeGap {
		var err error
		d.clock = d.clock.Add(writeGap)
		d.add(d.clock, writeGap, maps.All(rows))
		if notice, err = d.Write(); err != nil {
			t.Fatal(err)
		}
	}
	d.want(2*time.Hour, 0, 2*time.Hour, 0)
	if err := os.WriteFile(filepath.Join(dir, "store"), make([]byte, 400<<10), 0o600); err != nil || !strings.Contains(notice, "nearly full") {
		t.Errorf("a write beside it gave %v, and the notice is %q", err, notice)
	}
}

// bytesWritten counts what the process has given to write calls.
func bytesWritten(t testing.TB) (count float64) {
	text, _ := os.ReadFile("/proc/self/io")
	_, rest, _ := strings.Cut(string(text), "wchar:")
	if _, err := fmt.Sscan(rest, &count); err != nil {
		t.Skip("the kernel does not count writes")
	}
	return count
}

// busyMesh has two used links for each router, which is the most that two trees can use, and every figure of each.
func busyMesh(routers int) map[Subject]*Row {
	random, rows := rand.New(rand.NewPCG(1, 1)), map[Subject]*Row{}
	measured := func(count Figure) *Row {
		r := &Row{}
		r.Seconds[Online] = 1
		for f := range count {
			r.Set(f, 1+random.Float64())
		}
		return r
	}
	for range routers {
		id, r := wire.NodeID(random.Uint64()), measured(Loss)
		for t := range r.Ways {
			link := Subject{id, wire.NodeID(random.Uint64()), 1}
			r.Ways[t], rows[link] = [2]Subject{link, link}, measured(figures)
		}
		rows[OfRouter(id)] = r
	}
	return rows
}

// BenchmarkMonth gives the size of a file that has reached its full age, and the writes of a day.
func BenchmarkMonth(b *testing.B) {
	for _, routers := range []int{50, 5000} {
		b.Run(fmt.Sprint(routers, "routers"), func(b *testing.B) {
			d, rows := newDiary(b), busyMesh(routers)
			// The first 30 days go in as they would be once folded. Three more pass as they do in use.
			for _, past := range []struct {
				grain grain
				span  time.Duration
			}{{2, 24 * day}, {1, 6 * day}} {
				step := grains[past.grain].step
				for range past.span / step {
					folded := &draft{header: header{grain: past.grain, Start: d.clock, Length: step, Watched: step}, rows: map[Subject]*Row{}}
					for of, second := range rows {
						folded.rows[of] = &Row{}
						folded.rows[of].follow(second, float32(step.Seconds()))
					}
					d.clock, d.drafts = d.clock.Add(step), []*draft{folded}
					d.save()
				}
			}
			var before float64
			for range 3 {
				before = bytesWritten(b)
				for range day / writeGap {
					d.clock = d.clock.Add(writeGap)
					d.add(d.clock, writeGap, maps.All(rows))
					d.save()
				}
			}
			b.ReportMetric((bytesWritten(b)-before)/1e6, "MB-written/day")
			info, err := os.Stat(d.path)
			if err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(float64(info.Size())/1e6, "MB")
			began := time.Now()
			for of := range rows {
				d.sum(of, Span, 0)
				break
			}
			b.ReportMetric(float64(time.Since(began).Microseconds())/1000, "ms/read")
			began = time.Now()
			d.restart()
			b.ReportMetric(float64(time.Since(began).Microseconds())/1000, "ms/open")
		})
	}
}
