package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/etcdtest"
	"github.com/copse-mesh/copse/internal/sandbox/sandboxtest"
	"github.com/copse-mesh/copse/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(sandboxtest.Main(m)) }

var (
	sharedKey  = wire.PrivateKey{1}
	quickStart = []string{"--heartbeat-interval=20", "--election-timeout=100"}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// peer is a controller's part in the cluster.
type peer struct {
	*Replica
	t     *testing.T
	path  string
	ended chan error
	leave func()
	unfit atomic.Bool
}

func join(t *testing.T, settings configs.Etcd, key wire.PrivateKey, own ...store.State) *peer {
	p := &peer{t: t, path: filepath.Join(t.TempDir(), "copse.db"), ended: make(chan error, 1)}
	file, _, err := store.Open(p.path)
	must(t, err)
	t.Cleanup(func() { file.Close() })
	for _, changes := range own {
		must(t, file.Write(changes))
	}
	member, err := NewMember(settings, key, Candidate{Host: "secret-host"})
	must(t, err)
	p.Replica = NewReplica(member, file, slog.New(slog.DiscardHandler))
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { p.ended <- member.Run(ctx, func() bool { return !p.unfit.Load() }) })
	p.leave = func() { cancel(); running.Wait() }
	t.Cleanup(p.leave)
	return p
}

func (p *peer) await(what string, met func(Standing) bool) Standing {
	p.t.Helper()
	for began := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if now := p.member.Standing(); met(now) {
			return now
		} else if time.Since(began) > time.Minute {
			p.t.Fatalf("still waiting for %s, with %+v", what, now)
		}
	}
}

func (p *peer) standBy() *peer {
	p.t.Helper()
	p.await("a rival", func(s Standing) bool { return s.Rival != nil })
	must(p.t, p.Follow(p.t.Context()))
	return p
}

func (p *peer) take() (*Writer, store.State) {
	p.t.Helper()
	w, state, err := p.Take(p.t.Context(), p.await("the election", Standing.Elected).LeaderKey)
	must(p.t, err)
	return w, state
}

// held returns what a restart would find in the peer's file.
func (p *peer) held() store.State {
	copied, err := p.file.Copy()
	must(p.t, err)
	file, state, err := store.Open(writeFile(p.t, copied))
	must(p.t, err)
	must(p.t, file.Close())
	return state
}

func routers(series uint32, names ...string) store.State {
	state := store.State{Meta: store.Meta{Series: series}}
	for _, name := range names {
		state.Nodes = append(state.Nodes, store.Node{ID: wire.NodeID(name[0]), Report: wire.Report{Name: name}})
	}
	return state
}

func names(state store.State) (all string) {
	for _, n := range state.Nodes {
		all += n.Report.Name
	}
	return all
}

// TestSharing gives each case a prefix of its own in one etcd.
func TestSharing(t *testing.T) {
	t.Parallel()
	urls := etcdtest.Start(t, 1, "http", quickStart...)
	config, err := credentials(configs.Etcd{})
	must(t, err)
	config.Endpoints = urls
	etcd, err := clientv3.New(config)
	must(t, err)
	t.Cleanup(func() { etcd.Close() })
	for name, test := range map[string]func(*testing.T, configs.Etcd, *clientv3.Client){
		"large writes arrive whole and sealed":           largeWrites,
		"a release's store opens whole, and takes more":  releasedStore,
		"a deposed writer is refused":                    deposedWriter,
		"an unconfirmed write is undone":                 unconfirmedWrite,
		"a wiped etcd is filled again":                   wipedEtcd,
		"a copy that is lost is named, and made again":   lostCopy,
		"a store that comes second is set aside":         secondStore,
		"an unfit controller leads only when alone":      unfitLeader,
		"a snapshot of etcd loses no order":              oldSnapshot,
		"etcd's own recipe shares the queue":             releasedRival,
		"another key neither stands nor changes a thing": anotherKey,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, configs.Etcd{URLs: urls, Prefix: "/" + name + "/"}, etcd)
		})
	}
}

func largeWrites(t *testing.T, settings configs.Etcd, etcd *clientv3.Client) {
	// More records than a transaction takes, and more bytes than a request, even when compressed.
	large := store.State{Meta: store.Meta{Series: 7}}
	for i := range 300 {
		var noise strings.Builder
		for range 400 {
			noise.WriteString(rand.Text())
		}
		large.Nodes = append(large.Nodes, store.Node{ID: wire.NodeID(1000 + i), Report: wire.Report{Name: "secret-name", Problems: []string{noise.String()}}})
	}
	first := join(t, settings, sharedKey, routers(7, "a"))
	w, _ := first.take()
	second := join(t, settings, sharedKey).standBy()
	generations := map[uint64]bool{}
	for i, changes := range []store.State{large, routers(7, "b"), {Meta: large.Meta, Forgotten: []wire.NodeID{'a'}}, routers(7, "c")} {
		changes.Events = []api.Event{{Number: uint64(i + 1), Text: "secret-event"}}
		must(t, w.Write(changes))
		generations[first.at.Generation] = true
		second.standBy()
	}
	want := first.held()
	if len(want.Nodes) != 302 || len(want.Events) != 4 || len(generations) != 2 || !cmp.Equal(want, second.held()) {
		t.Errorf("%d nodes and %d events in %d generations; the standby has %d nodes", len(want.Nodes), len(want.Events), len(generations), len(second.held().Nodes))
	}
	stored, err := etcd.Get(t.Context(), settings.Prefix, clientv3.WithPrefix())
	must(t, err)
	for _, kv := range stored.Kvs {
		if bytes.Contains(kv.Value, []byte("secret")) || bytes.HasPrefix(kv.Value, []byte("\x1f\x8b\x08")) {
			t.Errorf("%s is not sealed", kv.Key)
		}
	}
	if want := first.at.Pieces + 3; len(stored.Kvs) != want {
		t.Errorf("etcd has %d keys, want %d: the pieces, a head and two candidates", len(stored.Kvs), want)
	}
	first.leave()
	second.leave()
	if _, got := join(t, settings, sharedKey).take(); !cmp.Equal(want, got) {
		t.Errorf("a newcomer read %d nodes", len(got.Nodes))
	}
}

func deposedWriter(t *testing.T, settings configs.Etcd, etcd *clientv3.Client) {
	first := join(t, settings, sharedKey)
	old, _ := first.take()
	must(t, old.Write(routers(7, "a")))
	second := join(t, settings, sharedKey).standBy()
	_, err := etcd.Delete(t.Context(), old.leaderKey.Load().key)
	must(t, err)
	// The successor has written nothing, so only the leader key can tell.
	if err := old.Write(routers(7, "x")); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("the write gave %v", err)
	}
	successor, state := second.take()
	must(t, successor.Write(routers(7, "b")))
	second.leave()
	leaderKey := first.await("a new leader key", func(s Standing) bool { return s.Elected() && s.LeaderKey != *old.leaderKey.Load() }).LeaderKey
	if unbroken, err := old.Resume(t.Context(), leaderKey); unbroken || err != nil {
		t.Errorf("Resume gave %v, %v", unbroken, err)
	}
	_, again := first.take()
	if err := old.Write(routers(7, "y")); err == nil || names(state) != "a" || names(again) != "ab" {
		t.Errorf("the last term's write gave %v; the store held %q and then %q", err, names(state), names(again))
	}
}

func unconfirmedWrite(t *testing.T, settings configs.Etcd, etcd *clientv3.Client) {
	first := join(t, settings, sharedKey, routers(7, "a"))
	w, _ := first.take()
	second := join(t, settings, sharedKey)
	// etcd takes a write whose answer never comes.
	packed, err := pack([]store.State{routers(7, "x")})
	must(t, err)
	_, err = first.member.extend(t.Context(), etcd, *w.leaderKey.Load(), first.at.written, first.at.head, packed)
	must(t, err)
	if got := names(second.standBy().held()); got != "ax" {
		t.Fatalf("the standby has %q", got)
	}
	if err := w.Write(routers(7, "b")); err == nil || w.Doubt() == nil {
		t.Fatal("a write was taken on top of one that the writer does not know")
	}
	must(t, w.Write(routers(7, "b")))
	if got := names(second.standBy().held()); got != "ab" || w.Doubt() != nil {
		t.Errorf("the standby has %q, and the doubt is %v", got, w.Doubt())
	}
}

func wipedEtcd(t *testing.T, settings configs.Etcd, etcd *clientv3.Client) {
	first := join(t, settings, sharedKey, routers(7, "a"))
	w, _ := first.take()
	_, err := etcd.Delete(t.Context(), settings.Prefix, clientv3.WithPrefix())
	must(t, err)
	leaderKey := first.await("a new leader key", func(s Standing) bool { return s.Elected() && s.LeaderKey != *w.leaderKey.Load() }).LeaderKey
	if unbroken, err := w.Resume(t.Context(), leaderKey); !unbroken || err != nil || w.Doubt() == nil {
		t.Fatalf("Resume gave %v, %v, and the doubt is %v", unbroken, err, w.Doubt())
	}
	must(t, w.Write(routers(7, "b")))
	if got := names(join(t, settings, sharedKey).standBy().held()); got != "ab" {
		t.Errorf("the standby has %q", got)
	}
}

func lostCopy(t *testing.T, settings configs.Etcd, _ *clientv3.Client) {
	key := wire.NewPrivateKey()
	active := join(t, settings, key)
	w, _ := active.take()
	must(t, w.Write(routers(1, "a")))
	standby := join(t, settings, key).standBy()
	for _, p := range []*peer{active, standby} {
		must(t, os.WriteFile(p.path, []byte("something else"), 0o600))
	}
	must(t, w.Write(routers(1, "b"))) // etcd has it
	if fault, following := w.Check().Fault, standby.Follow(t.Context()); fault == nil || following == nil {
		t.Errorf("with their files overwritten, the active controller says %v, and the standby %v", fault, following)
	}
	must(t, errors.Join(os.Remove(active.path), os.Remove(standby.path)))
	must(t, errors.Join(w.Check().Fault, standby.Follow(t.Context())))
	for _, p := range []*peer{active, standby} {
		if _, err := os.Stat(p.path); err != nil || names(p.held()) != "ab" {
			t.Errorf("the file gives %v, and holds %q", err, names(p.held()))
		}
	}
}

func secondStore(t *testing.T, settings configs.Etcd, _ *clientv3.Client) {
	w, _ := join(t, settings, sharedKey, routers(7, "a")).take()
	second := join(t, settings, sharedKey, routers(8, "z")).standBy()
	w.doubt.Store(new(errors.New("this forces a snapshot")))
	must(t, w.Write(routers(7, "b")))
	second.standBy()
	kept, _ := filepath.Glob(second.path + ".before-etcd-*")
	if len(kept) != 1 {
		t.Fatalf("kept %v", kept)
	}
	file, own, err := store.Open(kept[0])
	must(t, err)
	defer file.Close()
	if names(own) != "z" || names(second.held()) != "ab" {
		t.Errorf("set %q aside, and holds %q", names(own), names(second.held()))
	}
}

func anotherKey(t *testing.T, settings configs.Etcd, _ *clientv3.Client) {
	first := join(t, settings, sharedKey, routers(7, "a"))
	first.take()
	first.leave()
	if err := <-join(t, settings, wire.PrivateKey{2}).ended; !Hopeless(err) || !strings.Contains(fmt.Sprint(err), "another controller.key") {
		t.Errorf("got %v", err)
	}
	if _, state := join(t, settings, sharedKey).take(); names(state) != "a" {
		t.Errorf("the store holds %q", names(state))
	}
}

func unfitLeader(t *testing.T, settings configs.Etcd, _ *clientv3.Client) {
	first := join(t, settings, sharedKey)
	first.unfit.Store(true)
	first.take()
	second := join(t, settings, sharedKey)
	second.take()
	first.standBy()
	third := join(t, settings, sharedKey).standBy()
	second.leave()
	third.take()
	third.leave()
	first.take()
}

func oldSnapshot(t *testing.T, settings configs.Etcd, etcd *clientv3.Client) {
	first := join(t, settings, sharedKey, after(routers(7, "a"), 10, "start"))
	w, state := first.take()
	snapshot, err := etcd.Get(t.Context(), first.member.headName(), clientv3.WithRange(settings.Prefix+"m"))
	must(t, err)
	order := after(state, 20, "drain!")
	order.Events = order.Events[1:]
	must(t, w.Write(order))
	first.unfit.Store(true)
	second := join(t, settings, sharedKey)
	second.await("the election", Standing.Elected)
	for _, kv := range snapshot.Kvs {
		_, err := etcd.Put(t.Context(), string(kv.Key), string(kv.Value))
		must(t, err)
	}
	if _, state := second.take(); len(state.Events) != 1 {
		t.Fatalf("the snapshot holds %v", state.Events)
	}
	first.unfit.Store(false)
	first.await("its turn", func(s Standing) bool {
		must(t, first.Follow(t.Context()))
		return s.Elected()
	})
	first.take()
	if events := second.standBy().held().Events; len(events) != 2 {
		t.Errorf("the other controller ends with %v", events)
	}
}

// Released controllers stand by way of the package concurrency.
func releasedRival(t *testing.T, settings configs.Etcd, etcd *clientv3.Client) {
	first := join(t, settings, sharedKey)
	first.take()
	session, err := concurrency.NewSession(etcd)
	must(t, err)
	defer session.Close()
	name := first.member.electionName()
	election, won := concurrency.NewElection(session, name), make(chan error, 1)
	go func() {
		won <- election.Campaign(t.Context(), first.member.box.seal(name, []byte(`{"host":"old","http":":7471"}`)))
	}()
	first.unfit.Store(true)
	must(t, <-won)
	first.await("the rival", func(s Standing) bool { return s.Rival != nil && s.Rival.Host == "old" })
	must(t, election.Resign(t.Context()))
	first.take()
}
