package model

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
	"github.com/copse-mesh/copse/topology"
)

const (
	// MaxNamed limits the routers that one event or problem refers to, and maxSpelt those in its text.
	MaxNamed = 100
	maxSpelt = 4
	// MaxProblems limits a list of problems.
	MaxProblems = 1000
)

// Name is safe to put in a sentence.
func (r *Router) Name() string { return cmp.Or(printable.String(r.Report.Name), string(r.Label)) }

// NameOf falls back on the id of a router that is not known.
func (m *Mesh) NameOf(id wire.NodeID) string {
	if r := m.Router(id); r != nil {
		return r.Name()
	}
	return id.String()
}

func label(id wire.NodeID) topology.NodeID {
	if id == 0 {
		return ""
	}
	return topology.NodeID(id.String())
}

// Label is empty for no router.
func (m *Mesh) Label(id wire.NodeID) topology.NodeID {
	if r := m.Router(id); r != nil {
		return r.Label
	}
	return label(id)
}

// Unlabel undoes [Mesh.Label].
func Unlabel(name topology.NodeID) wire.NodeID {
	if name == "" {
		return 0
	}
	id, _ := wire.ParseNodeID(string(name))
	return id
}

var quotedLabel = regexp.MustCompile(`"?\b[0-9a-f]{16}\b"?`)

// WithNames puts routers' names in place of their labels in the planner's text.
func (m *Mesh) WithNames(text string) string {
	return quotedLabel.ReplaceAllStringFunc(text, func(quoted string) string {
		return m.NameOf(Unlabel(topology.NodeID(strings.Trim(quoted, `"`))))
	})
}

// CompareNames puts n9 before n10.
func CompareNames(a, b string) int {
	stemA, stemB := strings.TrimRight(a, "0123456789"), strings.TrimRight(b, "0123456789")
	return cmp.Or(cmp.Compare(stemA, stemB), len(a)-len(b), cmp.Compare(a, b))
}

// Compare orders routers by name, and then by id.
func Compare(a, b *Router) int {
	return cmp.Or(CompareNames(a.Report.Name, b.Report.Name), cmp.Compare(a.ID, b.ID))
}

// ByName returns the routers in that order.
func (m *Mesh) ByName() []*Router { return slices.SortedFunc(slices.Values(m.Routers), Compare) }

// Find looks a router up by its id, or by a name that no other has.
func (m *Mesh) Find(nameOrID string) (*Router, error) {
	if id, err := wire.ParseNodeID(nameOrID); err == nil && m.Router(id) != nil {
		return m.Router(id), nil
	}
	var found *Router
	var candidates []string
	for _, r := range m.Routers {
		if r.Report.Name == nameOrID && nameOrID != "" {
			state := " (offline)"
			if r.Online {
				state = " (online)"
			}
			found, candidates = r, append(candidates, string(r.Label)+state)
		}
	}
	switch len(candidates) {
	case 0:
		return nil, fmt.Errorf("%w %q", ErrNoSuchNode, nameOrID)
	case 1:
		return found, nil
	}
	return nil, fmt.Errorf("%w: %d nodes are named %q; use an id: %s", ErrRefused, len(candidates), nameOrID,
		strings.Join(candidates[:min(len(candidates), MaxNamed)], ", "))
}

// IDs returns those of the first [MaxNamed] routers.
func IDs(routers []*Router) (ids []api.NodeID) {
	for _, r := range routers[:min(len(routers), MaxNamed)] {
		ids = append(ids, api.NodeID(r.Label))
	}
	return ids
}

// Names lists a few routers for a sentence, and counts the rest.
func Names(routers []*Router) string { return List(routers, (*Router).Name) }

// List is [Names] with other words for each router.
func List(routers []*Router, describe func(*Router) string) string {
	var names []string
	for _, r := range routers[:min(len(routers), maxSpelt)] {
		names = append(names, describe(r))
	}
	slices.Sort(names)
	return spell(names, len(routers))
}

// Join lists a few phrases for a sentence, and counts the rest.
func Join(phrases []string) string {
	return spell(slices.Clip(phrases[:min(len(phrases), maxSpelt)]), len(phrases))
}

func spell(first []string, count int) string {
	if count > len(first) {
		first = append(first, fmt.Sprintf("%d more", count-len(first)))
	}
	last := len(first) - 1
	if last == 0 {
		return first[0]
	}
	return strings.Join(first[:last], ", ") + " and " + first[last]
}

// Verb picks the form that agrees with a list.
func Verb[T any](list []T, one, several string) string {
	if len(list) == 1 {
		return one
	}
	return several
}
