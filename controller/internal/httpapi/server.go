// Package httpapi serves the controller's API, metrics and live page.
package httpapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/copse-mesh/copse/controller/internal/engine"
	"github.com/copse-mesh/copse/controller/internal/history"
	"github.com/copse-mesh/copse/controller/internal/jsonstream"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/controller/internal/web"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

const defaultLimit = 100

type server struct {
	engine  *engine.Engine
	book    *history.Book
	stage   web.Stage
	served  []route
	pacer   *pacer
	uploads uploads
	adviser adviser
	// planning is held by a solve or a preview, and only while it computes.
	planning turn
	// listing is held while the routers are asked for their clients, and for a rest after that.
	listing turn
	// testingSpeed is held throughout the test of a path.
	testingSpeed sync.Mutex
	// streams holds a token for each stream of events.
	streams chan struct{}
}

// New returns the handler of every route.
func New(e *engine.Engine, book *history.Book, secrets Secrets) http.Handler {
	s := &server{engine: e, book: book, planning: newTurn(), listing: newTurn(), streams: make(chan struct{}, maxStreams), pacer: newPacer(e)}
	g := guard{secrets}
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", web.Page(s.tiles))
	mux.Handle("GET /static/", web.Page(s.tiles))
	mux.Handle("GET /scene", g.protect(viewers, s.pacer.pace(func(w http.ResponseWriter, r *http.Request) { s.stage.Serve(w, s.statusFor(r), s.tiles()) })))
	s.served = s.routes()
	for _, r := range s.served {
		mux.Handle(r.method+" "+r.path, g.protect(r.access(), r.serve))
	}
	return mux
}

func (s *server) tiles() web.Tiles {
	settings := s.engine.View().Settings()
	return web.Tiles{URL: settings.MapTiles, Attribution: settings.MapAttribution}
}

func answer[T any](w http.ResponseWriter, body T) { answerWith(w, http.StatusOK, body) }

// reply answers a question to the mesh, or refuses it as its error calls for.
func reply[T any](w http.ResponseWriter, body T, err error) {
	switch {
	case err == nil:
		answer(w, body)
	case errors.Is(err, model.ErrNoSuchNode), errors.Is(err, model.ErrNoSuchPlan), errors.Is(err, model.ErrNoSuchLink):
		refuse(w, http.StatusNotFound, "%v", err)
	case errors.Is(err, model.ErrRefused):
		refuse(w, http.StatusConflict, "%v", err)
	default:
		refuse(w, http.StatusInternalServerError, "%v", err)
	}
}

func answerWith[T any](w http.ResponseWriter, code int, body T) {
	encoded, err := json.Marshal(body)
	if err != nil {
		code, encoded = http.StatusInternalServerError, []byte(`{"error":"the answer cannot be written as JSON"}`)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(printable.JSON(encoded)) // fails only if the client has left
	_, _ = io.WriteString(w, "\n")
}

// answerInPieces is for an answer that grows with the mesh.
func answerInPieces(w http.ResponseWriter, write func(*jsonstream.Writer)) {
	w.Header().Set("Content-Type", "application/json")
	out := jsonstream.New(w)
	if write(out); out.End() != nil {
		w.WriteHeader(http.StatusInternalServerError) // the pacer has sent nothing yet
	}
}

func refuse(w http.ResponseWriter, code int, format string, args ...any) {
	answerWith(w, code, api.Error{Text: fmt.Sprintf(format, args...)})
}

func refuseBusy(w http.ResponseWriter, text string) {
	w.Header().Set("Retry-After", "1")
	refuse(w, http.StatusTooManyRequests, "%s", text)
}

func refuseAbandoned(w http.ResponseWriter) {
	refuse(w, http.StatusServiceUnavailable, "the request ended before its turn")
}

// number reads a query parameter. If it is bad, the request has been answered.
func number(w http.ResponseWriter, r *http.Request, name string, fallback uint64) (_ uint64, ok bool) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return fallback, true
	}
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		refuse(w, http.StatusBadRequest, "%s: %q is not a whole number of 0 or more", name, text)
	}
	return n, err == nil
}

func (s *server) health(w http.ResponseWriter, _ *http.Request) {
	if err := s.engine.View().StoreFault; err != nil {
		refuse(w, http.StatusServiceUnavailable, "%v", err)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

func (s *server) status(w http.ResponseWriter, r *http.Request) {
	answerInPieces(w, func(out *jsonstream.Writer) { out.Status(s.statusFor(r)) })
}

func (s *server) history(w http.ResponseWriter, r *http.Request) {
	if limit, ok := number(w, r, "limit", defaultLimit); ok {
		answer(w, s.engine.View().History(int(min(limit, store.MaxPlans))))
	}
}

func (s *server) backup(w http.ResponseWriter, r *http.Request) {
	file, err := s.engine.Backup(r.Context())
	if err != nil {
		refuse(w, http.StatusInternalServerError, "copy the store: %v", err)
		return
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Hour)) // it may cross the mesh
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(file)))
	_, _ = w.Write(file)
}
