package controller_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller"
	"github.com/copse-mesh/copse/internal/etcdtest"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// BenchmarkTakeoverOfFiveThousandAgents kills the active one of two controllers that share an etcd of three members.
func BenchmarkTakeoverOfFiveThousandAgents(b *testing.B) {
	const size, window = 5000, 20 * time.Second
	for b.Loop() {
		members := etcdtest.Start(b, 3, "http")
		s := newSite(b, fmt.Sprintf("etcd: [%s]\n", strings.Join(members, ", ")))
		standby := &site{TB: b, dir: b.TempDir(), token: s.token, secret: s.secret}
		s.must(os.CopyFS(standby.dir, os.DirFS(s.dir)))
		_, kill := s.spawn()
		s.await("an election", s.serves)
		standby.spawn()
		f := newFleet(meshgen.Geometric{Nodes: size, Degree: 10, Gateways: 50, ETX: true, Seed: 1}.Connected())
		f.start(b, s, time.Second)
		s.awaitSettled(size)

		measure := func(name string, eachSecond func()) {
			puts, bytes := etcdCounts(s, members)
			began := time.Now()
			for time.Since(began) < window {
				eachSecond()
				time.Sleep(time.Second)
			}
			laterPuts, laterBytes := etcdCounts(s, members)
			b.ReportMetric((laterPuts-puts)/time.Since(began).Seconds(), "puts/s-"+name)
			b.ReportMetric((laterBytes-bytes)/1e3/time.Since(began).Seconds(), "kB/s-"+name)
		}
		random := rand.New(rand.NewPCG(1, 1))
		measure("busy", func() { timeRepair(s, f, f.pickVictim(random), cutLink) })
		s.awaitSettled(size)
		measure("quiet", func() {})

		before := s.awaitSettled(size).Plan.Number
		kill()
		began := time.Now()
		s.addresses.Store(standby.addresses.Load())
		s.await("the takeover", s.serves)
		b.ReportMetric(time.Since(began).Seconds(), "s-serving")
		for _, a := range f.agents {
			s.await("each agent's plan", func() bool { _, at, _ := a.latest(); return at.After(began) })
		}
		b.ReportMetric(time.Since(began).Seconds(), "s-all-back")
		b.ReportMetric(float64(s.awaitSettled(size).Plan.Number-before), "plans-after")
	}
}

func (s *site) serves() bool {
	_, err := s.client().History(s.Context(), 1)
	return err == nil
}

// etcdCounts returns the keys put so far, which every member counts, and the bytes that clients have sent to any.
func etcdCounts(s *site, members []string) (puts, bytes float64) {
	for _, url := range members {
		request, err := http.NewRequestWithContext(s.Context(), http.MethodGet, url+"/metrics", nil)
		s.must(err)
		response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
		s.must(err)
		text, err := io.ReadAll(response.Body)
		s.must(err)
		s.must(response.Body.Close())
		metric := func(name string) (value float64) {
			_, rest, _ := strings.Cut(string(text), "\n"+name+" ")
			_, err := fmt.Sscan(rest, &value)
			s.must(err)
			return value
		}
		puts, bytes = max(puts, metric("etcd_mvcc_put_total")), bytes+metric("etcd_network_client_grpc_received_bytes_total")
	}
	return puts, bytes
}

// The log is the one thing on its disk that a test can stall.
func TestAStandbyThatIsStuckSaysSo(t *testing.T) {
	t.Parallel()
	s := newSite(t, fmt.Sprintf("etcd: [%s]\n", etcdtest.Start(t, 1, "http", "--heartbeat-interval=20", "--election-timeout=100")[0]))
	settings, err := configs.Load(s.path("copse.yaml"), nil)
	s.must(err)
	disk := &stallable{}
	c, err := controller.New(settings, slog.New(slog.NewTextHandler(stalledLog{disk}, nil)))
	s.must(err)
	disk.Lock()
	mend := sync.OnceFunc(disk.Unlock)
	defer mend()
	s.serve(c)
	s.await("the stall to show", func() bool {
		code, answer := s.request(http.MethodGet, "/healthz", "")
		return code == http.StatusServiceUnavailable && strings.Contains(answer, "stopped answering")
	})
	mend()
	s.await("the takeover", s.serves)
}

func TestAControllerWithAStalledDiskGivesWayAndStops(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	s.useEtcd(etcdtest.Start(t, 1, "http", quickEtcd...)[0], "stall")
	other := s.twin()
	settings, err := configs.Load(s.path("copse.yaml"), nil)
	s.must(err)
	disk := &stallable{}
	c, err := controller.New(settings, slog.New(slog.NewTextHandler(stalledLog{disk}, nil)))
	s.must(err)
	s.addresses.Store(&addresses{c.AgentAddress().String(), c.HTTPAddress().String()})
	disk.Lock()
	defer disk.Unlock()
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() { ended <- c.Run(ctx) }()
	s.await("the stall to show", func() bool {
		_, answer := s.request(http.MethodGet, "/healthz", "")
		return strings.Contains(answer, "stopped answering")
	})
	other.lead()
	stop()
	if err := <-ended; !strings.Contains(fmt.Sprint(err), "stopped answering") {
		t.Errorf("the stop gave %v", err)
	}
}
