package controller_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/etcdtest"
	"github.com/copse-mesh/copse/topology/meshgen"
)

var quickEtcd = []string{"--heartbeat-interval=20", "--election-timeout=100"}

// twin returns another host with the same settings and keys. Call it before the first has a store.
func (s *site) twin() *site {
	other := &site{TB: s.TB, dir: s.TempDir(), token: s.token, secret: s.secret}
	s.must(os.CopyFS(other.dir, os.DirFS(s.dir)))
	return other
}

// useEtcd gives the host a prefix in etcd. A new one is as good as an etcd that was built again.
func (s *site) useEtcd(url, prefix string) {
	text := fmt.Sprintf("listen: 127.0.0.1:0\nhttp: 127.0.0.1:0\netcd: [%s]\netcd_prefix: /%s/%s/\n%s", url, s.Name(), prefix, quickSearch)
	s.must(os.WriteFile(s.path("copse.yaml"), []byte(text), 0o600))
}

// lead starts a controller, and waits until it is the active one.
func (s *site) lead() (stop func()) {
	s.Helper()
	stop = s.run()
	s.await("the election", s.serves)
	return stop
}

func (s *site) backup() []byte {
	var file bytes.Buffer
	s.must(s.client().Backup(s.Context(), &file))
	return file.Bytes()
}

func (s *site) expectDrained(want string) {
	s.Helper()
	got := ""
	for _, n := range s.status().Nodes {
		if n.Drained {
			got += n.Name
		}
	}
	if got != want {
		s.Fatalf("%q is drained, want %q", got, want)
	}
}

// kept returns the only copy of a kind beside the store.
func (s *site) kept(kind string) string {
	s.Helper()
	names, _ := filepath.Glob(s.path("copse.db." + kind + "-*"))
	if len(names) != 1 {
		s.Fatalf("the copies of the kind %s are %v", kind, names)
	}
	return names[0]
}

// enrol leaves four routers in the store of a running controller.
func (s *site) enrol() {
	newFleet(meshgen.Grid(2, 0)).start(s.TB, s, quickRetry)
	s.awaitSettled(4)
}

func TestALoneControllerRestoresABackupAndKeepsItsStore(t *testing.T) {
	t.Parallel()
	s := newSite(t, quickSearch)
	stop := s.run()
	s.enrol()
	backup := s.backup()
	s.must(s.order(api.Drain, "n2"))
	s.must(os.WriteFile(s.path("copse.db.restore"), backup, 0o600))
	if _, err := open(s.path("copse.yaml")); !strings.Contains(fmt.Sprint(err), "another controller is using it") {
		t.Errorf("a restore under a running controller gave %v", err)
	}
	stop()

	s.must(os.WriteFile(s.path("copse.db.restore"), backup[:len(backup)/2], 0o600))
	if _, err := open(s.path("copse.yaml")); !strings.Contains(fmt.Sprint(err), "cannot restore") {
		t.Errorf("half a backup gave %v", err)
	}
	s.must(os.WriteFile(s.path("copse.db.restore"), backup, 0o600))
	stop = s.run()
	s.expectDrained("")
	s.awaitProblem(s.kept("replaced"))
	s.must(s.order(api.Drain, "n3"))
	stop()
	stop = s.run()
	s.expectDrained("n3")
	stop()

	s.must(os.Rename(s.kept("replaced"), s.path("copse.db.restore")))
	s.must(os.WriteFile(s.path("copse.db"), []byte("damaged"), 0o600))
	s.run()
	s.expectDrained("n2")
	if old, _ := os.ReadFile(s.kept("replaced")); string(old) != "damaged" {
		t.Errorf("kept %.20q", old)
	}
}

func TestStoresThatDisagreeWithEtcd(t *testing.T) {
	t.Parallel()
	url := etcdtest.Start(t, 1, "http", quickEtcd...)[0]
	// Each case begins with both controllers stopped. The first has drained n2 since the backup, and the second knows nothing of that.
	for name, test := range map[string]func(first, second *site, backup []byte){
		"a stale standby fills a new etcd": func(first, second *site, _ []byte) {
			first.useEtcd(url, "rebuilt")
			second.useEtcd(url, "rebuilt")
			second.lead()
			stop := first.lead()
			first.expectDrained("n2")
			first.awaitProblem(first.kept("from-etcd"))
			stop()
			second.await("the takeover", second.serves)
			second.expectDrained("n2")
		},
		"it also takes an order": func(first, second *site, _ []byte) {
			first.useEtcd(url, "rebuilt")
			second.useEtcd(url, "rebuilt")
			second.lead()
			second.must(second.order(api.Drain, "n3"))
			stop := first.run()
			second.awaitProblem("not in force (n2 is drained")
			second.expectDrained("n3")
			stop()
			first.must(os.Rename(first.kept("before-etcd"), first.path("copse.db.restore")))
			first.lead()
			first.expectDrained("n2")
			first.awaitProblem("not in force (n3 is drained")
		},
		"a backup is put in the store's place": func(first, _ *site, backup []byte) {
			first.must(os.WriteFile(first.path("copse.db"), backup, 0o600))
			first.lead()
			first.expectDrained("n2")
			first.awaitProblem("is not restored")
			first.awaitProblem(first.kept("before-etcd"))
		},
		"a backup fills a new etcd, and the later store does not undo that": func(first, second *site, backup []byte) {
			first.useEtcd(url, "rebuilt")
			second.useEtcd(url, "rebuilt")
			second.must(os.WriteFile(second.path("copse.db"), backup, 0o600))
			second.lead()
			first.run()
			second.awaitProblem("not in force (n2 is drained")
			second.expectDrained("")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			first := newSite(t, "")
			first.useEtcd(url, "original")
			second := first.twin()
			stop := first.lead()
			first.enrol()
			backup := first.backup()
			stop()
			second.lead()()
			stop = first.lead()
			first.must(first.order(api.Drain, "n2"))
			stop()
			test(first, second, backup)
		})
	}
}
