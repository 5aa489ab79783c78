package httpapi

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/copse-mesh/copse/internal/api"
)

func (s *server) keys(w http.ResponseWriter, _ *http.Request) { answer(w, s.engine.View().Keys()) }

func (s *server) rotate(w http.ResponseWriter, r *http.Request) {
	var rotation api.Rotation
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderSize))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&rotation); err != nil && !errors.Is(err, io.EOF) {
		refuse(w, http.StatusBadRequest, `the body must be empty, or JSON such as {"add_ranges": ["10.65.0.0/16"]}: %v`, err)
		return
	}
	if err := s.engine.Rotate(r.Context(), rotation); err != nil {
		refuseChange(w, err)
		return
	}
	s.keys(w, r)
}
