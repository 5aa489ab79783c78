// Package httpapi serves the controller's API, metrics and live page.
package httpapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/copse-mesh/copse/controller/internal/engine"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/controller/internal/web"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
)

const (
	defaultLimit = 100
	maxOrderSize = 4 << 10
)

type server struct {
	engine *engine.Engine
	stage  web.Stage
	// planning and streams hold a token for each request of their kind.
	planning, streams chan struct{}
}

// New returns the handler of every route.
func New(e *engine.Engine, adminSecret string) http.Handler {
	s := &server{engine: e, planning: make(chan struct{}, 1), streams: make(chan struct{}, maxStreams)}
	g := newGuard(adminSecret)
	mux := http.NewServeMux()
	mux.Handle("GET /{$}", web.Page())
	mux.Handle("GET /static/", web.Page())
	mux.Handle("GET /scene", g.reader(func(w http.ResponseWriter, r *http.Request) { s.stage.Serve(w, r, e.Status()) }))
	mux.Handle("GET /healthz", g.reader(s.health))
	mux.Handle("GET /metrics", g.reader(newMetrics(e).ServeHTTP))
	mux.Handle("GET /api/v1/status", g.reader(func(w http.ResponseWriter, _ *http.Request) { answer(w, e.Status()) }))
	mux.Handle("GET /api/v1/plan", g.reader(func(w http.ResponseWriter, _ *http.Request) { answer(w, e.Plan()) }))
	mux.Handle("GET /api/v1/topology", g.reader(s.topology))
	mux.Handle("GET /api/v1/history", g.reader(s.history))
	mux.Handle("GET /api/v1/events", g.reader(s.events))
	mux.Handle("GET /api/v1/events/stream", g.reader(s.stream))
	mux.Handle("POST /api/v1/solve", g.reader(s.solve))
	mux.Handle("GET /api/v1/backup", g.admin(s.backup))
	for _, action := range []api.Action{api.Drain, api.Undrain, api.Pin, api.Unpin, api.Forget, api.Revoke} {
		mux.Handle("POST /api/v1/node/"+string(action), g.admin(s.order(action)))
	}
	return mux
}

func answer[T any](w http.ResponseWriter, body T) { answerWith(w, http.StatusOK, body) }

func answerWith[T any](w http.ResponseWriter, code int, body T) {
	encoded, err := json.Marshal(body)
	if err != nil {
		code, encoded = http.StatusInternalServerError, []byte(`{"error":"the answer cannot be written as JSON"}`)
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(append(printable.JSON(encoded), '\n')) // fails only if the client has left
}

func refuse(w http.ResponseWriter, code int, format string, args ...any) {
	answerWith(w, code, api.Error{Text: fmt.Sprintf(format, args...)})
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
	if err := s.engine.Health(); err != nil {
		refuse(w, http.StatusServiceUnavailable, "%v", err)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

func (s *server) history(w http.ResponseWriter, r *http.Request) {
	if limit, ok := number(w, r, "limit", defaultLimit); ok {
		answer(w, s.engine.History(int(min(limit, store.MaxPlans))))
	}
}

func (s *server) backup(w http.ResponseWriter, _ *http.Request) {
	file, err := s.engine.Backup()
	if err != nil {
		refuse(w, http.StatusInternalServerError, "copy the store: %v", err)
		return
	}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Hour)) // it may cross the mesh
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Length", strconv.Itoa(len(file)))
	_, _ = w.Write(file)
}

func (s *server) order(action api.Action) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var order api.Order
		decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderSize))
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&order); err != nil {
			refuse(w, http.StatusBadRequest, `the body must be JSON such as {"node": "NAME"}: %v`, err)
			return
		}
		if order.Node == "" || (action == api.Pin) != (order.Gateway != "") {
			refuse(w, http.StatusBadRequest, `the body must name a "node", and for pin alone a "gateway"`)
			return
		}
		switch outcome, err := s.engine.Order(action, order); {
		case err == nil:
			answer(w, outcome)
		case errors.Is(err, mesh.ErrNoSuchNode):
			refuse(w, http.StatusNotFound, "%v", err)
		case errors.Is(err, mesh.ErrRefused):
			refuse(w, http.StatusConflict, "%v", err)
		case errors.Is(err, store.ErrUnconfirmed), errors.Is(err, store.ErrUnavailable):
			refuse(w, http.StatusServiceUnavailable, "%v", err)
		default:
			refuse(w, http.StatusInsufficientStorage, "nothing was changed: %v", err)
		}
	}
}
