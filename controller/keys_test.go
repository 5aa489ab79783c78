package controller_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// keyedRouter is a portal that takes grants, on a real connection.
type keyedRouter struct {
	*site
	name      string
	key       wire.PrivateKey
	abilities wire.Abilities

	mu      sync.Mutex // guards the rest
	holder  *rekey.Holder
	planned bool
	refusal string
	// deaf routers take no grant.
	deaf bool
}

func (s *site) newRouter(name string, token wire.Token) *keyedRouter {
	key := wire.NewPrivateKey()
	return &keyedRouter{site: s, name: name, key: key, abilities: wire.AllAbilities(), holder: rekey.NewHolder(token, key.Public().ID(), wire.Grant{})}
}

func (r *keyedRouter) report() wire.Message {
	return wire.Message{Report: &wire.Report{Name: r.name, Boot: 1, Portal: true, Abilities: r.abilities, Holding: r.holder.Holding()}}
}

// connect returns once the controller has listed or refused the router.
func (r *keyedRouter) connect() (hangUp func()) {
	r.Helper()
	conn, err := net.Dial("tcp", r.addresses.Load().agents)
	r.must(err)
	r.mu.Lock()
	channel, err := wire.Initiate(conn, r.holder.Token(), r.key)
	r.must(err)
	r.refusal = ""
	r.must(channel.Send(r.report()))
	if manifest := r.holder.Grant().Manifest; manifest.Seal != (wire.Digest{}) {
		r.must(channel.Send(wire.Message{Manifest: &manifest}))
	}
	r.mu.Unlock()
	var listening sync.WaitGroup
	listening.Go(func() {
		for m, err := channel.Receive(); err == nil; m, err = channel.Receive() {
			r.mu.Lock()
			if r.refusal, r.planned = m.Refusal, r.planned || m.Plan != nil; m.Grant != nil && !r.deaf {
				r.holder.Take(*m.Grant)
			}
			_ = channel.Send(r.report()) // the next Receive fails too
			r.mu.Unlock()
		}
	})
	hangUp = func() { conn.Close(); listening.Wait() }
	r.Cleanup(hangUp)
	r.await(r.name+" to be answered", func() bool {
		n, _ := r.status().Node(r.name)
		return n.Connected || n.Pending || r.look().refusal != ""
	})
	return hangUp
}

type routerView struct {
	grant   wire.Grant
	planned bool
	refusal string
}

func (r *keyedRouter) look() routerView {
	r.mu.Lock()
	defer r.mu.Unlock()
	return routerView{r.holder.Grant(), r.planned, r.refusal}
}

func (r *keyedRouter) awaitKey(number uint32) {
	r.Helper()
	r.await(fmt.Sprintf("%s to have key %d alone", r.name, number), func() bool {
		keys := r.look().grant.Keys
		return keys.Edition.Number == number && !keys.Overlap()
	})
}

func (r *keyedRouter) awaitRefusal(text string) {
	r.Helper()
	r.await(r.name+" to be refused as "+text, func() bool { return strings.Contains(r.look().refusal, text) })
}

func (s *site) rotate(rotation api.Rotation) error {
	_, err := s.client().Rotate(s.Context(), rotation)
	return err
}

func (s *site) tokenOnDisk() wire.Token {
	token, err := wire.ReadToken(s.path("token"))
	s.must(err)
	return token
}

func TestRotationOutlastsAKillAndShutsOutTheOldToken(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	_, kill := s.spawn()
	hall, mill := s.newRouter("hall", s.token), s.newRouter("mill", s.token)
	mill.deaf = true
	hall.connect()
	hangUp := mill.connect()
	added := netip.MustParsePrefix("10.99.0.0/16")
	s.must(s.rotate(api.Rotation{AddRanges: []netip.Prefix{added}}))
	if err := s.rotate(api.Rotation{}); err == nil || !strings.Contains(err.Error(), "under way") || s.tokenOnDisk().MeshKey != s.token.MeshKey {
		t.Errorf("while a router lacks the key, a second rotation gave %v, or the token file changed", err)
	}
	latecomer := s.newRouter("latecomer", s.token)
	latecomer.connect()
	kill()
	hangUp()

	s.spawn()
	mill.deaf = false
	hall.connect()
	mill.connect()
	hall.awaitKey(1)
	mill.awaitKey(1)
	s.await("the rotation to end", func() bool { keys, err := s.client().Keys(s.Context()); return err == nil && !keys.Rotating })
	token := s.tokenOnDisk()
	if token.MeshKey != hall.look().grant.Keys.Current || token.Network() != s.token.Network() || !wire.Within(token.Ranges, added) {
		t.Errorf("the token file has key %d, network %s and ranges %v", token.Edition.Number, token.Network(), token.Ranges)
	}
	if latecomer.look().grant.Keys.Edition.Number != 0 {
		t.Error("a router that enrolled with the outgoing key was given the new one")
	}
	thief, newcomer := s.newRouter("thief", s.token), s.newRouter("newcomer", token)
	thief.connect()
	thief.awaitRefusal("retired")
	s.awaitProblem("with a retired token")
	newcomer.connect()
	s.await("the newcomer's plan", func() bool { return newcomer.look().planned })
}

func TestRotationIsRefusedWhileARouterCannotFollow(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	s.run()
	old := s.newRouter("attic", s.token)
	old.abilities = 0
	old.connect()
	s.newRouter("hall", s.token).connect()
	if err := s.rotate(api.Rotation{}); err == nil || !strings.Contains(err.Error(), "cannot rotate: attic;") {
		t.Errorf("got %v", err)
	}
	s.must(s.order(api.Revoke, "attic"))
	for want, rotation := range map[string]api.Rotation{
		"no longer the one that was shown": {Roster: "stale"},
		"host bits set":                    {AddRanges: []netip.Prefix{netip.MustParsePrefix("10.9.0.1/16")}},
	} {
		if err := s.rotate(rotation); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if keys, err := s.client().Keys(t.Context()); err != nil || keys.Edition != 0 {
		t.Errorf("after refusals, the keys are %+v, error %v", keys, err)
	}
}

func TestANewRouterWaitsForApproval(t *testing.T) {
	t.Parallel()
	s := newSite(t, "enrol: approve\n")
	s.run()
	hall, shed := s.newRouter("hall", s.token), s.newRouter("shed", s.token)
	s.must(s.order(api.Approve, hall.key.Public().ID().String()))
	hall.connect()
	shed.connect()
	s.awaitProblem("`copse node approve`: shed")
	s.must(s.rotate(api.Rotation{}))
	hall.awaitKey(1)
	s.await("hall's plan", func() bool { return hall.look().planned })
	if view := shed.look(); view.planned || view.grant.Keys.Edition.Number != 0 {
		t.Errorf("before approval, it has a plan (%v) or key %d", view.planned, view.grant.Keys.Edition.Number)
	}
	s.must(s.order(api.Approve, "shed"))
	shed.awaitKey(1)
	s.await("shed's plan", func() bool { return shed.look().planned })
}

func TestAnOldBackupReadmitsNobody(t *testing.T) {
	t.Parallel()
	for _, newHost := range []bool{false, true} {
		s := newSite(t, "")
		stop := s.run()
		hall, stolen := s.newRouter("hall", s.token), s.newRouter("stolen", s.token)
		hall.connect()
		stolen.connect()
		var backup strings.Builder
		s.must(s.client().Backup(t.Context(), &backup))
		s.must(s.order(api.Revoke, "stolen"))
		s.must(s.rotate(api.Rotation{}))
		hall.awaitKey(1)
		stop()

		s.must(os.WriteFile(s.path("copse.db"), []byte(backup.String()), 0o600))
		if newHost { // only the routers know
			s.must(os.Remove(s.path("copse.db.keys")))
		}
		s.run()
		stolen.connect()
		if newHost {
			s.awaitProblem("older than the token")
			hall.connect()
			stolen.connect()
		}
		stolen.awaitRefusal("revoked")
		if stolen.look().grant.Keys.Edition.Number != 0 {
			t.Error("the revoked router was given the key")
		}
		s.must(s.order(api.Unrevoke, "stolen"))
		stolen.connect()
		stolen.awaitKey(1)
	}
}

func TestARestoreNamesTheOrdersThatItUndoes(t *testing.T) {
	t.Parallel()
	s := newSite(t, "")
	stop := s.run()
	for _, name := range []string{"hall", "mill"} {
		s.newRouter(name, s.token).connect()
	}
	s.must(s.order(api.Drain, "hall"))
	var backup strings.Builder
	s.must(s.client().Backup(t.Context(), &backup))
	s.must(errors.Join(s.order(api.Drain, "mill"), s.order(api.Undrain, "hall")))
	stop()
	s.must(os.WriteFile(s.path("copse.db"), []byte(backup.String()), 0o600))
	stop = s.run()
	s.awaitProblem("no longer in force: mill is drained; hall is no longer drained")
	s.must(s.order(api.Drain, "mill"))
	stop()

	s.run()
	for _, p := range s.status().Problems {
		if strings.Contains(p.Text, "the store") {
			t.Errorf("after a plain restart: %s", p.Text)
		}
	}
}
