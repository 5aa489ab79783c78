package controller_test

import (
	"errors"
	"net/http"
	"os"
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

func TestAFailedOrderShowsThatTheDiskIsFull(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	pid, _ := s.spawn()
	makeRoom := s.fillDisk(pid)
	const unknown = "00000000000000aa"
	if s.order(api.Revoke, unknown) == nil {
		t.Fatal("the order succeeded")
	}
	if code, _ := s.request(http.MethodGet, "/healthz", ""); code != http.StatusServiceUnavailable || len(s.status().Problems) != 1 {
		t.Errorf("/healthz gave %d, and the status %v", code, s.status().Problems)
	}
	makeRoom()
	s.awaitHealth(http.StatusOK)
	if status := s.status(); len(status.Problems)+len(status.Nodes) > 0 {
		t.Errorf("the status has %v and %v", status.Problems, status.Nodes)
	}
	s.must(s.order(api.Revoke, unknown))
}

func TestOrdersOutlastTheLossOfTheFile(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	_, kill := s.spawn()
	s.must(s.order(api.Revoke, "00000000000000aa"))
	s.must(os.WriteFile(s.path("copse.db"), []byte("something else"), 0o600))
	s.awaitHealth(http.StatusServiceUnavailable)
	if err := s.order(api.Revoke, "00000000000000bb"); err == nil || !strings.Contains(err.Error(), "another file has taken its place") {
		t.Errorf("with the file replaced, an order gave %v", err)
	}
	s.must(os.Remove(s.path("copse.db")))
	s.must(s.order(api.Approve, "00000000000000cc"))
	s.awaitProblem("has been written again")
	s.awaitHealth(http.StatusOK)
	kill()
	s.must(os.Remove(s.path("copse.db.keys")))
	s.spawn()
	if nodes := s.status().Nodes; len(nodes) != 2 || !nodes[0].Revoked || nodes[1].Name != "00000000000000cc" {
		t.Errorf("after a restart: %+v", nodes)
	}
}

// fillDisk limits the size of a process's files. That fails writes as a full disk does, and needs no privilege.
func (s *site) fillDisk(pid int) (makeRoom func()) {
	var roomy unix.Rlimit
	s.must(unix.Prlimit(pid, unix.RLIMIT_FSIZE, nil, &roomy))
	s.must(unix.Prlimit(pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 1, Max: roomy.Max}, nil))
	return func() { s.must(unix.Prlimit(pid, unix.RLIMIT_FSIZE, &roomy, nil)) }
}

func TestPlanningOutlivesAFullDisk(t *testing.T) {
	t.Parallel()
	s, f := newSite(t, quickSearch), newFleet(meshgen.Grid(3, 0))
	pid, kill := s.spawn()
	makeRoom := s.fillDisk(pid)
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

	makeRoom()
	s.await("the store to recover", func() bool { return len(s.status().Problems) == 0 })
	kill()
	s.spawn()
	if status := s.status(); status.Plan != planned || len(status.Nodes) != 9 || slices.ContainsFunc(status.Nodes, func(n api.Node) bool { return n.Drained }) {
		t.Errorf("after a restart, plan %+v with %d nodes; want %+v with 9, none drained", status.Plan, len(status.Nodes), planned)
	}
}
