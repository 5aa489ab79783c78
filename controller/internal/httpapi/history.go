package httpapi

import (
	"cmp"
	"net/http"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

// since reads that parameter, which is 24 hours if absent. If it is bad, the request has been answered.
func since(w http.ResponseWriter, r *http.Request, now time.Time) (_ time.Time, ok bool) {
	moment, err := api.ParseSince(cmp.Or(r.URL.Query().Get("since"), "24h"), now.UTC())
	if err != nil {
		refuse(w, http.StatusBadRequest, "since: %v", err)
	}
	return moment, err == nil
}

func (s *server) series(w http.ResponseWriter, r *http.Request) {
	view := s.engine.View()
	node, ok := required(w, r, "node")
	if !ok {
		return
	}
	if from, ok := since(w, r, view.Now()); ok {
		series, err := view.Series(s.book, node, from)
		reply(w, series, err)
	}
}

func (s *server) linkSeries(w http.ResponseWriter, r *http.Request) {
	view := s.engine.View()
	near, ok := required(w, r, "from")
	if !ok {
		return
	}
	if from, ok := since(w, r, view.Now()); ok {
		series, err := view.LinkSeries(s.book, near, r.URL.Query().Get("to"), api.LinkID(r.URL.Query().Get("link")), from)
		reply(w, series, err)
	}
}

func (s *server) pathSince(w http.ResponseWriter, r *http.Request, start, goal string) {
	view := s.engine.View()
	if from, ok := since(w, r, view.Now()); ok {
		path, err := view.PathSince(s.book, start, goal, from)
		reply(w, path, err)
	}
}
