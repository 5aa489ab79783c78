package httpapi

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/copse-mesh/copse/internal/api"
)

// longestSpeedTest leaves time to write the answer.
const longestSpeedTest = 100 * time.Second

func (s *server) speed(w http.ResponseWriter, r *http.Request) {
	var order api.SpeedOrder
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderSize))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&order); err != nil || order.From == "" {
		refuse(w, http.StatusBadRequest, `the body must be JSON such as {"from": "NAME"}, and may add "to"`)
		return
	}
	if !s.testingSpeed.TryLock() {
		refuseBusy(w, "another path is being tested; try again")
		return
	}
	defer s.testingSpeed.Unlock()
	ctx, cancel := context.WithTimeoutCause(r.Context(), longestSpeedTest, errors.New("the time for one path is over"))
	defer cancel()
	speed, err := s.engine.Speed(ctx, order)
	reply(w, speed, err)
}
