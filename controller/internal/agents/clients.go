package agents

import (
	"context"
	"errors"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// partPatience is how long an agent may take over each part of a list.
	partPatience = 4 * time.Second
	// maxParts bound what one agent can make the controller hold.
	maxParts = 128
)

var errSilent = errors.New("it did not answer in time")

// inquiry is a query that waits for its answer.
type inquiry struct {
	serial uint64
	parts  chan *wire.ClientList
}

// ListClients asks the agent, and keeps nothing. A later call takes the place of one that still waits.
func (s *Session) ListClients(ctx context.Context, q wire.ClientQuery) (clients []wire.Client, _ error) {
	s.mu.Lock()
	asked := inquiry{s.inquiry.serial + 1, make(chan *wire.ClientList, maxParts)}
	s.inquiry, q.Serial = asked, asked.serial
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.inquiry == asked {
			s.inquiry.parts = nil
		}
	}()
	s.Send(wire.Message{ClientQuery: &q})
	for range maxParts {
		select {
		case part := <-asked.parts:
			if clients = append(clients, part.Clients...); !part.More {
				return clients, nil
			}
		case <-time.After(partPatience):
			return nil, errSilent
		case <-ctx.Done():
			return nil, errSilent
		}
	}
	return nil, errors.New("its list has no end")
}

// takeClients drops a part that nobody waits for.
func (s *Session) takeClients(part *wire.ClientList) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if part.Serial == s.inquiry.serial {
		select {
		case s.inquiry.parts <- part:
		default:
		}
	}
}
