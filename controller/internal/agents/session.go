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
	conn     net.Conn
	channel  *wire.Channel
	id       wire.NodeID
	manifest *wire.Manifest

	mu          sync.Mutex // guards the rest
	next        wire.Message
	keyRequests []*wire.KeyRequest
	inquiry     inquiry
	writing     bool
	// speedResults takes the answer to the last order, which was for speedTest.
	speedTest    wire.SpeedTest
	speedResults chan wire.SpeedResult
}

// Key returns the agent's key.
func (s *Session) Key() wire.PublicKey { return s.channel.Peer() }

// ID returns the id that belongs to the key.
func (s *Session) ID() wire.NodeID { return s.id }

// TakeManifest returns, once, the copy that the agent brought. It is nil if there was none.
func (s *Session) TakeManifest() (manifest *wire.Manifest) {
	manifest, s.manifest = s.manifest, nil
	return manifest
}

// maxKeyRequests is how many answers may wait for an agent. Its neighbours ask again.
const maxKeyRequests = 16

// Send queues a message, and never blocks. A plan replaces one that is still
// waiting, so a stalled agent holds up one at most. A refusal ends the session.
func (s *Session) Send(m wire.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.next = wire.Message{
		Plan: cmp.Or(m.Plan, s.next.Plan), Ping: m.Ping || s.next.Ping, Refusal: cmp.Or(m.Refusal, s.next.Refusal),
		Names: cmp.Or(m.Names, s.next.Names), Trial: cmp.Or(m.Trial, s.next.Trial), Grant: cmp.Or(m.Grant, s.next.Grant),
		Sharing: cmp.Or(m.Sharing, s.next.Sharing), Ceilings: cmp.Or(m.Ceilings, s.next.Ceilings), ClientQuery: cmp.Or(m.ClientQuery, s.next.ClientQuery),
		SpeedOrder: cmp.Or(m.SpeedOrder, s.next.SpeedOrder),
		Assignment: cmp.Or(m.Assignment, s.next.Assignment), Guests: cmp.Or(m.Guests, s.next.Guests),
	}
	if m.KeyRequest != nil && len(s.keyRequests) < maxKeyRequests {
		s.keyRequests = append(s.keyRequests, m.KeyRequest)
	}
	if !s.writing {
		s.writing = true
		go s.write()
	}
}

func (s *Session) write() {
	for {
		s.mu.Lock()
		m := s.take()
		s.writing = m != wire.Message{}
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

// take gives a message of its own to each part that may fill one. The caller holds mu.
func (s *Session) take() (m wire.Message) {
	switch {
	case s.next.Grant != nil && s.next.Refusal == "":
		m.Grant, s.next.Grant = s.next.Grant, nil
	case s.next.Sharing != nil && s.next.Refusal == "":
		m.Sharing, s.next.Sharing = s.next.Sharing, nil
	case s.next.Ceilings != nil && s.next.Refusal == "":
		m.Ceilings, s.next.Ceilings = s.next.Ceilings, nil
	case s.next.Guests != nil && s.next.Refusal == "":
		m.Guests, s.next.Guests = s.next.Guests, nil
	case s.next != wire.Message{}:
		m, s.next = s.next, wire.Message{}
		m.Grant, m.Sharing, m.Ceilings, m.Guests = nil, nil, nil, nil // a router that is refused is given no key
	case len(s.keyRequests) > 0:
		m.KeyRequest, s.keyRequests = s.keyRequests[0], s.keyRequests[1:]
	}
	return m
}

// Close hangs up.
func (s *Session) Close() { _ = s.conn.Close() }
