package agents

import (
	"context"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// speedPatience allows for the test, and for the way there and back.
const speedPatience = 6 * wire.SpeedTime

// OrderSpeed gives the agent its part in a test, and waits for the answer. Only one call may wait at a time.
func (s *Session) OrderSpeed(ctx context.Context, order wire.SpeedOrder) (wire.SpeedResult, error) {
	results := make(chan wire.SpeedResult, 1)
	s.mu.Lock()
	s.speedTest, s.speedResults = order.Test, results
	s.mu.Unlock()
	s.Send(wire.Message{SpeedOrder: &order})
	select {
	case result := <-results:
		return result, nil
	case <-time.After(speedPatience):
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.next.SpeedOrder = nil // or a stalled agent would begin during another hop's test
	return wire.SpeedResult{}, errSilent
}

// takeSpeed drops a result that nobody waits for.
func (s *Session) takeSpeed(result wire.SpeedResult) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if result.Test == s.speedTest {
		select {
		case s.speedResults <- result:
		default:
		}
	}
}
