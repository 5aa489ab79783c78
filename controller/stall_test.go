package controller_test

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/engine"
	"github.com/copse-mesh/copse/controller/internal/httpapi"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// stallable is a store and a log whose writes wait while it is locked.
type stallable struct {
	*store.Store
	sync.RWMutex
}

func (s *stallable) wait() {
	s.RLock()
	defer s.RUnlock()
}

func (s *stallable) Write(changes store.State) error {
	s.wait()
	return s.Store.Write(changes)
}

// stalledClient takes a response's first bytes only once the test is over.
type stalledClient struct {
	http.ResponseWriter
	ctx     context.Context
	stalled func()
}

func (c stalledClient) Write([]byte) (int, error) {
	c.stalled()
	<-c.ctx.Done()
	return 0, c.ctx.Err()
}

type stalledLog struct{ disk *stallable }

func (l stalledLog) Write(line []byte) (int, error) {
	l.disk.wait()
	return len(line), nil
}

// runStallable puts a controller together from its parts, around a disk that can stall.
func (s *site) runStallable() (*stallable, http.Handler) {
	settings, err := configs.Load(s.path("copse.yaml"), nil)
	s.must(err)
	key, err := wire.ReadKey(settings.KeyFile)
	s.must(err)
	file, stored, err := store.Open(settings.Store)
	s.must(err)
	disk := &stallable{Store: file}
	e, err := engine.New(settings, s.token, key, disk, stored, slog.New(slog.NewTextHandler(stalledLog{disk}, nil)))
	s.must(err)
	port, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	routes := httpapi.New(e, nil, httpapi.Secrets{Admin: s.secret})
	web := httptest.NewServer(routes)
	s.addresses.Store(&addresses{port.Addr().String(), web.Listener.Addr().String()})
	var running sync.WaitGroup
	running.Go(func() { (&agents.Server{MeshKey: s.token.MeshKey, Key: key, Handler: e}).Serve(s.Context(), port) })
	running.Go(func() { _ = e.Run(s.Context()) })
	s.Cleanup(func() {
		web.Close()
		running.Wait()
		s.must(file.Close())
	})
	return disk, routes
}

// cutAndAwaitRepair takes away a router's link to its parent.
func (s *site) cutAndAwaitRepair(a *simulated) {
	s.Helper()
	before, _, _ := a.latest()
	a.drop(before.Forest.Parent)
	s.await("a repair", func() bool { after, _, _ := a.latest(); return after.Forest.Parent != before.Forest.Parent })
}

func TestAStalledDiskHoldsUpOnlyOrders(t *testing.T) {
	t.Parallel()
	s, f := newSite(t, quickSearch), newFleet(meshgen.Grid(3, 0, 8))
	disk, _ := s.runStallable()
	f.start(t, s, quickRetry)
	s.awaitSettled(9)

	disk.Lock()
	mend := sync.OnceFunc(disk.Unlock)
	defer mend()
	answered := make(chan error, 1)
	go func() { answered <- s.order(api.Drain, "n2") }()
	s.awaitHealth(http.StatusServiceUnavailable)
	s.cutAndAwaitRepair(f.named["n4"])
	s.awaitProblem("stopped answering")
	if _, metrics := s.request(http.MethodGet, "/metrics", ""); !strings.Contains(metrics, "copse_store_writable 0") {
		t.Errorf("the metrics are %.200q", metrics)
	}
	if n, _ := s.status().Node("n2"); n.Drained || len(answered) > 0 {
		t.Error("the order took effect, or was answered, before it was stored")
	}

	mend()
	s.must(<-answered)
	if n, _ := s.status().Node("n2"); !n.Drained {
		t.Error("the order was answered, and has not taken effect")
	}
	s.awaitHealth(http.StatusOK)
}

func TestAStalledReaderHoldsUpNobody(t *testing.T) {
	t.Parallel()
	s, f := newSite(t, quickSearch), newFleet(meshgen.Grid(3, 0, 8))
	_, routes := s.runStallable()
	f.start(t, s, quickRetry)
	s.awaitSettled(9)
	requests := [][3]string{
		{"GET", "/scene"}, {"GET", "/metrics"}, {"GET", "/api/v1/status"}, {"GET", "/api/v1/links?node=n4"}, {"GET", "/api/v1/backup"},
		{"POST", "/api/v1/solve?time=10ms", "a,b,1\n"}, {"POST", "/api/v1/preview/drain", `{"node": "n4"}`}, {"POST", "/api/v1/node/unpin", `{"node": "n4"}`},
	}
	var clients sync.WaitGroup
	t.Cleanup(clients.Wait)
	for _, request := range append(requests, [3]string{"GET", "/api/v1/events/stream?after=0"}) {
		r := httptest.NewRequestWithContext(t.Context(), request[0], request[1], strings.NewReader(request[2]))
		r.Header.Set("Authorization", "Bearer "+s.secret)
		stalled := make(chan struct{})
		clients.Go(func() {
			routes.ServeHTTP(stalledClient{httptest.NewRecorder(), t.Context(), sync.OnceFunc(func() { close(stalled) })}, r)
		})
		<-stalled
	}
	s.cutAndAwaitRepair(f.named["n4"])
	for _, request := range requests {
		if code, answer := s.request(request[0], request[1], request[2], "Authorization", "Bearer "+s.secret); code != http.StatusOK {
			t.Errorf("%s gave %d: %s", request[1], code, answer)
		}
	}
}
