package controller_test

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

// Several clients keep the store writing, so that each kill falls amid a commit.
func TestKillLosesNothingThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	var mu sync.Mutex
	var acknowledged []string
	for round := range 6 {
		_, kill := s.spawn()
		status := s.status()
		for _, id := range acknowledged {
			if n, _ := status.Node(id); !n.Revoked {
				t.Fatalf("round %d: the order for %s was lost", round, id)
			}
		}
		goal := len(acknowledged) + 10
		var clients sync.WaitGroup
		for range 4 {
			clients.Go(func() {
				for id := wire.NewPrivateKey().Public().ID().String(); s.order(api.Revoke, id) == nil; id = wire.NewPrivateKey().Public().ID().String() {
					mu.Lock()
					acknowledged = append(acknowledged, id)
					mu.Unlock()
				}
			})
		}
		s.await("some orders", func() bool {
			mu.Lock()
			defer mu.Unlock()
			return len(acknowledged) >= goal
		})
		kill()
		clients.Wait()
	}
}

// A limit on file size fails writes as a full disk does, and needs no privilege.
func TestPlanningOutlivesAFullDisk(t *testing.T) {
	t.Parallel()
	s, f := newSite(t, quickSearch), newFleet(meshgen.Grid(3, 0))
	pid, kill := s.spawn()
	var roomy unix.Rlimit
	s.must(unix.Prlimit(pid, unix.RLIMIT_FSIZE, nil, &roomy))
	s.must(unix.Prlimit(pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 1, Max: roomy.Max}, nil))
	f.start(t, s, quickRetry)
	planned := s.awaitSettled(9).Plan
	s.awaitProblem("cannot write the store")
	refusal, _ := errors.AsType[*api.Error](s.order(api.Drain, "n4"))
	if refusal == nil || refusal.Code != http.StatusInsufficientStorage || !strings.Contains(refusal.Text, "nothing was changed") {
		t.Errorf("an order got %v", refusal)
	}
	if code, _ := s.request(http.MethodGet, "/healthz", ""); code != http.StatusServiceUnavailable {
		t.Errorf("/healthz gave %d", code)
	}

	s.must(unix.Prlimit(pid, unix.RLIMIT_FSIZE, &roomy, nil))
	s.await("the store to recover", func() bool { return len(s.status().Problems) == 0 })
	kill()
	s.spawn()
	if status := s.status(); status.Plan != planned || len(status.Nodes) != 9 || slices.ContainsFunc(status.Nodes, func(n api.Node) bool { return n.Drained }) {
		t.Errorf("after a restart, plan %+v with %d nodes; want %+v with 9, none drained", status.Plan, len(status.Nodes), planned)
	}
}
