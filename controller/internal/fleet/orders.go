package fleet

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/agentflags"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// Change is an order that has been checked. It is carried out first on a clone, whose records are stored, and then on the live mesh.
type Change struct {
	Outcome api.Outcome
	// Number counts the orders that only the store holds.
	Number uint64

	// router is zero for all.
	router wire.NodeID
	set    wire.Settings
	unset  []string
}

// Decide checks an order against a mesh, which it only reads.
func Decide(m *model.Mesh, action api.Action, order api.SettingsOrder) (*Change, error) {
	c := &Change{Number: m.Meta.Orders + 1}
	whom := "all routers"
	if !order.All {
		r, err := m.Find(order.Node)
		if err != nil {
			return nil, err
		}
		c.router, c.Outcome.Node, whom = r.ID, api.NodeID(r.Label), r.Name()
	}
	err := c.parse(m, action, order.Settings)
	if err == nil {
		after := m.Clone()
		c.ApplyTo(after)
		err = c.review(after)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", model.ErrRefused, err)
	}
	if c.Outcome.Text = "set for " + whom + ": " + c.set.String(); action == api.Unset {
		c.Outcome.Text = "unset for " + whom + ": " + strings.Join(c.unset, " ")
	}
	return c, nil
}

func (c *Change) parse(m *model.Mesh, action api.Action, words []string) error {
	for _, word := range words {
		name, _, valued := strings.Cut(word, "=")
		f, err := agentflags.Settable(name)
		switch {
		case err != nil:
			return err
		case action == api.Unset && valued:
			return fmt.Errorf("unset takes a flag with no value, such as %s", name)
		case action == api.Unset:
			c.unset = append(c.unset, name)
		case c.router == 0 && f.Reach == agentflags.OneRouter:
			return fmt.Errorf("no two routers can share a %s; set it for one", name)
		case !valued && !f.IsSwitch():
			return fmt.Errorf("give a value, as %s=VALUE", name)
		case !valued:
			c.set = append(c.set, wire.Setting(name+"=true"))
		default:
			c.set = append(c.set, wire.Setting(word))
		}
	}
	c.set = sorted(c.set)
	_, err := agentflags.Config{}.With(c.set, flagsMesh(m))
	return err
}

func flagsMesh(m *model.Mesh) agentflags.Mesh { return agentflags.Mesh{Mode: m.Mode, Ranges: m.Ranges} }

// ApplyTo carries the change out on a mesh. To unset for all routers takes away their own values too.
func (c *Change) ApplyTo(m *model.Mesh) {
	edit := func(o store.Ordered) store.Ordered {
		joined, others := joinBatches(o, append(flagsOf(c.set), c.unset...))
		return store.Ordered{Number: o.Number + 1, Wanted: overlay(without(o.Wanted, c.unset), c.set), Proven: o.Proven, Batches: append(others, joined)}
	}
	if m.Meta.Orders = max(m.Meta.Orders, c.Number); c.router == 0 {
		m.Meta.Fleet = edit(m.Meta.Fleet)
	}
	for _, r := range m.Routers {
		if r.ID == c.router || c.router == 0 && overlap(c.unset, flagsOf(overlay(r.Found, own(r).Wanted))) {
			r.Choices.Settings, r.Found = new(edit(own(r))), without(r.Found, c.unset)
			m.Touch(r.ID)
		}
	}
}

// review looks at the mesh as the change would leave it. It refuses what cannot work, and advises of what will not do all that it says.
func (c *Change) review(m *model.Mesh) error {
	tooLong := func(r *model.Router) bool { return wanted(m, r).Size() > wire.MaxSettings }
	if m.Meta.Fleet.Wanted.Size() > wire.MaxSettings || slices.ContainsFunc(m.Routers, tooLong) {
		return fmt.Errorf("a router's settings may take at most %d bytes", wire.MaxSettings)
	}
	if c.router != 0 {
		return c.reviewOne(m, m.Router(c.router))
	}
	common, _ := agentflags.Config{}.With(m.Meta.Fleet.Wanted, flagsMesh(m)) // each was checked when it was set
	if err := checkUses(common, "every router"); err != nil {
		return err
	}
	var advice []string
	advise := func(format string, applies func(*model.Router) bool) {
		routers := slices.DeleteFunc(m.ByName(), func(r *model.Router) bool { return !r.HasReported() || r.Choices.Revoked || !applies(r) })
		if len(routers) > 0 {
			advice = append(advice, fmt.Sprintf(format, model.Names(routers)))
		}
	}
	advise("too old to follow until upgraded: %s", func(r *model.Router) bool { return !r.Can(wire.AbleToTakeSettings) })
	advise("refusing all settings from afar: %s", func(r *model.Router) bool { return r.Report.Remote.Refused })
	advise("keeping values of their own: %s", func(r *model.Router) bool { return overlap(flagsOf(c.set), flagsOf(own(r).Wanted)) })
	for _, s := range c.set {
		if len(m.Routers) > 0 && !slices.ContainsFunc(m.Routers, func(r *model.Router) bool { return !idle(m, r, s) }) {
			advice = append(advice, fmt.Sprintf("no router yet has the uplink or interface that %s is for", s))
		}
	}
	c.Outcome.Advice = strings.Join(advice, "; ")
	return nil
}

func (c *Change) reviewOne(m *model.Mesh, r *model.Router) error {
	switch {
	case overlap(c.unset, flagsOf(m.Meta.Fleet.Wanted)):
		c.Outcome.Advice = "what is set for all routers holds for " + r.Name() + " too; set another value for it, or unset that with --all"
	case len(c.set) == 0 || !r.HasReported():
	case !r.Can(wire.AbleToTakeSettings):
		return fmt.Errorf("the agent of %s is too old to take settings; upgrade it", r.Name())
	case r.Report.Remote.Refused:
		return fmt.Errorf("the owner of %s allows no settings from afar, with --no-remote-settings", r.Name())
	default:
		for _, s := range c.set {
			if idle(m, r, s) {
				return fmt.Errorf("%s lacks the uplink or mesh interface that %s is for", r.Name(), s)
			}
		}
		if err := checkUses(presumed(m, r), r.Name()); err != nil {
			return err
		}
	}
	return checkPrefixes(m, r, c.set)
}

func checkUses(c agentflags.Config, whose string) error {
	devices := c.Devices()
	for i, name := range devices {
		if slices.Contains(devices[:i], name) {
			return fmt.Errorf("interface %s of %s would have two uses", name, whose)
		}
	}
	return nil
}

// presumed is as much of a router's flags as its report shows, with what is wanted of it.
func presumed(m *model.Mesh, r *model.Router) agentflags.Config {
	var c agentflags.Config
	for _, i := range r.Report.Interfaces {
		c.Interfaces = append(c.Interfaces, i.Name)
	}
	for _, lan := range r.Report.Assignment.LANs {
		if lan.Guest {
			c.GuestLANs = append(c.GuestLANs, lan.Interface)
		} else {
			c.LANs = append(c.LANs, lan.Interface)
		}
	}
	if r.Report.Uplink != nil {
		c.Uplink = "/" // no report names it, and no interface has this name
	}
	c, _ = c.With(wanted(m, r), flagsMesh(m)) // each was checked when it was set
	return c
}

// idle reports whether a router would do nothing with a setting.
func idle(m *model.Mesh, r *model.Router, s wire.Setting) bool {
	one := wire.Settings{s}
	c, _ := presumed(m, r).With(one, flagsMesh(m)) // it has been checked
	return !slices.Equal(c.Shown(one), c.WithoutIdle().Shown(one))
}

// checkPrefixes refuses one that another router has, or is about to.
func checkPrefixes(m *model.Mesh, r *model.Router, settings wire.Settings) error {
	for _, p := range prefixesIn(settings) {
		for _, other := range m.Routers {
			taken := slices.Concat(other.Report.Prefixes, prefixesIn(own(other).Wanted))
			for _, lan := range other.Assignment.LANs {
				for _, n := range lan.Networks {
					taken = append(taken, n.Prefix)
				}
			}
			if other != r && !other.Choices.Revoked && slices.ContainsFunc(taken, p.Overlaps) {
				return errors.New(p.String() + " overlaps a network of " + other.Name())
			}
		}
	}
	return nil
}

func prefixesIn(settings wire.Settings) []netip.Prefix {
	c, _ := agentflags.Config{}.With(settings.Of("prefix"), agentflags.Mesh{Mode: wire.ModeRoute, Ranges: agentflags.AnyRange}) // none, if they are bad
	return c.Prefixes
}
