package httpapi

import (
	"context"
	"net/http"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
)

type viewerKey struct{}

// asViewer marks a request that was let in for the viewers' secret alone.
func asViewer(r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), viewerKey{}, true))
}

func isViewer(r *http.Request) bool { return r.Context().Value(viewerKey{}) != nil }

// statusFor keeps from viewers the hosts that problems name, as that is personal data.
func (s *server) statusFor(r *http.Request) *api.Status {
	status := s.engine.View().Status()
	if isViewer(r) {
		for i, p := range status.Problems {
			status.Problems[i].Text = model.Impersonal(p.Text)
		}
		for _, n := range status.Nodes {
			for i, text := range n.Problems {
				n.Problems[i] = model.Impersonal(text)
			}
		}
	}
	return status
}

// eventsFor does the same, and changes the list in place.
func eventsFor(r *http.Request, events []api.Event) []api.Event {
	for i, e := range events {
		if e.Kind == api.EventProblem && isViewer(r) {
			events[i].Text = model.Impersonal(e.Text)
		}
	}
	return events
}
