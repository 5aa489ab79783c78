package controller_test

import (
	"bytes"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology/meshgen"
)

const (
	quickSearch = "search_time: 100ms\n"
	quickRetry  = 50 * time.Millisecond
)

// smallMesh runs a controller for nine agents, in a grid with the gateways n0 and n8.
func smallMesh(t *testing.T) (s *site, f *fleet, stop func()) {
	t.Parallel()
	s, f = newSite(t, quickSearch), newFleet(meshgen.Grid(3, 0, 8))
	stop = s.run()
	f.start(t, s, quickRetry)
	s.awaitSettled(9)
	return s, f, stop
}

func TestFailureIsRepairedAndStreamed(t *testing.T) {
	s, f, _ := smallMesh(t)
	centre := f.named["n4"]
	before, _, _ := centre.latest()
	last, err := s.client().Events(t.Context(), 1)
	s.must(err)
	centre.drop(before.Forest.Parent)

	var kinds []api.EventKind
	enough := errors.New("enough")
	err = s.client().Follow(t.Context(), api.EventQuery{}, last[0].Number, func(e api.Event) error {
		if kinds = append(kinds, e.Kind); e.Kind == api.EventPlan && strings.Contains(e.Text, "n4") {
			return enough
		}
		return nil
	})
	if want := []api.EventKind{api.EventLink, api.EventPlan}; !errors.Is(err, enough) || !cmp.Equal(kinds, want) {
		t.Errorf("streamed %v, then %v; want %v", kinds, err, want)
	}
	status := s.awaitSettled(9)
	if after, _, _ := centre.latest(); after.Forest.Parent == before.Forest.Parent || after.Forest.Root == 0 {
		t.Errorf("the share went from %+v to %+v", before, after)
	}
	history, err := s.client().History(t.Context(), 100)
	if s.must(err); history[0].Reason != "first plan" || history[len(history)-1] != status.Plan {
		t.Errorf("history %v does not lead to %v", history, status.Plan)
	}
}

func TestBackupRestoresPlanAndChoices(t *testing.T) {
	s, f, stop := smallMesh(t)
	s.must(s.order(api.Revoke, "n2"))
	s.must(s.order(api.Drain, "n6"))
	s.awaitSettled(8)
	before, err := s.client().Plan(t.Context())
	s.must(err)
	var backup bytes.Buffer
	s.must(s.client().Backup(t.Context(), &backup))
	stop()
	s.must(os.WriteFile(s.path("copse.db"), backup.Bytes(), 0o600))

	s.run()
	drained, _ := s.awaitSettled(8).Node("n6")
	after, err := s.client().Plan(t.Context())
	if diff := cmp.Diff(before, after); err != nil || diff != "" || !drained.Drained {
		t.Errorf("error %v, drained %v, differences %s", err, drained.Drained, diff)
	}
	s.await("the refusal", func() bool {
		_, _, refusal := f.named["n2"].latest()
		return strings.Contains(refusal, "revoked")
	})
}

func TestEmptyStoreStartsAnotherSeries(t *testing.T) {
	s, f, stop := smallMesh(t)
	before, _, _ := f.named["n4"].latest()
	stop()
	s.must(os.Truncate(s.path("copse.db"), 0))
	s.run()
	s.awaitSettled(9)
	if after, _, _ := f.named["n4"].latest(); after.ID.Series == before.ID.Series || after.Forest.Root != before.Forest.Root {
		t.Errorf("the share went from %+v to %+v", before, after)
	}
}

func TestWrongTokenAndBadReportsChangeNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	s.run()
	dial := func(token wire.Token) (*wire.Channel, error) {
		conn, err := net.Dial("tcp", s.addresses.Load().agents)
		s.must(err)
		t.Cleanup(func() { conn.Close() })
		return wire.Initiate(conn, token, wire.NewPrivateKey())
	}
	other := s.token
	other.MeshKey = wire.NewMeshKey()
	if _, err := dial(other); !errors.Is(err, wire.ErrWrongToken) {
		t.Errorf("got %v", err)
	}
	s.awaitProblem("different token")

	for _, first := range []wire.Message{{}, {Report: &wire.Report{Name: "a", Links: []wire.Link{{Interface: "mesh0", Cost: -1}}}}} {
		channel, err := dial(s.token)
		s.must(err)
		s.must(channel.Send(first))
		if m, err := channel.Receive(); err == nil {
			t.Errorf("%+v was answered with %+v", first, m)
		}
	}
	if nodes := s.status().Nodes; len(nodes) > 0 {
		t.Errorf("enrolled %v", nodes)
	}
}

func TestStartUpFaultsAreNamed(t *testing.T) {
	t.Parallel()
	running := newSite(t, "")
	running.run()
	for want, spoil := range map[string]func(*site) error{
		"another controller": func(s *site) error { return os.Symlink(running.path("copse.db"), s.path("copse.db")) },
		"is damaged":         func(s *site) error { return os.WriteFile(s.path("copse.db"), []byte("notes"), 0o600) },
		"different runs":     func(s *site) error { return os.WriteFile(s.path("token"), []byte(running.token.Encode()), 0o600) },
		"the routers' token": func(s *site) error { return os.WriteFile(s.path("admin-secret"), []byte(s.token.Encode()), 0o600) },
		"16 or more":         func(s *site) error { return os.Truncate(s.path("admin-secret"), 0) },
		"the setting listen": func(s *site) error {
			return os.WriteFile(s.path("copse.yaml"), []byte("listen: "+running.addresses.Load().agents), 0o600)
		},
	} {
		s := newSite(t, "")
		s.must(spoil(s))
		if _, err := open(s.path("copse.yaml")); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
