package httpapi

import (
	"encoding/json"
	"errors"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/planner"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
)

const (
	maxOrderSize = 4 << 10
	// previewTime bounds the search for each tree, as an operator is waiting.
	previewTime = 2 * time.Second
)

// readOrder reads the body. If it is bad, the request has been answered.
func readOrder(w http.ResponseWriter, r *http.Request, action api.Action) (order api.Order, ok bool) {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderSize))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&order); err != nil {
		refuse(w, http.StatusBadRequest, `the body must be JSON such as {"node": "NAME"}: %v`, err)
		return order, false
	}
	if order.Node == "" || (action == api.Pin) != (order.Gateway != "") || (action == api.Rename) != (order.Name != "") || (action == api.Replace) != (order.Spare != "") {
		refuse(w, http.StatusBadRequest, `the body must name a "node", and for pin alone a "gateway", for rename a "name", and for replace a "spare"`)
		return order, false
	}
	return order, true
}

func (s *server) order(action api.Action) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		order, ok := readOrder(w, r, action)
		if !ok {
			return
		}
		if outcome, err := s.engine.Order(r.Context(), action, order); err != nil {
			refuseChange(w, err)
		} else {
			answer(w, outcome)
		}
	}
}

// refuseChange says why a change was not made, or may not have been.
func refuseChange(w http.ResponseWriter, err error) {
	switch {
	case errors.Is(err, model.ErrNoSuchNode), errors.Is(err, model.ErrRefused):
		reply(w, api.Outcome{}, err)
	case errors.Is(err, store.ErrUnconfirmed), errors.Is(err, store.ErrUnavailable):
		refuse(w, http.StatusServiceUnavailable, "%v", err)
	default:
		refuse(w, http.StatusInsufficientStorage, "nothing was changed: %v", err)
	}
}

// preview waits its turn behind any other planning for a caller.
func (s *server) preview(action api.Action) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		order, ok := readOrder(w, r, action)
		if !ok {
			return
		}
		if !s.planning.take(r.Context()) {
			refuseAbandoned(w)
			return
		}
		preview, err := func() (*api.Preview, error) {
			defer s.planning.end()
			view := s.engine.View()
			p := planner.Planner{Settings: view.Settings()}
			p.Settings.SearchTime = min(p.Settings.SearchTime, previewTime)
			return view.Preview(r.Context(), p, rand.Uint64(), action, order)
		}()
		reply(w, preview, err)
	}
}
