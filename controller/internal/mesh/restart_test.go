package mesh_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/copse-mesh/copse/configs"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
)

// trickleBack has the routers reconnect over twelve seconds, the portal first and the gateways last.
func (w *world) trickleBack() {
	w.Helper()
	for _, r := range w.routers {
		r.mute = true
	}
	w.restart()
	for _, gateways := range []bool{false, true} {
		for _, r := range w.routers {
			if (r.Uplink != nil) == gateways {
				r.mute = false
				w.run(300 * time.Millisecond)
			}
		}
		w.run(time.Second)
	}
}

func TestRestartWithTheStoreChangesNothing(t *testing.T) {
	w := settled(t)
	before, events := w.view().Plan(), w.view().Events().Last()
	w.restart()
	if w.mesh.Advance(w.now); w.status().Settled || w.status().Online() != 36 {
		t.Error("want all presumed online, but not settled on stored reports")
	}
	w.trickleBack()
	w.run(2 * time.Minute)
	if diff := cmp.Diff(before, w.view().Plan()); diff != "" || w.sent != 2*36 || !w.status().Settled {
		t.Errorf("sent %d shares, want each once on each connection; the plan differs by %q", w.sent, diff)
	}
	if got := w.view().Events().Find(journal.Filter{After: events}, 10); len(got) != 1 || got[0].Kind != api.EventController {
		t.Errorf("events %v, want only the start", got)
	}
	w.wantNoMoves()
}

func TestAClientIsNamedInMemoryAndNotInTheStore(t *testing.T) {
	w := settled(t)
	r := w.get("n14")
	r.Problems = []string{
		"address 2001:db8::7 is claimed by both 02:07:00:00:00:2a on port lan2 and this router (02:07:00:00:00:2b); give one of them another",
		"host 02:07:00:00:00:2c on port lan3 claims the reserved address 10.9.0.77, which is dropped",
		"nothing answers at 192.0.2.1",
	}
	w.mesh.Receive(r.id(), new(r.Report), w.now)
	w.run(time.Minute)
	stored := fmt.Sprintf("%+v", w.disk)
	for text, want := range map[string]bool{"02:07:00": false, "2001:db8::7": false, "10.9.0.77": false, "on port lan3": true, "192.0.2.1": true} {
		if w.wantProblem(text); strings.Contains(stored, text) != want || !strings.Contains(w.journal(), text) {
			t.Errorf("%q should be stored: %v, and be among the events:\n%s", text, want, w.journal())
		}
	}
}

func TestRestartWithAnEmptyStoreStartsFromTheAgentsParents(t *testing.T) {
	w := settled(t)
	w.disk = store.State{Meta: store.Meta{Series: 2}}
	w.trickleBack()
	if s := w.settle(2 * time.Second); s.Plan.Number != 1 {
		t.Errorf("made %d plans, want one, once all had reported", s.Plan.Number)
	}
	w.wantNoMoves()
}

func TestRouterThatNeverReportsMovesNobody(t *testing.T) {
	w := settled(t)
	relay := w.byID(w.get("n8").Forest.Parent)
	relay.mute, w.disk = true, store.State{Meta: store.Meta{Series: 2}}
	w.restart()
	w.settle(20 * time.Second)
	w.wantProblem(relay.id().String(), "has not reached the controller")
	relay.mute = false
	w.settle(3 * time.Second)
	w.wantNoMoves()
}

func TestStoredShareIsNotSentOnceItIsUnsound(t *testing.T) {
	w := settled(t)
	r := w.get("n14")
	lost := w.byID(r.Forest.Parent)
	w.cut(r.Name, lost.Name)
	w.restart()
	w.runRouters()
	w.mesh.Advance(w.now)
	for _, d := range w.mesh.Outbox(w.now) {
		if d.To == r.id() && d.Message.Plan != nil {
			t.Errorf("sent %+v over a link that is gone", d.Message.Plan)
		}
	}
}

func TestOldBackupReusesNoPlanNumber(t *testing.T) {
	w := settled(t)
	backup := w.disk
	w.order(api.Drain, "n14")
	newest := w.settle(2 * time.Second).Plan.Number
	w.disk = backup
	w.restart()
	w.settle(2 * time.Second)
	w.order(api.Drain, "n15")
	if got := w.settle(2 * time.Second).Plan.Number; got <= newest {
		t.Errorf("plan %d follows plan %d", got, newest)
	}
}

func TestChangedSettingsAreAppliedAtRestart(t *testing.T) {
	w := settled(t)
	w.settings.Forest.Detour = 20
	w.settings.Nodes = []configs.Node{{Name: "n6", UplinkCapacity: new(10.0)}, {Name: w.get("n23").id().String(), UplinkCapacity: new(20.0)}, {Name: "Ïàäå"}}
	w.restart()
	w.run(time.Minute)
	w.wantLoads(map[string]int{"n6": 12, "n23": 24})
	w.wantProblem(`"Ïàäå"`, "UTF-8")
}

// restore puts a backup in the store's place, and starts with the manifest that is kept beside it.
func (w *world) restore(backup store.State) {
	kept := w.disk.Meta.Manifest
	w.disk = backup
	w.restart()
	w.mesh.Recall(kept, w.now)
}

func TestWhatARestoreLearnsOutlastsTheNextRestart(t *testing.T) {
	for name, write := range map[string]func(*world){
		"a save": func(w *world) { w.run(time.Second) },
		"a save that first failed": func(w *world) {
			w.mesh.Saved(w.mesh.TakeUnsaved(), false)
			w.run(time.Second)
		},
		"only an order": func(w *world) { w.order(api.Drain, "a") },
		"only a rotation": func(w *world) {
			p, err := w.mesh.ProposeRotation(api.Rotation{}, w.now)
			if err != nil {
				w.Fatal(err)
			}
			w.mesh.Conclude(p, w.commit(p.Records) == nil, w.now)
		},
	} {
		w := valley(t)
		modern(w)
		w.run(time.Second)
		backup := w.disk
		w.get("d").dead = true
		w.run(5 * time.Second)
		w.order(api.Forget, "d")
		w.order(api.Revoke, "c")
		w.restore(backup)
		write(w)
		w.restart()
		if w.node("d").ID != "" {
			t.Errorf("after %s, the forgotten router is enrolled again", name)
		}
		if !w.node("c").Revoked {
			t.Errorf("after %s, the revoked router is let back in", name)
		}
	}
}
