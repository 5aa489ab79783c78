package api

import (
	"context"
	"net/http"
	"time"
)

// The states of an [Advice].
const (
	AdviceSearching = "searching"
	AdviceReady     = "ready"
	AdviceFailed    = "failed"
)

// Advice is the state of the controller's search for what to build. T is compute.Advice, which lies above this package.
type Advice[T any] struct {
	State string `json:"state"`
	// Progress runs from 0 to 1.
	Progress float64 `json:"progress"`
	Error    string  `json:"error,omitempty"`
	// Advice is the latest, which is out of date unless the state is ready. It is for the mesh as it was at Made.
	Made   time.Time `json:"made,omitzero"`
	Advice *T        `json:"advice,omitempty"`
}

// AskAdvice starts a search if there is no fresh answer, and does not wait for it.
func AskAdvice[T any](ctx context.Context, c Client) (Advice[T], error) {
	return call[Advice[T]](ctx, c, http.MethodGet, "advice", nil)
}
