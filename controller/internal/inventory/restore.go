package inventory

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// A controller cannot tell that it was restored. It finds out from the mesh, then
// undoes what it did in ignorance, and tells the operator of all that it cannot undo.

// foreignPatience is how long a router that is answered with the latest key may go on asking with another.
const foreignPatience = 10 * time.Second

// opened describes the store as this run found it.
type opened struct {
	plan  wire.PlanID
	empty bool
	// written is the time of its last event.
	written time.Time
	// old means that it has been found to be older than the mesh.
	old bool
}

func describeStore(m *model.Mesh, j *journal.Journal) opened {
	o := opened{plan: wire.PlanID{Series: m.Meta.Series, Number: m.Plan().Number}, empty: len(m.Routers) == 0}
	if len(j.Events) > 0 {
		o.written = j.Events[len(j.Events)-1].Time
	}
	return o
}

// predates reports whether a plan that an earlier run gave to a router is later than the store.
func (o opened) predates(plan wire.PlanID) bool {
	return plan.Number > o.plan.Number && (plan.Series == o.plan.Series || o.empty)
}

func (v *Inventory) notify(now time.Time, format string, args ...any) {
	v.journal.Notices.Add(journal.Restore, fmt.Sprintf(format, args...), now)
}

func (v *Inventory) noteOldStore(now time.Time) {
	if v.opened.old {
		return
	}
	since := "before it began"
	if v.opened.old = true; !v.opened.empty && !v.opened.written.IsZero() {
		since = "after " + v.opened.written.UTC().Format("2006-01-02 15:04:05 UTC")
	}
	v.notify(now, "the store is older than the mesh; repeat any order to drain, pin or approve that you gave %s", since)
	// A problem becomes an event up to a second later, and by then a new plan may have been stored that hides the evidence.
	v.journal.Record(now, api.EventController, nil, "the store proved to be older than the mesh")
}

// NoteLostOrders takes those that a record outside the store has beyond the store's count, and the count that they make.
func (v *Inventory) NoteLostOrders(outcomes []string, count uint64, now time.Time) {
	v.mesh.Meta.Orders = count
	v.noteOldStore(now)
	v.notify(now, "the store lacks these orders, so they are no longer in force: %s", strings.Join(outcomes, "; "))
}

// noteForeignKey finds a router that has a later key than the controller, and cannot hand over a manifest to prove it.
func (v *Inventory) noteForeignKey(r *model.Router, holding wire.Holding, now time.Time) {
	k := v.keys.Of(r)
	if holding.Proof == r.Report.Holding.Proof || !v.authority.Foreign(r.ID, holding) {
		k.foreignSince = time.Time{}
	} else if k.foreignSince = cmp.Or(k.foreignSince, now); now.Sub(k.foreignSince) >= foreignPatience {
		v.noteLaterKey(r, now)
	}
}

func (v *Inventory) noteLaterKey(r *model.Router, now time.Time) {
	v.notify(now, "%s has a mesh key that the store lacks; repeat any revocations since the backup, then run `copse token rotate`", r.Name())
}

// Recall takes in a router's copy of the manifest, which may be later than a store that was restored.
func (v *Inventory) Recall(manifest wire.Manifest, now time.Time) {
	was := v.authority.Manifest()
	if v.authority.Merge(manifest) {
		// The end of a rotation is not stored at once, so that alone is no sign of a restore.
		if is := v.authority.Manifest(); is.Edition != was.Edition || !slices.Equal(is.Verdicts, was.Verdicts) {
			v.journal.Record(now, api.EventController, nil, "a router knew of revocations or a rotation that the store lacked, and they are in force again")
			v.noteOldStore(now)
		}
		if v.authority.Proposed(was.Edition) && v.authority.Manifest().Edition != was.Edition {
			v.notify(now, "the last rotation is undone, as the mesh has a key of a later date; check this host's clock, then run `copse token rotate`")
		}
		v.followManifest(now)
		v.admitWaiting(now)
	} else if manifest.Seal == was.Seal || !v.authority.Sealed(manifest) {
		return
	}
	v.noteOvertaken(manifest.Edition, now)
	for _, span := range slices.Concat(was.Ranges, manifest.Ranges) {
		if !wire.Within(v.mesh.Ranges, span) {
			v.notify(now, "the range %s is lost, as a rotation that did not know of it came later; run `copse token rotate --add-range %[1]s`", span)
		}
	}
}

// enrolledAfter reports whether a token admitted a router when an edition had replaced that token.
func enrolledAfter(r *model.Router, edition wire.Edition) bool {
	return r.Admitted() && r.Choices.Enrolled.Key < edition.Serial && edition.Serial < r.Choices.Enrolled.At
}

// noteOvertaken names the routers that enrolled with a token that an edition had retired, and that a rotation has since given
// a later key. The operator saw them in its list, so they stay.
func (v *Inventory) noteOvertaken(edition wire.Edition, now time.Time) {
	var doubtful []*model.Router
	for _, r := range v.mesh.Routers {
		if enrolledAfter(r, edition) && edition != v.mesh.Meta.Manifest.Edition {
			doubtful, r.Choices.Enrolled = append(doubtful, r), store.Enrolment{}
			v.mesh.Touch(r.ID)
		}
	}
	if len(doubtful) > 0 {
		v.notify(now, "a retired token admitted %s, before the last rotation; revoke any that is not yours, then run `copse token rotate`", model.Names(doubtful))
	}
}

// followManifest brings the routers into line with the authority's manifest, where the mesh's own lacks anything.
func (v *Inventory) followManifest(now time.Time) {
	v.revokeAgain(now)
	edits := v.carryOutVerdicts()
	edits = append(v.voidEnrolments(now), edits...)
	if v.apply(&Change{manifest: v.authority.Manifest(), edits: edits}); len(edits) > 0 {
		v.journal.Raise(journal.RevocationsChanged, "the list of revoked nodes was brought up to date")
	}
}

// revokeAgain sees that a restore readmits nobody: whoever the store revokes stays so, even if it was let back in since.
func (v *Inventory) revokeAgain(now time.Time) {
	var again []*model.Router
	for _, verdict := range v.authority.Manifest().Verdicts {
		if r := v.mesh.Router(verdict.Node); r != nil && r.Choices.Revoked && verdict.Ruling != wire.Revoked {
			v.authority.Merge(v.authority.Ruled(now, r.ID, wire.Revoked))
			again = append(again, r)
		}
	}
	if len(again) > 0 {
		v.notify(now, "the store revokes %s, and so undoes a later order; unrevoke any that is yours", model.Names(again))
	}
}

func (v *Inventory) carryOutVerdicts() (edits []edit) {
	known := map[wire.Verdict]bool{}
	for _, verdict := range v.mesh.Meta.Manifest.Verdicts {
		known[verdict] = true
	}
	for _, verdict := range v.authority.Manifest().Verdicts {
		switch r, revoked := v.mesh.Router(verdict.Node), verdict.Ruling == wire.Revoked; {
		case known[verdict], r == nil && !revoked:
		case verdict.Ruling == wire.Forgotten:
			edits = append(edits, edit{id: verdict.Node})
		case r == nil || r.Choices.Revoked != revoked:
			edits = append(edits, edit{id: verdict.Node, set: func(c *store.Choices) { c.Revoked = revoked }, enters: true})
		}
	}
	return edits
}

// voidEnrolments makes pending the routers that were admitted by a token that had been retired. The clock of a restored
// host may be slow, so when the edition is news, that is all whom this run has admitted, and that do not hold it.
func (v *Inventory) voidEnrolments(now time.Time) (edits []edit) {
	manifest := v.authority.Manifest()
	news, revoked := manifest.Edition != v.mesh.Meta.Manifest.Edition, manifest.Revoked()
	for _, r := range v.mesh.Routers {
		doubtful := enrolledAfter(r, manifest.Edition) || news && v.keys.Of(r).enrolledHere && r.Choices.Enrolled != store.Enrolment{}
		switch {
		case !doubtful || !r.Admitted():
		case v.checkProof(r):
			edits = append(edits, edit{id: r.ID, set: func(c *store.Choices) { c.Enrolled.Key = manifest.Edition.Serial }})
		default:
			edits = append(edits, edit{id: r.ID, set: func(c *store.Choices) { c.Pending = true }})
			if !slices.Contains(revoked, r.ID) {
				v.authority.Merge(v.authority.Ruled(now, r.ID, wire.Forgotten)) // for any backup that has it as admitted
			}
		}
	}
	return edits
}

// afterEnrolments returns a time for a rotation that is no earlier than any enrolment, though the clock may have been set back.
func (v *Inventory) afterEnrolments(now time.Time) time.Time {
	latest := rekey.SerialAt(now)
	for _, r := range v.mesh.Routers {
		latest = max(latest, r.Choices.Enrolled.At)
	}
	return time.Unix(int64(latest), 0)
}
