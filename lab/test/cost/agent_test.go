//go:build linux

package cost

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/driver"
	"github.com/copse-mesh/copse/internal/sandbox"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/lab/internal/labtest"
	"github.com/copse-mesh/copse/lab/internal/testbed"
)

// BenchmarkChurn gives an agent's share of a core while another program makes ten changes a second.
func BenchmarkChurn(b *testing.B) {
	const (
		gap, span = 100 * time.Millisecond, 15 * time.Second
		blocklist = 2000
	)
	churns := map[string]func(c *chain, router *sandbox.Namespace, n int){
		"nothing": func(*chain, *sandbox.Namespace, int) {},
		"routes": func(c *chain, router *sandbox.Namespace, n int) {
			c.ip(router, fmt.Sprintf("route %s 172.30.%d.0/24 dev lan", []string{"add", "delete"}[n%2], n/2%256))
		},
		"set": func(c *chain, router *sandbox.Namespace, n int) {
			c.nft(router, fmt.Sprintf("add element inet fw blocked { 172.31.%d.%d }", n/256, n%256))
		},
	}
	for _, mode := range []wire.Mode{wire.ModeRoute, wire.ModeBridge} {
		for _, name := range slices.Sorted(maps.Keys(churns)) {
			b.Run(string(mode)+"/"+name, func(b *testing.B) {
				c := newChain(b, mode)
				router, blocked := c.routers[0], make([]string, blocklist)
				for i := range blocked {
					blocked[i] = fmt.Sprintf("172.29.%d.%d", i/256, i%256)
				}
				c.nft(router, "add set inet fw blocked { type ipv4_addr; elements = { "+strings.Join(blocked, ", ")+" }; }\ninsert rule inet fw f ip saddr @blocked drop")
				pid := c.withAgents().agents[0].Process.Pid
				began, before := time.Now(), labtest.ProcessorTime(b, pid)
				for n := 0; time.Since(began) < span; n++ {
					churns[name](c, router, n)
					time.Sleep(time.Until(began.Add(time.Duration(n+1) * gap)))
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(100*(labtest.ProcessorTime(b, pid)-before).Seconds()/time.Since(began).Seconds(), "%core")
				b.ReportMetric(labtest.MemoryMB(b, pid, "VmHWM"), "peak-MB")
			})
		}
	}
}

func TestForgettingManyFlowsTakesLittleMemory(t *testing.T) {
	const flows, mostMB = 20000, 12
	c := newChain(t, wire.ModeRoute).withAgents()
	first, socket := c.routers[0], c.sender()
	connections := func() (count int) {
		c.must(first.Do(func() error {
			table, err := driver.OpenConnections()
			if err != nil {
				return err
			}
			defer table.Close()
			return table.Sweep(func(driver.Connection) bool { count++; return false })
		}))
		return count
	}
	c.must(first.Sysctl("net/netfilter/nf_conntrack_udp_timeout", "600")) // so that only the agent can end them
	for i := range flows {
		c.must(unix.Sendto(socket, nil, 0, &unix.SockaddrInet4{Addr: farHost.Addr().As4(), Port: 1024 + i}))
	}
	if count := connections(); count < flows {
		t.Fatalf("the router tracks only %d flows", count)
	}
	c.ip(c.routers[2], "link set wan down")
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	c.must(testbed.Await(ctx, func() error {
		if count := connections(); count > flows/100 {
			return fmt.Errorf("%d flows remain", count)
		}
		return nil
	}))
	peak := labtest.MemoryMB(t, c.agents[0].Process.Pid, "VmHWM")
	if t.Logf("the agent's peak is %.1f MB", peak); peak > mostMB {
		t.Errorf("want at most %d MB", mostMB)
	}
}
