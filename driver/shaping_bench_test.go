package driver

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func manyShares(count int, ceiling Rate) (shares []Share) {
	for n := range count {
		share := shareOf(1+n, 1, ceiling)
		share.Prefixes = append(share.Prefixes, netip.PrefixFrom(address(fmt.Sprintf("fd00:7469::%x", 40503*n&0xffff)), 128))
		shares = append(shares, share)
	}
	return shares
}

func threadTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now)
	return time.Duration(now.Nano())
}

// BenchmarkShapedPacket sets a packet's cost through a shaping router beside its cost through a plain one. No limit is reached,
// so the sender's thread does all the work. Bursts take turns, and the ratio is the median of their pairs'.
func BenchmarkShapedPacket(b *testing.B) {
	for _, c := range []struct {
		name     string
		shares   int
		from, to netip.Addr
	}{{"relayed", 1, server4, home(999)}, {"near", 500, nearby, home(250)}, {"1 share", 1, server4, home(1)}, {"500 shares", 500, server4, home(250)}} {
		b.Run(c.name, func(b *testing.B) {
			const packets = 10000
			shaping, plain := newSite(b), newSite(b)
			shaping.apply(shaping.gateway(100e9, manyShares(c.shares, 0)...))
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			cost := func(p *path) float64 {
				began := threadTime()
				p.send(packets, 1000)
				return float64(threadTime()-began) / packets
			}
			ours, theirs := shaping.path(c.from, c.to), plain.path(c.from, c.to)
			var ratios, baselines []float64
			for range 61 {
				shaped, baseline := cost(ours), cost(theirs)
				ratios, baselines = append(ratios, shaped/baseline), append(baselines, baseline)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(baselines), "plain-ns/packet")
			b.ReportMetric(median(ratios), "shaped/plain")
		})
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// kernelMemory is what the whole machine's slabs have in use, in MB, so other work disturbs it.
func kernelMemory(b *testing.B) (megabytes float64) {
	text, err := os.ReadFile("/proc/slabinfo")
	if err != nil {
		b.Skip(err)
	}
	for line := range strings.Lines(string(text)) {
		var name string
		var used, all, size float64
		if _, _ = fmt.Sscan(line, &name, &used, &all, &size); strings.HasPrefix(name, "kmalloc") {
			megabytes += used * size / 1e6
		}
	}
	return megabytes
}

// BenchmarkManyShares has 500 each way, with three prefixes each. Times are the processor's, and medians of five routers.
func BenchmarkManyShares(b *testing.B) {
	figures := map[string][]float64{}
	for round := range 5 {
		s := newSite(b)
		measure := func(name string, ceiling Rate, audit bool) {
			shaping := s.gateway(1e9, manyShares(500, ceiling)...)
			s.must(s.router.Do(func() error {
				began := threadTime()
				err := s.driver.ApplyShaping(shaping, audit)
				figures[name+"-ms"] = append(figures[name+"-ms"], (threadTime()-began).Seconds()*1000)
				return err
			}))
		}
		before := kernelMemory(b)
		measure("install", 1e6, false)
		if round == 0 { // later ones use what it freed
			figures["kernel-MB"] = []float64{kernelMemory(b) - before}
		}
		measure("same", 1e6, false)
		measure("nudge", 1.02e6, false)
		measure("double", 2e6, false)
		measure("audit", 2e6, true)
		s.apply(Shaping{}) // each new class has the kernel walk those of the whole machine
	}
	b.ReportMetric(0, "ns/op")
	for name, values := range figures {
		b.ReportMetric(median(values), name)
	}
}

// BenchmarkOneStream says how much of its share a TCP stream uses, with a round trip of 40 ms.
func BenchmarkOneStream(b *testing.B) {
	for _, from := range []netip.Addr{server4, address("192.168.2.1")} {
		for _, rate := range []Rate{30e3, 200e3, 10e6, 100e6} {
			for _, control := range []string{"reno", "cubic"} {
				b.Run(fmt.Sprintf("from %s/%d kbit/%s", from, rate/1000, control), func(b *testing.B) {
					s := newSiteWith(b, tunnel(20*time.Millisecond))
					s.apply(s.gateway(0, shareOf(1, 1, rate)))
					stream := s.download(from, home(1), control)
					sent := func(span time.Duration) float64 {
						_ = stream.SetReadDeadline(time.Now().Add(span))
						got, _ := io.Copy(io.Discard, stream)
						const payload, packet = 1448, 1500
						return float64(got) * packet / payload / float64(rate.bytesIn(span))
					}
					sent(5 * time.Second)
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(100*sent(max(15*time.Second, rate.timeFor(300_000))), "%used")
				})
			}
		}
	}
}

// download returns the receiving end of an endless stream.
func (s *site) download(from, to netip.Addr, control string) net.Conn {
	var listener net.Listener
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, control) })
		return err
	}}
	config.SetMultipathTCP(false)
	s.must(s.hostOf(from).Do(func() (err error) {
		listener, err = config.Listen(s.t.Context(), "tcp", netip.AddrPortFrom(from, 0).String())
		return err
	}))
	defer listener.Close()
	var receiver net.Conn
	s.must(s.homes.Do(func() (err error) {
		receiver, err = (&net.Dialer{LocalAddr: &net.TCPAddr{IP: to.AsSlice()}}).Dial("tcp", listener.Addr().String())
		return err
	}))
	sender, err := listener.Accept()
	s.must(err)
	s.t.Cleanup(func() { _, _ = sender.Close(), receiver.Close() })
	go func() {
		for block := make([]byte, 1<<20); ; {
			if _, err := sender.Write(block); err != nil {
				return
			}
		}
	}()
	return receiver
}
