// Package agents accepts agents' connections, and keeps what any of them can cost within limits.
package agents

import (
	"container/list"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// maxHandshakes limits the connections that have yet to prove themselves.
	maxHandshakes = 512
	// handshakeTime is how long one may take, first report included. While
	// there is no room, crowdedTime is, so that idle sockets cannot keep agents out.
	handshakeTime = 20 * time.Second
	crowdedTime   = 2 * time.Second
	// An agent may send a burst of messages, then one in each interval. More wait in its socket.
	messageBurst    = 40
	messageInterval = 100 * time.Millisecond
)

// Handler hears of agents. Calls for one session come one at a time.
type Handler interface {
	// Admit takes a connection's first report. An error is sent as a refusal.
	Admit(*Session, *wire.Report) error
	// Receive takes each later message's report, which is nil for a keepalive.
	Receive(*Session, *wire.Report)
	// KeyRequest takes one that the agent runs for a neighbour.
	KeyRequest(*Session, wire.KeyRequest)
	// Usages takes a gateway's.
	Usages(*Session, wire.Usages)
	// Closed follows every Admit that succeeded.
	Closed(*Session, error)
	// Rejected hears why a connection ended before its first report.
	Rejected(from net.Addr, reason error)
}

// Server answers agents.
type Server struct {
	// MeshKey is the one that the mesh began with.
	MeshKey wire.MeshKey
	Key     wire.PrivateKey
	Handler Handler

	portals portals

	mu sync.Mutex // guards pending
	// pending holds a handshake for each unproven connection, the oldest first.
	pending list.List
}

type handshake struct {
	conn  net.Conn
	began time.Time
}

// Serve runs until ctx ends, then closes the listener and every connection.
func (s *Server) Serve(ctx context.Context, listener net.Listener) {
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	var sessions sync.WaitGroup
	defer sessions.Wait()
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.Handler.Rejected(listener.Addr(), err) // out of descriptors, most likely
			pause(ctx, 100*time.Millisecond)
			continue
		}
		place := s.enter(ctx, conn)
		sessions.Go(func() {
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			session, report, err := s.greet(conn)
			s.mu.Lock()
			s.pending.Remove(place)
			s.mu.Unlock()
			if errors.Is(err, errLookElsewhere) {
				return
			} else if err != nil {
				s.Handler.Rejected(conn.RemoteAddr(), err)
			} else if err := s.Handler.Admit(session, report); err != nil {
				_ = session.channel.Send(wire.Message{Refusal: err.Error()})
			} else {
				if report.Portal {
					defer s.portals.add(session)()
				}
				s.Handler.Closed(session, s.listen(ctx, session))
			}
		})
	}
}

// enter waits for room among the handshakes. Agents share the address of their relay, so addresses count for nothing.
func (s *Server) enter(ctx context.Context, conn net.Conn) *list.Element {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.pending.Len() >= maxHandshakes && ctx.Err() == nil {
		if oldest := s.pending.Front(); time.Since(oldest.Value.(handshake).began) >= crowdedTime {
			s.pending.Remove(oldest).(handshake).conn.Close()
			break
		}
		s.mu.Unlock()
		pause(ctx, 5*time.Millisecond)
		s.mu.Lock()
	}
	return s.pending.PushBack(handshake{conn, time.Now()})
}

func (s *Server) greet(conn net.Conn) (*Session, *wire.Report, error) {
	if err := conn.SetDeadline(time.Now().Add(handshakeTime)); err != nil {
		return nil, nil, err
	}
	channel, err := wire.AcceptIf(conn, s.MeshKey, s.Key, s.portals.greet)
	if err != nil {
		return nil, nil, err
	}
	first, err := channel.Receive()
	if err != nil {
		return nil, nil, err
	}
	if first.Report == nil {
		return nil, nil, errors.New("the first message is not a report")
	}
	session := &Session{conn: conn, channel: channel, id: channel.Peer().ID()}
	if first.Report.Holding.Manifest != (wire.Digest{}) {
		second, err := channel.Receive()
		if err != nil {
			return nil, nil, err
		}
		if session.manifest = second.Manifest; session.manifest == nil {
			return nil, nil, errors.New("the second message is not the manifest that the first announced")
		}
	}
	return session, first.Report, nil
}

func (s *Server) listen(ctx context.Context, session *Session) error {
	var paidUntil time.Time
	for {
		if err := session.conn.SetReadDeadline(time.Now().Add(wire.SilenceLimit)); err != nil {
			return err
		}
		message, err := session.channel.Receive()
		if err != nil {
			return err
		}
		s.Handler.Receive(session, message.Report)
		if message.KeyRequest != nil {
			s.Handler.KeyRequest(session, *message.KeyRequest)
		}
		if message.ClientList != nil {
			session.takeClients(message.ClientList)
		}
		if message.SpeedResult != nil {
			session.takeSpeed(*message.SpeedResult)
		}
		if message.Usages != nil {
			s.Handler.Usages(session, *message.Usages)
		}
		now := time.Now()
		if paidUntil.Before(now) {
			paidUntil = now
		}
		paidUntil = paidUntil.Add(messageInterval)
		pause(ctx, paidUntil.Sub(now)-messageBurst*messageInterval)
	}
}

func pause(ctx context.Context, span time.Duration) {
	if span > 0 {
		select {
		case <-ctx.Done():
		case <-time.After(span):
		}
	}
}
