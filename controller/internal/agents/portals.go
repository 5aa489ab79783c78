package agents

import (
	"errors"
	"sync"
	"time"

	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A portal that greets while it has a session is pinged, in case it has restarted. That session has answerTime to answer.
	answerTime   = 3 * time.Second
	pingInterval = 10 * time.Second
)

var errLookElsewhere = errors.New("another controller may be the active one")

// portals steers portals away from a controller that may have been replaced.
//
// A portal that finds another controller's port open greets the one that it uses once more, and
// moves if that fails. Released portals do the same. So that greeting alone goes unanswered.
type portals struct {
	mu        sync.Mutex // guards the rest
	doubtful  bool
	connected map[wire.PublicKey]*portal
}

type portal struct {
	*Session
	pinged time.Time
}

// SetDoubtful says whether another controller may have been elected. Agents are admitted all the same.
func (s *Server) SetDoubtful(doubtful bool) {
	s.portals.mu.Lock()
	defer s.portals.mu.Unlock()
	s.portals.doubtful = doubtful
}

func (p *portals) add(session *Session) (remove func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.connected == nil {
		p.connected = map[wire.PublicKey]*portal{}
	}
	added := &portal{Session: session}
	p.connected[session.Key()] = added
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.connected[session.Key()] == added {
			delete(p.connected, session.Key())
		}
	}
}

func (p *portals) greet(key wire.PublicKey) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	present := p.connected[key]
	if !p.doubtful || present == nil {
		return nil
	}
	if now := time.Now(); now.Sub(present.pinged) >= pingInterval {
		present.pinged = now
		_ = present.conn.SetReadDeadline(now.Add(answerTime)) // its next message puts the deadline back
		present.Send(wire.Message{Ping: true})
	}
	return errLookElsewhere
}
