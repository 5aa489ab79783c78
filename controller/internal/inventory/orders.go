package inventory

import (
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// ProposeOrder opens a proposal, which [Inventory.Conclude] must end before the next.
func (v *Inventory) ProposeOrder(action api.Action, order api.Order, now time.Time) (*Change, error) {
	c, err := Decide(v.mesh, action, order)
	if err != nil {
		return nil, err
	}
	id := c.edits[0].id
	revoked := slices.Contains(v.mesh.Revoked, id)
	switch {
	case action == api.Revoke && !revoked:
		c.manifest = v.authority.Ruled(now, id, wire.Revoked)
		if v.authority.Rotating() {
			c.manifest = v.authority.Restarted(now, c.manifest)
			c.Outcome.Text += fmt.Sprintf("; it may have had the new key, so the rotation starts again with key %d", c.manifest.Edition.Number)
		} else {
			c.Outcome.Advice = "it may still have the mesh key, and so return under a new id; if it is in other hands, run `copse token rotate`"
		}
	case action == api.Unrevoke && revoked:
		c.manifest = v.authority.Ruled(now, id, wire.Unrevoked)
	case action == api.Forget:
		c.manifest = v.authority.Ruled(now, id, wire.Forgotten)
		c.edits = append([]edit{{deed: freeName(id, now)}}, c.edits...)
	case c.forgets != 0:
		c.manifest, c.Number = v.authority.Ruled(now, c.forgets, wire.Forgotten), v.mesh.Meta.Orders+1
	case action != api.Revoke && action != api.Unrevoke:
		c.Number = v.mesh.Meta.Orders + 1
	}
	v.proposed = c
	return c, nil
}

// Decide checks an order against a mesh, which it only reads.
func Decide(m *model.Mesh, action api.Action, order api.Order) (*Change, error) {
	e := edit{enters: action == api.Revoke || action == api.Approve}
	r, err := m.Find(order.Node)
	if id, notID := wire.ParseNodeID(order.Node); err != nil && notID == nil && id != 0 && e.enters {
		r, err = model.NewRouter(id), nil // it may be a neighbour that never connects
	}
	if err != nil {
		return nil, err
	}
	var state string
	switch e.id = r.ID; action {
	case api.Drain:
		state, e.set = "drained", func(c *store.Choices) { c.Drained = true }
	case api.Undrain:
		state, e.set = "no longer drained", func(c *store.Choices) { c.Drained = false }
	case api.Pin:
		gateway, refusal := pinTarget(m, r, order.Gateway)
		if refusal != nil {
			return nil, refusal
		}
		state, e.set = "pinned to "+gateway.Name(), func(c *store.Choices) { c.PinnedTo = gateway.ID }
	case api.Unpin:
		state, e.set = "no longer pinned", func(c *store.Choices) { c.PinnedTo = 0 }
	case api.Revoke:
		state, e.set, err = "revoked", func(c *store.Choices) { c.Revoked = true }, checkRevoke(m, r)
	case api.Unrevoke:
		state, e.set = "no longer revoked", func(c *store.Choices) { c.Revoked = false }
		if r.Choices.Pending {
			state += ", and is treated as a new router"
		}
	case api.Approve:
		state, e.set, err = "approved", func(c *store.Choices) { c.Pending, c.Enrolled = false, store.Enrolment{} }, checkApprove(m, r)
	case api.Replace:
		return replace(m, r, order.Spare)
	case api.Rename:
		state, e.deed, err = rename(m, r, order.Name)
	case api.Forget:
		if state = "forgotten"; r.Online {
			err = refuse("%s is online, and would enrol again; switch it off first, or revoke it", r.Name())
		} else if r.Choices.Revoked {
			state += ", and no longer revoked"
		}
	default:
		err = refuse("unknown action %q", action)
	}
	if err != nil {
		return nil, err
	}
	return &Change{Outcome: api.Outcome{Node: api.NodeID(r.Label), Text: r.Name() + " is " + state}, edits: []edit{e}, manifest: m.Meta.Manifest}, nil
}

func refuse(format string, args ...any) error {
	return fmt.Errorf("%w: %w", model.ErrRefused, fmt.Errorf(format, args...))
}

func pinTarget(m *model.Mesh, r *model.Router, nameOrID string) (*model.Router, error) {
	gateway, err := m.Find(nameOrID)
	switch {
	case err != nil:
		return nil, err
	case !m.HasForest():
		return nil, refuse("a mesh in bridge mode has no gateways without --gateway-address")
	case !m.IsGateway(gateway):
		return nil, refuse("%s has no uplink, so it is not a gateway", gateway.Name())
	case m.IsGateway(r):
		return nil, refuse("%s is a gateway, and uses its own uplink; drain it instead", r.Name())
	}
	return gateway, nil
}

func checkRevoke(m *model.Mesh, r *model.Router) error {
	otherPortal := func(o *model.Router) bool { return o != r && o.Online && o.Report.Portal }
	switch {
	case !r.Choices.Revoked && len(m.Revoked) >= wire.MaxRevoked:
		return refuse("%d nodes are revoked already, which is the limit", len(m.Revoked))
	case r.Online && r.Report.Portal && !slices.ContainsFunc(m.Routers, otherPortal):
		return refuse("%s is the only portal, so the others would never hear of it; give another agent --controller first", r.Name())
	}
	return nil
}

func checkApprove(m *model.Mesh, r *model.Router) error {
	switch {
	case r.Choices.Revoked:
		return refuse("%s is revoked; unrevoke it first", r.Name())
	case m.Router(r.ID) == nil && len(m.Routers) >= m.Settings.MaxNodes:
		return refuse("there are %d nodes already; forget some, or raise max_nodes", len(m.Routers))
	}
	return nil
}
