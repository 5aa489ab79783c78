package inventory

import (
	"fmt"
	"strings"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

// rename checks the order, and returns its outcome and its deed.
func rename(m *model.Mesh, r *model.Router, name string) (string, deed, error) {
	_, notID := wire.ParseNodeID(name)
	switch err := wire.CheckName(name); {
	case err != nil:
		return "", nil, refuse("%w", err)
	case printable.String(name) != name || strings.TrimSpace(name) != name:
		return "", nil, refuse("the name %q has a character that cannot be shown, or a space at one end", name)
	case notID == nil:
		return "", nil, refuse("%s would be taken for an id", name)
	case r.Report.Name != name && m.Called(name):
		return "", nil, refuse("another router has the name %s; rename, replace or forget that one first", name)
	}
	id, now := r.ID, m.Now
	return fmt.Sprintf("now called %s", name), func(m *model.Mesh) {
		if r := m.Router(id); r != nil {
			m.Rename(r, wire.Naming{Name: name}, now)
		}
	}, nil
}

// freeName gives the name of a router that is being forgotten back to its only namesake, which is likely to be the same one reflashed.
func freeName(id wire.NodeID, now time.Time) deed {
	return func(m *model.Mesh) {
		var namesakes []*model.Router
		for _, r := range m.Routers {
			if gone := m.Router(id); gone != nil && r != gone && r.Assignment.Naming.Repeated != "" && r.Report.OwnName == gone.Report.Name {
				namesakes = append(namesakes, r)
			}
		}
		if len(namesakes) == 1 {
			m.Rename(namesakes[0], wire.Naming{}, now)
		}
	}
}
