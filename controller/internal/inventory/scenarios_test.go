package inventory_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// newLine joins each router to the next.
func newLine(t *testing.T, seed uint64, size int) *sim {
	var links [][2]int
	for i := 1; i < size; i++ {
		links = append(links, [2]int{i - 1, i})
	}
	s := newSim(t, seed, size, links...)
	s.expectInStep(s.routers...)
	return s
}

func (s *sim) expectInStep(routers ...*router) {
	s.Helper()
	if !s.await(time.Minute, func() bool { return s.inStep(routers...) }) {
		s.fail("a router lacks the key, or keeps an old one")
	}
	s.pass(2 * time.Second)
}

func (s *sim) mustOrder(action api.Action, id wire.NodeID) api.Outcome {
	s.Helper()
	outcome, err := s.order(action, id)
	if err != nil {
		s.fail("%v", err)
	}
	return outcome
}

func (s *sim) mustRotate(added ...netip.Prefix) {
	s.Helper()
	if err := s.rotate(added...); err != nil {
		s.fail("%v", err)
	}
}

func (s *sim) expectTold(words string) {
	s.Helper()
	if !s.await(time.Minute, func() bool { return s.wasTold(words) }) {
		s.fail("no problem says %q", words)
	}
}

func (s *sim) hasKey(r *router) bool {
	_, token := s.mesh.Keys()
	return r.keys().Current == token.MeshKey
}

func TestARouterThatIsRevokedDuringARotationLacksTheKeyThatEndsIt(t *testing.T) {
	t.Parallel()
	s := newLine(t, 1, 4)
	thief := s.routers[3]
	s.mustRotate()
	s.await(time.Minute, func() bool { return s.hasKey(thief) })
	accomplice := s.add("accomplice", thief.holder.Token())
	s.join(s.routers[0], accomplice)
	s.cables[1].cut = true // so that the rotation waits
	s.await(time.Minute, func() bool { return accomplice.reported != nil })
	s.mustOrder(api.Revoke, thief.id)
	s.cables[1].cut = false
	if s.expectInStep(s.routers[:3]...); s.hasKey(thief) || s.hasKey(accomplice) || s.wasTold("token rotate") {
		s.fail("the thief has the key: %v; an id made with what it was given: %v", s.hasKey(thief), s.hasKey(accomplice))
	}

	if outcome := s.mustOrder(api.Revoke, s.routers[2].id); !strings.Contains(outcome.Advice, "copse token rotate") {
		s.fail("after the rotation, a revocation gives the advice %q", outcome.Advice)
	}
	s.expectTold("before the revocation of r2")
}

// The mesh is cut after each change of a key in turn, and then the far part's routers restart.
func TestAPartThatIsCutOffAtAnyPhaseStaysWhole(t *testing.T) {
	t.Parallel()
	for phase := range 24 {
		s := newLine(t, uint64(phase), 5)
		border, changes := s.cables[0], 0
		whole := func() {
			if slices.ContainsFunc(s.cables[1:], func(c *cable) bool { return !c.works() }) {
				s.fail("phase %d: the part has come apart", phase)
			}
		}
		s.beforeChange = func(r *router) func() {
			return func() {
				if whole(); r != s.routers[0] {
					changes++
					border.cut = border.cut || changes > phase/2
				}
			}
		}
		border.cut = phase%2 == 0
		for range 1 + phase%5 {
			s.mustRotate()
			s.expectInStep(s.routers[0])
			border.cut, changes = false, 0
			s.pass(10 * time.Second)
			for _, r := range s.routers[1:] {
				s.start(r)
			}
			whole()
			s.pass(2 * time.Second)
		}
		s.beforeChange, border.cut = nil, false
		s.expectInStep(s.routers...)
	}
}

func TestAThiefBesideALateRouterGainsNothing(t *testing.T) {
	t.Parallel()
	s := newLine(t, 1, 3)
	s.cables[0].cut = true
	s.mustRotate()
	s.expectInStep(s.routers[0])
	beside := s.join(s.routers[1], s.add("thief", s.first))
	s.pass(5 * time.Second)
	s.beforeChange = func(*router) func() {
		return func() {
			if beside.works() && s.cables[0].works() {
				s.fail("a retired key reaches the mesh")
			}
		}
	}
	s.cables[0].cut = false
	s.expectInStep(s.routers[:3]...)
}

func TestTheMeshRejoinsARestoredHostUnaided(t *testing.T) {
	t.Parallel()
	for moment := range 5 {
		for how := range extents {
			s := newLine(t, uint64(moment), 4)
			own, thief := s.routers[:3], s.routers[3]
			// Backups are made before, during and after each of two rotations.
			backups := []backup{s.backUp()}
			s.mustOrder(api.Revoke, thief.id)
			for id := wire.NodeID(1); id < 150 && moment == 0 && how == wholeHost; id++ { // a manifest of several pieces
				s.mustOrder(api.Revoke, id)
			}
			for range 2 {
				s.mustRotate()
				backups = append(backups, s.backUp())
				s.expectInStep(own...)
				backups = append(backups, s.backUp())
			}
			latest := own[2].keys().Current
			s.restore(backups[moment], how)
			s.await(time.Minute, func() bool { return s.hasKey(own[2]) })
			if s.expectInStep(own...); own[0].keys().Current != latest || s.state(thief) != api.KeyRevoked || thief.keys().Current != s.first.MeshKey {
				s.fail("the thief is %s, with key %d", s.state(thief), thief.keys().Edition.Number)
			}
			if told := s.wasTold("older than the mesh"); !told && moment < 3 {
				s.fail("the operator was not told")
			}
		}
	}
}

func TestAnIDThatEnrolsWithARetiredTokenAfterARestoreGetsNoKey(t *testing.T) {
	t.Parallel()
	for name, meanwhile := range map[string]func(*sim){
		"at once":           func(*sim) {},
		"after a restart":   (*sim).startController,
		"with a slow clock": nil,
	} {
		s := newLine(t, 1, 3)
		own, b := s.routers, s.backUp()
		s.pass(time.Minute)
		s.mustRotate()
		s.expectInStep(own...)
		if s.stop(own[0]); meanwhile == nil {
			s.lag, meanwhile = s.now.Sub(b.at), func(*sim) {}
		}
		s.restore(b, controllerFolder)
		thief := s.add("thief", s.first)
		thief.portal = true
		s.expectInStep(thief)
		tainted := s.backUp()
		meanwhile(s)
		s.start(own[0])
		s.expectInStep(own...)

		// Nor does a backup in which it is admitted bring it back.
		s.mustRotate()
		s.expectInStep(own...)
		s.restore(tainted, storeAlone)
		if s.expectInStep(own...); thief.keys().Current != s.first.MeshKey {
			s.fail("%s: the thief was given a key", name)
		}
	}
}

func TestARotationThatARestoredControllerMakesInIgnoranceIsReported(t *testing.T) {
	t.Parallel()
	s := newLine(t, 1, 3)
	own, b := s.routers, s.routers[0]
	stolen := s.add("stolen", s.first)
	s.join(b, stolen)
	s.expectInStep(stolen)
	old := s.backUp()
	s.mustOrder(api.Revoke, stolen.id)
	s.mustRotate(netip.MustParsePrefix("172.20.0.0/16"))
	s.expectInStep(own...)
	s.cables[0].cut = true
	s.restore(old, wholeHost)
	stranger := s.add("stranger", s.first)
	s.join(b, stranger)
	s.expectInStep(b, stolen, stranger)
	s.mustRotate()
	s.expectInStep(b, stolen, stranger)
	s.cables[0].cut = false
	s.expectInStep(own...)
	for _, words := range []string{"before the revocation of stolen", "a retired token admitted stranger,", "--add-range 172.20.0.0/16"} {
		s.expectTold(words)
	}
}

func TestARotationThatASlowClockUndoesIsReported(t *testing.T) {
	t.Parallel()
	s := newLine(t, 1, 2)
	b := s.backUp()
	s.pass(time.Minute)
	s.mustRotate()
	s.expectInStep(s.routers...)
	s.lag, s.cables[0].cut = s.now.Sub(b.at), true
	s.restore(b, wholeHost)
	s.mustRotate()
	s.cables[0].cut = false
	s.expectTold("the last rotation is undone")
	s.expectInStep(s.routers...)
}

func TestARouterThatCannotProveItsLaterKeyIsNamed(t *testing.T) {
	t.Parallel()
	s := newLine(t, 1, 2)
	b, r := s.backUp(), s.routers[1]
	s.mustRotate()
	s.expectInStep(s.routers...)
	s.restore(b, wholeHost)
	r.token, r.disk = r.holder.Token(), wire.Grant{}
	s.start(r)
	s.expectTold("r1 has a mesh key that the store lacks")
	s.mustRotate()
	s.expectInStep(s.routers...)
}

func TestARotationDoesNotWaitForARouterThatIsAheadOfIt(t *testing.T) {
	t.Parallel()
	s := newLine(t, 1, 2)
	r := s.routers[1]
	s.mustRotate()
	b := s.backUp()
	s.expectInStep(s.routers...)
	s.mustRotate()
	s.await(time.Minute, func() bool { return s.hasKey(r) })
	r.disk = wire.Grant{Keys: r.keys()} // as from a reply, which holds no manifest
	s.start(r)
	s.cables[0].cut = true
	s.restore(b, wholeHost)
	s.cables[0].cut = false
	s.expectTold("r1 has a mesh key that the store lacks")
	s.mustRotate()
	s.expectInStep(s.routers...)
}

func TestAKeyRequestIsBelievedOnlyForTheControllersSeal(t *testing.T) {
	t.Parallel()
	s := newLine(t, 1, 2)
	s.mustRotate()
	s.expectInStep(s.routers...)
	redated := s.routers[1].disk.Manifest
	s.mustRotate()
	s.expectInStep(s.routers...)
	redated.Edition.Serial = rekey.SerialAt(s.now.Add(time.Hour))
	garbled := redated.Piece(0)
	garbled.Bytes = garbled.Bytes[1:]
	for i, piece := range []*wire.Piece{redated.Piece(0), redated.Sealed(wire.PrivateKey{9}).Piece(0), garbled, {Offset: 7, Last: true}} {
		s.mesh.Answer(s.routers[0].id, wire.KeyRequest{From: s.routers[1].public, Edition: redated.Edition, Piece: piece}, s.now)
		if !s.hasKey(s.routers[0]) {
			s.fail("piece %d changed the key", i)
		}
	}
}

func TestEveryRouterThatAnEmptyStoreCannotVouchForIsNamed(t *testing.T) {
	t.Parallel()
	s := newSim(t, 1, 3, [2]int{0, 1}, [2]int{0, 2})
	late := s.routers[1:]
	for _, r := range late {
		s.stop(r)
	}
	s.mustRotate()
	s.expectInStep(s.routers[0])
	s.restore(backup{}, storeAlone)
	for _, r := range late {
		s.start(r)
		s.expectTold(fmt.Sprintf("node %s asks to join beside r0", r.id))
	}
	for _, r := range late {
		s.mustOrder(api.Approve, r.id)
	}
	s.expectInStep(s.routers...)
}

func TestARestartIsNotTakenForARestore(t *testing.T) {
	t.Parallel()
	s := newLine(t, 1, 3)
	s.mustOrder(api.Drain, s.routers[1].id)
	s.mustRotate()
	for range 20 {
		s.pass(time.Second)
		s.startController()
	}
	if s.expectInStep(s.routers...); s.wasTold("older than") || s.wasTold("store lack") {
		s.fail("the operator was told of a restore")
	}
}
