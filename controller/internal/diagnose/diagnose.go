// Package diagnose finds what is wrong with a mesh that only an operator can mend. It only reads the mesh.
package diagnose

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/copse-mesh/copse/controller/internal/fleet"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// lateAfter is how long a router may lack a connection, or lag its plan, before that is a problem.
const lateAfter = 30 * time.Second

type problemList []api.Problem

func (p *problemList) add(about []*model.Router, format string, args ...any) {
	if len(*p) < model.MaxProblems {
		*p = append(*p, api.Problem{Text: fmt.Sprintf(format, args...), Nodes: model.IDs(about)})
	}
}

// Problems lists them as of the mesh's last advance.
func Problems(m *model.Mesh, notices *journal.Notices) []api.Problem {
	found := problemList{}
	for _, text := range notices.Texts(m.Now) {
		found.add(nil, "%s", text)
	}
	told := found.addOutages(m)
	found.addAdmissions(m)
	online := slices.DeleteFunc(slices.Clone(m.Routers), func(r *model.Router) bool { return !r.Online })
	found.addClashes(online, m.Ranges)
	found.addShortages(m)
	found.addUnfenced(online)
	found = append(found, m.Meta.Breaches...)
	found = append(found, fleet.Problems(m)...)
	for _, r := range online {
		found.addRouter(m, r, told[r])
	}
	for _, u := range m.Unreported {
		if r := m.Router(u.HeardBy); r != nil && m.Now.Sub(u.Since) >= model.UnreportedPatience {
			found.add([]*model.Router{r}, "%s hears node %s, which has not reached the controller", r.Name(), u.ID)
		}
	}
	if m.Now.Sub(m.Started) >= lateAfter {
		found.addUnmatchedSettings(m)
	}
	return found
}

func (p *problemList) addAdmissions(m *model.Mesh) {
	var pending, unsure, awaited []*model.Router
	for _, r := range m.Routers {
		if r.Standing() == rekey.Pending && r.HasReported() {
			pending = append(pending, r)
		}
		if r.Admitted() && m.MayBeRevoked(r) {
			unsure = append(unsure, r)
		}
		if r.Admitted() && r.KeyAwaited && m.RotationOverdue {
			awaited = append(awaited, r)
		}
	}
	addAny := func(routers []*model.Router, format string) {
		if len(routers) > 0 {
			p.add(routers, format, model.Names(routers))
		}
	}
	addAny(pending, "waiting for `copse node approve`: %s")
	addAny(unsure, "the store is older than the token, so the key is kept from %s until a router that has it connects; if none can, run `copse token rotate`, and approve yours")
	addAny(awaited, "the old mesh key still works, as the rotation waits for %s")
	// A mesh that has never rotated its key may be unable to, so there only the order's outcome says this.
	if m.Meta.Manifest.Edition.Number > 0 {
		addAny(m.Exposed(), "the mesh key was handed out before the revocation of %s; run `copse token rotate`")
	}
}

// addRouter leaves out what the router says of its uplinks, if another problem has told that.
func (p *problemList) addRouter(m *model.Mesh, r *model.Router, uplinksTold bool) {
	about := []*model.Router{r}
	if twin := r.RefusedTwin; twin != nil {
		p.add(about, "%s and %s have the same key, and only the first is admitted; delete the key file on one of them",
			r.Name(), printable.String(twin.Name))
	} else if twin := r.HeardTwin; twin != nil && m.Router(twin.HeardBy) != nil {
		p.add([]*model.Router{r, m.Router(twin.HeardBy)}, "%s and %s, which %s hears, have the same key; delete the key file on one of them",
			r.Name(), cmp.Or(printable.String(twin.Name), "another router"), m.NameOf(twin.HeardBy))
	}
	if r.Serves() && r.Report.Uplink.Backup {
		p.add(about, "backup gateway %s serves, as no other works", r.Name())
	}
	if r.Gateway.Needed {
		p.add(about, "gateway %s is drained, but serves on, as there is no other", r.Name())
	}
	if !r.Connected && m.Now.Sub(r.Disconnected) >= lateAfter {
		p.add(about, "%s is heard by its neighbours, but has lost its connection to the controller", r.Name())
	} else if r.Share != nil && m.Now.Sub(r.OnTrack) >= lateAfter {
		p.add(about, "%s does not follow plan %d", r.Name(), r.Share.ID.Number)
	}
	for i := range r.Report.Links {
		if view := &r.Report.Links[i]; view.Fault != "" && !faintSpare(r, view) {
			p.addFault(m, r, view)
		}
	}
	if l := r.PlannedLink(model.Forest); l != nil && l.Overloaded {
		p.add([]*model.Router{r, l.Other(r)}, "%s is overloaded: it carries %s Mbit/s, and the routers behind it are expected to use %s",
			l.Name(), model.Mbit(l.Capacity), model.Mbit(l.Load))
	}
	for _, text := range r.Report.Problems {
		if !uplinksTold || !aboutUplink(text) {
			p.add(about, "%s: %s", r.Name(), printable.String(text))
		}
	}
}

// addFault makes one problem of a fault that both ends find.
func (p *problemList) addFault(m *model.Mesh, r *model.Router, view *wire.Link) {
	about := []*model.Router{r}
	if l := r.LinkViewed(view); l != nil {
		if far := l.End(l.Other(r)); far.Router.Online && far.View != nil && far.View.Fault == view.Fault && !faintSpare(far.Router, far.View) {
			if model.Compare(far.Router, r) < 0 {
				return
			}
			about = append(about, far.Router)
		}
	}
	p.add(about, "the link from %s to %s on %s has the fault %s", r.Name(), m.NameOf(view.Neighbour), printable.String(view.Interface), printable.String(view.Fault))
}

// faintSpare reports whether a link's loss explains its fault, and the router does without it. Older agents report many such.
func faintSpare(r *model.Router, view *wire.Link) bool {
	const faintLoss = 0.25
	uses := func(p wire.Position) bool { return p.Parent == view.Neighbour && (p.Link == 0 || p.Link == view.ID) }
	return view.Quality != nil && view.Quality.Loss >= faintLoss && !uses(r.Report.Backbone) && !uses(r.Report.Forest)
}

func (p *problemList) addUnmatchedSettings(m *model.Mesh) {
	unmatched := map[string]bool{}
	for _, entry := range m.Settings.Nodes {
		unmatched[entry.Name] = true
	}
	for _, r := range m.Routers {
		for _, name := range r.EntryNames() {
			delete(unmatched, name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(unmatched)) {
		hint := ""
		if len(name) != utf8.RuneCountInString(name) {
			hint = "; if it looks garbled, save the file as UTF-8"
		}
		p.add(nil, "the settings list the node %q, but no node has that name or id%s", name, hint)
	}
}
