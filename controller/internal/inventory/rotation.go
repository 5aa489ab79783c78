package inventory

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
)

// ProposeRotation opens a proposal, which [Inventory.Conclude] must end before the next. A dry run opens none, and returns nil.
func (v *Inventory) ProposeRotation(rotation api.Rotation, now time.Time) (*Change, error) {
	m := v.mesh
	v.checkProofs()
	var unable []string
	c, anyOnline := &Change{rotates: true}, false
	for _, r := range m.ByName() {
		switch {
		case !r.Admitted():
			continue
		case m.MayBeRevoked(r):
			c.edits = append(c.edits, edit{id: r.ID, set: func(c *store.Choices) { c.Pending = true }})
		case r.CannotRotate():
			unable = append(unable, r.Name())
		}
		anyOnline = anyOnline || r.Online
	}
	var err error
	switch c.manifest, err = v.authority.Rotated(v.afterEnrolments(now), rotation.AddRanges, anyOnline); {
	case err != nil:
		return nil, refuse("%w", err)
	case len(unable) > 0:
		if len(unable) > model.MaxNamed {
			unable = append(unable[:model.MaxNamed], fmt.Sprintf("and %d more", len(unable)-model.MaxNamed))
		}
		return nil, refuse("nothing was changed, as these routers run a release that cannot rotate: %s; upgrade, revoke or forget them", strings.Join(unable, ", "))
	case rotation.Roster != "" && rotation.Roster != Roster(m):
		return nil, refuse("nothing was changed, as the list of routers is no longer the one that was shown")
	case rotation.DryRun:
		return nil, nil
	}
	c.Outcome.Text = fmt.Sprintf("the mesh has a new key, number %d", c.manifest.Edition.Number)
	v.proposed = c
	return c, nil
}

// Roster digests the ids of the routers that a rotation would give the new key.
func Roster(m *model.Mesh) string {
	hash := sha256.New()
	for _, r := range m.Routers {
		if r.Admitted() {
			hash.Write([]byte(r.Label))
		}
	}
	return fmt.Sprintf("%x", hash.Sum(nil)[:16])
}
