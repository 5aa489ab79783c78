package agent

import (
	"context"
	"time"

	"github.com/copse-mesh/copse/agent/internal/latest"
)

// storeRetry is the wait after the flash has refused a write.
const storeRetry = 30 * time.Second

// store writes values on a goroutine of its own, as flash is slow.
type store[T any] struct {
	// write returns the value with its outcome, for stored, and whether it is on flash.
	write            func(T) (T, bool)
	unstored, stored latest.Value[T]
}

func newStore[T any](write func(T) (T, bool)) store[T] {
	return store[T]{write, latest.New[T](), latest.New[T]()}
}

// run writes even a value that comes as the context ends.
func (s store[T]) run(ctx context.Context) {
	var next T
	var retry <-chan time.Time
	for {
		select {
		case next = <-s.unstored:
		case <-retry:
		case <-ctx.Done():
			if len(s.unstored) == 0 {
				return
			}
			continue
		}
		outcome, written := s.write(next)
		if retry = nil; !written {
			retry = time.After(storeRetry)
		}
		s.stored.Set(outcome)
	}
}
