package fleet

import (
	"cmp"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// own is what has been set for a router alone.
func own(r *model.Router) store.Ordered { return model.ValueOr(r.Choices.Settings, store.Ordered{}) }

// wanted is what a router should have. Its own settings go before those for all, and those before any that it was found with.
func wanted(m *model.Mesh, r *model.Router) wire.Settings {
	return overlay(overlay(r.Found, m.Meta.Fleet.Wanted), own(r).Wanted)
}

func caughtUp(m *model.Mesh, r *model.Router) bool {
	return slices.Equal(r.Report.Remote.Kept, wanted(m, r))
}

// follows reports whether a router takes settings from afar.
func follows(r *model.Router) bool {
	return r.Admitted() && r.Can(wire.AbleToTakeSettings) && !r.Report.Remote.Refused
}

// repeats reports whether a trial would be that which the router had last, under the same orders.
func repeats(m *model.Mesh, r *model.Router) bool {
	return r.Trial.Fleet == m.Meta.Fleet.Number && r.Trial.Own == own(r).Number && slices.Equal(r.Trial.Settings, wanted(m, r))
}

// failed reports a router that is not asked again until there is another order.
func failed(m *model.Mesh, r *model.Router) bool { return r.Trial.Failure != "" && repeats(m, r) }

// owed reports whether a router has a trial to come, or under way.
func owed(m *model.Mesh, r *model.Router) bool { return follows(r) && !caughtUp(m, r) && !failed(m, r) }

// overlay takes and returns settings in the order of their flags. That of a list's values is the operator's.
func overlay(under, over wire.Settings) wire.Settings {
	switch {
	case len(under) == 0:
		return over
	case len(over) == 0:
		return under
	}
	return sorted(append(without(under, flagsOf(over)), over...))
}

func sorted(s wire.Settings) wire.Settings {
	return slices.SortedStableFunc(slices.Values(s), func(a, b wire.Setting) int { return cmp.Compare(a.Flag(), b.Flag()) })
}

func without(s wire.Settings, flags []string) wire.Settings {
	return slices.DeleteFunc(slices.Clone(s), func(setting wire.Setting) bool { return slices.Contains(flags, setting.Flag()) })
}

func flagsOf(s wire.Settings) []string { return wire.Settings(nil).Changes(s) }

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(flag string) bool { return slices.Contains(b, flag) })
}

// joinBatches adds to some flags those of each open order that names any of them, and returns the other open orders too.
func joinBatches(o store.Ordered, flags []string) (joined []string, others [][]string) {
	joined = slices.Clone(flags)
	for _, batch := range o.Batches {
		switch {
		case !overlap(batch, o.Proven.Changes(o.Wanted)):
		case overlap(batch, flags):
			joined = append(joined, batch...)
		default:
			others = append(others, batch)
		}
	}
	slices.Sort(joined)
	return slices.Compact(joined), others
}

// describe words a change, for a sentence.
func describe(from, to wire.Settings) string {
	var set, unset []string
	for _, flag := range from.Changes(to) {
		if values := to.Of(flag); values != nil {
			set = append(set, values.String())
		} else {
			unset = append(unset, flag)
		}
	}
	if len(unset) > 0 {
		if len(set) > 0 {
			set = append(set, "and")
		}
		set = append(set, "the unsetting of", strings.Join(unset, ", "))
	}
	return printable.String(strings.Join(set, " "))
}
