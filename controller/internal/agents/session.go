package agents

import (
	"cmp"
	"net"
	"sync"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

// Session is the connection of an agent that has proven its key.
type Session struct {
	conn    net.Conn
	channel *wire.Channel
	id      wire.NodeID

	mu      sync.Mutex // guards the rest
	next    wire.Message
	writing bool
}

// Key returns the agent's key.
func (s *Session) Key() wire.PublicKey { return s.channel.Peer() }

// ID returns the id that belongs to the key.
func (s *Session) ID() wire.NodeID { return s.id }

// Send queues a message, and never blocks. A plan replaces one that is still
// waiting, so a stalled agent holds up one at most. A refusal ends the session.
func (s *Session) Send(m wire.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.next = wire.Message{
		Plan: cmp.Or(m.Plan, s.next.Plan), Ping: m.Ping || s.next.Ping, Refusal: cmp.Or(m.Refusal, s.next.Refusal),
		Names: cmp.Or(m.Names, s.next.Names),
	}
	if !s.writing {
		s.writing = true
		go s.write()
	}
}

func (s *Session) write() {
	for {
		s.mu.Lock()
		m := s.next
		s.next, s.writing = wire.Message{}, m != wire.Message{}
		s.mu.Unlock()
		if m == (wire.Message{}) {
			return
		}
		_ = s.conn.SetWriteDeadline(time.Now().Add(wire.SilenceLimit)) // if it fails, so does Send
		if s.channel.Send(m) != nil || m.Refusal != "" {
			s.Close()
			return
		}
	}
}

// Close hangs up.
func (s *Session) Close() { _ = s.conn.Close() }
