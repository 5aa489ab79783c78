package httpapi

import (
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"strconv"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

const (
	maxStreams = 64
	// heartbeat keeps proxies from closing a quiet stream, and finds clients that have gone.
	heartbeat = 25 * time.Second
)

// filter reads the parameters since and node. If they are bad, the request has been answered.
func (s *server) filter(w http.ResponseWriter, r *http.Request) (filter journal.Filter, ok bool) {
	if text := r.URL.Query().Get("since"); text != "" {
		var err error
		if filter.Since, err = api.ParseSince(text, time.Now().UTC()); err != nil {
			refuse(w, http.StatusBadRequest, "since: %v", err)
			return filter, false
		}
	}
	filter.Nodes, ok = s.named(w, r)
	return filter, ok
}

func (s *server) events(w http.ResponseWriter, r *http.Request) {
	filter, ok := s.filter(w, r)
	if !ok {
		return
	}
	limit := uint64(defaultLimit)
	if !filter.Since.IsZero() {
		limit = store.MaxEvents
	}
	if limit, ok = number(w, r, "limit", limit); !ok {
		return
	}
	if filter.Before, ok = number(w, r, "before", 0); !ok {
		return
	}
	if filter.After, ok = number(w, r, "after", 0); ok {
		answer(w, eventsFor(r, s.engine.View().Events().Find(filter, int(min(limit, store.MaxEvents)))))
	}
}

// stream sends server-sent events. Each client keeps its own place among them, so a slow one
// holds up nobody, and one that takes nothing for a heartbeat is dropped.
func (s *server) stream(w http.ResponseWriter, r *http.Request) {
	filter, ok := s.filter(w, r)
	if !ok {
		return
	}
	after := uint64(math.MaxUint64)
	if !filter.Since.IsZero() {
		after = 0
	}
	if after, ok = number(w, r, "after", after); !ok {
		return
	}
	if resume, err := strconv.ParseUint(r.Header.Get("Last-Event-ID"), 10, 64); err == nil {
		after = resume
	}
	filter.After = min(after, s.engine.View().Events().Last()) // a higher number is from a store that is gone
	select {
	case s.streams <- struct{}{}:
		defer func() { <-s.streams }()
	default:
		refuse(w, http.StatusTooManyRequests, "%d event streams are open already", maxStreams)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Time{}) // or the server's would end the request
	for {
		all, more := s.engine.Events()
		events := eventsFor(r, all.Find(filter, store.MaxEvents))
		filter.After = all.Last()
		_ = control.SetWriteDeadline(time.Now().Add(heartbeat))
		if len(events) == 0 {
			fmt.Fprint(w, ":\n\n")
		}
		for _, event := range events {
			encoded, _ := json.Marshal(event) // every field is encodable
			fmt.Fprintf(w, "id: %d\ndata: %s\n\n", event.Number, printable.JSON(encoded))
		}
		if control.Flush() != nil {
			return
		}
		select {
		case <-r.Context().Done():
			return
		case <-more:
		case <-time.After(heartbeat):
		}
	}
}
