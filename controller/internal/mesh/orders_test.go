package mesh_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
)

func TestDrainedRouterRelaysNothing(t *testing.T) {
	w := settled(t)
	relay := w.byID(w.get("n14").Backbone.Parent).Name
	w.order(api.Drain, relay)
	w.restart() // before any plan has taken it in
	w.settle(3 * time.Second)
	if w.children(relay, inBackbone)+w.children(relay, inForest) > 0 || !w.get(relay).plan.Drained {
		t.Errorf("%s still relays:\n%s", relay, w.journal())
	}
	w.order(api.Undrain, relay)
	if w.settle(3 * time.Second); w.get(relay).plan.Drained {
		t.Errorf("%s is still drained", relay)
	}
}

func TestLastGatewayServesThoughDrained(t *testing.T) {
	w := settled(t)
	w.order(api.Drain, "n23")
	w.settle(3 * time.Second)
	w.wantLoads(map[string]int{"n6": 36})

	w.setUplink("n6", false)
	w.settle(3 * time.Second)
	w.wantLoads(map[string]int{"n23": 36})
	w.wantProblem("n23", "drained", "no other")
}

func TestPinHoldsUntilItsGatewayFails(t *testing.T) {
	w := settled(t)
	w.order(api.Pin, "n7", "n23")
	if w.settle(3 * time.Second); w.get("n7").Forest.Root != w.get("n23").id() {
		t.Errorf("n7 does not use n23:\n%s", w.journal())
	}
	w.get("n23").dead = true
	w.settle(3 * time.Second)
	w.wantLoads(map[string]int{"n6": 35})
	w.wantProblem("n7", "pinned", "n23")

	w.order(api.Forget, "n23")
	w.restart()
	if s := w.settle(3 * time.Second); len(s.Nodes) != 35 || w.node("n7").PinnedTo != "" || len(s.Problems) > 0 {
		t.Errorf("%d nodes, n7 pinned to %q, problems %v", len(s.Nodes), w.node("n7").PinnedTo, s.Problems)
	}
}

func TestRevokedRouterIsShutOutUntilForgotten(t *testing.T) {
	w := settled(t)
	outcast := w.get("n14")
	w.order(api.Revoke, "n14")
	w.restart()
	w.settle(3 * time.Second)
	for _, r := range w.routers {
		if r != outcast && !slices.Contains(r.plan.Revoked, outcast.id()) {
			t.Fatalf("%s has not been told", r.Name)
		}
	}
	if err := w.mesh.Connect(outcast.key, &outcast.Report, w.now); err == nil || w.node("n14").Online {
		t.Errorf("the revoked router is let in: %v", err)
	}
	w.order(api.Forget, "n14")
	w.run(time.Second)
	if s := w.settle(3 * time.Second); s.Online() != 36 {
		t.Errorf("%d online after the revocation was lifted", s.Online())
	}
}

func TestRouterCanBeRevokedBeforeItConnects(t *testing.T) {
	w := settled(t)
	stranger := w.add("stranger")
	w.link("stranger", "n14", 1)
	w.order(api.Revoke, stranger.id().String())
	if s := w.settle(3 * time.Second); s.Online() != 36 || len(stranger.Links) > 0 {
		t.Errorf("%d online, and the stranger has links %v", s.Online(), stranger.Links)
	}
}

func TestRefusedOrdersChangeNothing(t *testing.T) {
	w := settled(t, func(w *world) { w.get("n2").Name = "n1" })
	diskFull := errors.New("disk full")
	for _, c := range []struct {
		action api.Action
		order  api.Order
		kind   error
		hint   string
	}{
		{api.Drain, api.Order{Node: "nobody"}, model.ErrNoSuchNode, `"nobody"`},
		{api.Drain, api.Order{Node: "n1"}, model.ErrRefused, w.routers[2].id().String()},
		{api.Pin, api.Order{Node: "n3", Gateway: "n4"}, model.ErrRefused, "not a gateway"},
		{api.Pin, api.Order{Node: "n6", Gateway: "n23"}, model.ErrRefused, "its own uplink"},
		{api.Forget, api.Order{Node: "n3"}, model.ErrRefused, "online"},
		{api.Revoke, api.Order{Node: "n0"}, model.ErrRefused, "only portal"},
		{api.Revoke, api.Order{Node: "n3"}, diskFull, ""},
	} {
		err := w.try(c.action, c.order, func(store.State) error { return diskFull })
		if !errors.Is(err, c.kind) || !strings.Contains(err.Error(), c.hint) {
			t.Errorf("%s %+v: got %v, want %v with %q", c.action, c.order, err, c.kind, c.hint)
		}
	}
	if s := w.settle(time.Second); s.Plan.Number != 1 || s.Online() != 36 {
		t.Errorf("plan %d with %d online, want no change", s.Plan.Number, s.Online())
	}
}

func TestOpeningEnrolmentAdmitsThoseThatWait(t *testing.T) {
	w := valley(t)
	w.settings.Enrol = configs.EnrolApprove
	w.mesh.Reconfigure(w.settings, w.now)
	w.add("shed").Portal = true
	w.link("d", "shed", 1)
	w.run(5 * time.Second)
	w.wantProblem("copse node approve", "shed")
	w.settings.Enrol = configs.EnrolOpen
	w.mesh.Reconfigure(w.settings, w.now)
	w.run(5 * time.Second)
	if n := w.node("shed"); n.Pending || w.get("shed").plan.Forest.Root == 0 {
		t.Errorf("it still waits: %+v", n)
	}
}

func TestRouterApprovedInAdvanceIsNoProblem(t *testing.T) {
	w := valley(t)
	w.order(api.Approve, "00000000000000aa")
	w.run(2 * w.settings.HoldDown)
	if problems := w.status().Problems; len(problems) > 0 {
		t.Error(problems)
	}
}
