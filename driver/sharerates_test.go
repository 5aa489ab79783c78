package driver

import (
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/sandbox"
)

func TestSmallPacketsPassAFullQueue(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.apply(s.gateway(0, shareOf(1, 1, crawl)))
	s.path(server4, home(1)).send(50, 1000)
	call := s.path(server4, home(1))
	call.send(10, 160)
	for want := range 10 {
		if got := call.receive(4 * time.Second); got != want {
			t.Fatalf("got small packet %d, want %d", got, want)
		}
	}
}

func TestChangesNeitherDropNorReorderNorBurst(t *testing.T) {
	t.Parallel()
	const count, size, fastest = 12, 1000, 400_000
	s := newSite(t)
	s.apply(s.gateway(0, shareOf(1, 1, fastest)))
	p, began := s.path(server4, home(1)), time.Now()
	const capableOfECN = 2
	p.setOption(unix.SOL_IP, unix.IP_TOS, capableOfECN) // so CoDel has no cause to drop
	p.send(count, size)
	for next, turn := 0, 0; next < count; turn++ {
		// Each turn changes the ceiling, the total, the queues' sizes, the other shares and the filters.
		s.apply(s.gateway(Rate(turn%2)*10e6, shareOf(2+turn%20, 3, 0), shareOf(1, 1, fastest>>(turn%3))))
		if got := p.receive(time.Millisecond); got == next {
			next++
		} else if got >= 0 || time.Since(began) > 20*time.Second {
			t.Fatalf("got packet %d, want %d", got, next)
		}
	}
	if took, least := time.Since(began), Rate(fastest).timeFor((count-3)*size); took < least {
		t.Errorf("the packets took %v, want at least %v", took, least)
	}
}

func TestGSOPacketsAreCutUp(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.apply(s.gateway(0, shareOf(1, 1, crawl)))
	p := s.path(server4, home(1))
	p.setOption(unix.SOL_UDP, unix.UDP_SEGMENT, 1000)
	p.send(1, 8000)
	if p.receive(5*time.Second) != 0 || s.queued() < 6 {
		t.Errorf("%d of 8 segments wait, want all but the first", s.queued())
	}
}

func TestJumboFramesPass(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	shaping := s.gateway(0, shareOf(1, 1, 1e6))
	s.apply(shaping)
	for ns, names := range map[*sandbox.Namespace][]string{s.router: {"inner", "outer"}, s.homes: {"eth0"}, s.far: {"eth0"}} {
		for _, name := range names {
			l, err := ns.Netlink.LinkByName(name)
			s.must(err)
			s.must(ns.Netlink.LinkSetMTU(l, 9000))
		}
	}
	s.apply(shaping)
	p := s.path(home(1), server4)
	if p.send(1, 8900); p.receive(5*time.Second) != 0 || s.classPackets(up)[slot(1).large()] != 1 {
		t.Error("the frame was lost")
	}
}

// load is a stream of datagrams of one size to a home.
type load struct{ home, size int }

// offer sends each load at more than the rate until the test ends. Each call of split measures what part of the rate each gets.
func (s *site) offer(rate Rate, loads ...load) (split func() []float64) {
	const headers = 14 + 20 + 8
	var busy sync.WaitGroup
	ctx, arrived := s.t.Context(), make([]atomic.Int64, len(loads))
	for i, l := range loads {
		p := s.path(server4, home(l.home))
		busy.Go(func() {
			for ctx.Err() == nil {
				p.send(2+rate.bytesIn(4*time.Millisecond)/l.size, l.size)
				time.Sleep(2 * time.Millisecond)
			}
		})
		busy.Go(func() {
			for ctx.Err() == nil {
				if p.receive(10*time.Millisecond) >= 0 {
					arrived[i].Add(int64(l.size + headers))
				}
			}
		})
	}
	s.t.Cleanup(busy.Wait)
	return func() []float64 {
		began, parts := time.Now(), make([]float64, len(loads))
		for i := range arrived {
			arrived[i].Store(0)
		}
		time.Sleep(400 * time.Millisecond)
		for i := range arrived {
			parts[i] = float64(arrived[i].Load()) / float64(rate.bytesIn(time.Since(began)))
		}
		return parts
	}
}

func TestSharesSplitTheTotal(t *testing.T) {
	t.Parallel()
	const total = 4e6
	one, two, idle := shareOf(1, 1, 0), shareOf(2, 1, 0), shareOf(9, 20, 0)
	for name, c := range map[string]struct {
		shares []Share
		loads  []load
		want   []float64
	}{
		"a lone one has it all":          {[]Share{one, two, idle}, []load{{1, 1400}}, []float64{1}},
		"by weight":                      {[]Share{one, shareOf(2, 3, 0)}, []load{{1, 1400}, {2, 1400}}, []float64{0.25, 0.75}},
		"borrowing by weight":            {[]Share{one, shareOf(2, 3, 0), idle}, []load{{1, 1400}, {2, 1400}}, []float64{0.25, 0.75}},
		"up to a ceiling":                {[]Share{one, shareOf(2, 3, total/5), idle}, []load{{1, 1400}, {2, 1400}}, []float64{0.8, 0.2}},
		"a flood keeps to its ceiling":   {[]Share{shareOf(1, 1, total/4)}, []load{{1, 400}}, []float64{0.25}},
		"a ceiling near its part":        {[]Share{one, shareOf(2, 1, total*0.4), idle}, []load{{1, 1400}, {2, 1400}}, []float64{0.6, 0.4}},
		"five":                           {[]Share{one, two, shareOf(3, 2, 0), shareOf(4, 2, 0), shareOf(5, 4, 0)}, []load{{1, 1400}, {2, 600}, {3, 1400}, {4, 1000}, {5, 1400}}, []float64{0.1, 0.1, 0.2, 0.2, 0.4}},
		"a flood adds little to a floor": {[]Share{one, two}, []load{{1, 400}, {1, 1400}, {2, 1400}}, []float64{0.07, 0.465, 0.465}},
		"a flood borrows little":         {[]Share{one, two, idle}, []load{{1, 400}, {1, 1400}, {2, 1400}}, []float64{0.13, 0.435, 0.435}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			s.apply(s.gateway(total, c.shares...))
			split := s.offer(total, c.loads...)
			// A busy machine can leave a queue empty, so one good measurement is enough.
			for deadline := time.Now().Add(30 * time.Second); ; {
				got, worst := split(), 0.0
				for i := range got {
					worst = max(worst, math.Abs(got[i]-c.want[i]))
				}
				if worst < 0.04 {
					return
				} else if time.Now().After(deadline) {
					t.Fatalf("got %.3f, want %v", got, c.want)
				}
			}
		})
	}
}

func TestQueuesFitTheirMemory(t *testing.T) {
	const memory = 64 << 20
	for _, count := range []int{1, 3, 40, 500} {
		flow := Flow{Total: 10e9, Shares: make([]Share, count)}
		q := flow.settings(queueRoom{fullFrame, memory})[0].queues
		if most := count * (q.smallPackets*2048 + max(q.fifoBytes*3/2, q.memory)); most > memory*5/4 || q.fifoBytes < q.largest {
			t.Errorf("%d shares may hold %d bytes, in queues of %+v", count, most, q)
		}
	}
}
