package httpapi

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/copse-mesh/copse/internal/api"
)

// A problem may name a host that does harm. That is personal data, so viewers get the sentence without it.
const withheld = "[withheld]"

type viewerKey struct{}

// asViewer marks a request that was let in for the viewers' secret alone.
func asViewer(r *http.Request) *http.Request {
	return r.WithContext(context.WithValue(r.Context(), viewerKey{}, true))
}

func isViewer(r *http.Request) bool { return r.Context().Value(viewerKey{}) != nil }

func (s *server) statusFor(r *http.Request) *api.Status {
	status := s.engine.View().Status()
	if isViewer(r) {
		for i, p := range status.Problems {
			status.Problems[i].Text = withholdHosts(p.Text)
		}
		for _, n := range status.Nodes {
			for i, text := range n.Problems {
				n.Problems[i] = withholdHosts(text)
			}
		}
	}
	return status
}

// eventsFor changes the list in place.
func eventsFor(r *http.Request, events []api.Event) []api.Event {
	for i, e := range events {
		if e.Kind == api.EventProblem && isViewer(r) {
			events[i].Text = withholdHosts(e.Text)
		}
	}
	return events
}

// withholdHosts goes by the text, as agents of every release send only that. A sentence
// about a host has its MAC. Any other keeps its addresses, which are the mesh's own.
func withholdHosts(text string) string {
	bare := func(word string) string { return strings.Trim(word, "(),;") }
	isMAC := func(word string) bool {
		_, err := net.ParseMAC(bare(word))
		return err == nil && strings.Contains(word, ":")
	}
	words := strings.Split(text, " ")
	if !slices.ContainsFunc(words, isMAC) {
		return text
	}
	for i, word := range words {
		if _, err := netip.ParseAddr(bare(word)); err == nil || isMAC(word) {
			words[i] = strings.Replace(word, bare(word), withheld, 1)
		}
	}
	return strings.Join(words, " ")
}
