package engine

import (
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/internal/wire"
)

// admitInterval is how soon an agent's admission is tried again while it is undecided.
const admitInterval = 75 * time.Millisecond

// Admit implements [agents.Handler]. It waits while the mesh is undecided, as when another router has the same key.
func (e *Engine) Admit(session *agents.Session, report *wire.Report) error {
	for {
		var replaced *agents.Session
		err := errStopped
		e.call(func(l *loop, now time.Time) { replaced, err = l.admit(session, report, now) })
		if replaced != nil {
			replaced.Close()
		}
		if !mesh.Undecided(err) {
			return err
		}
		time.Sleep(admitInterval)
	}
}

func (l *loop) admit(session *agents.Session, report *wire.Report, now time.Time) (replaced *agents.Session, _ error) {
	l.stepSoon(now)
	if manifest := session.TakeManifest(); manifest != nil {
		l.mesh.Recall(*manifest, now)
	}
	if err := l.mesh.Connect(session.Key(), report, now); err != nil {
		if !mesh.Undecided(err) {
			l.counts.Refused++
		}
		return nil, err
	}
	l.counts.Reports++
	replaced, l.sessions[session.ID()] = l.sessions[session.ID()], session
	return replaced, nil
}

// from posts a message that counts only while the session is its router's present one.
func (e *Engine) from(session *agents.Session, m message) {
	e.post(func(l *loop, now time.Time) {
		if l.sessions[session.ID()] == session {
			m(l, now)
		}
	})
}

// Receive implements [agents.Handler].
func (e *Engine) Receive(session *agents.Session, report *wire.Report) {
	e.from(session, func(l *loop, now time.Time) {
		if l.mesh.Receive(session.ID(), report, now) {
			l.stepSoon(now)
		}
		if report != nil {
			l.counts.Reports++
			l.stepLater(now)
		}
	})
}

// KeyRequest implements [agents.Handler].
func (e *Engine) KeyRequest(session *agents.Session, request wire.KeyRequest) {
	e.from(session, func(l *loop, now time.Time) {
		if answered := l.mesh.Answer(session.ID(), request, now); answered != nil {
			session.Send(wire.Message{KeyRequest: answered})
		}
		if request.Piece != nil {
			l.stepSoon(now) // it may have completed a manifest
		}
	})
}

// Usages implements [agents.Handler].
func (e *Engine) Usages(session *agents.Session, usages wire.Usages) {
	e.from(session, func(l *loop, now time.Time) {
		l.mesh.Measure(session.ID(), usages, now)
		l.stepLater(now)
	})
}

// Closed implements [agents.Handler].
func (e *Engine) Closed(session *agents.Session, reason error) {
	e.from(session, func(l *loop, now time.Time) {
		delete(l.sessions, session.ID())
		l.mesh.Disconnect(session.ID(), now)
		if !mundane(reason) {
			l.mesh.Notices().Post(journal.Message, fmt.Sprintf("node %s was disconnected: %v", session.ID(), reason), now)
		}
		l.stepSoon(now)
	})
	e.log.Debug("an agent's connection closed", "node", session.ID(), "reason", reason)
}

// Rejected implements [agents.Handler].
func (e *Engine) Rejected(from net.Addr, reason error) {
	e.post(func(l *loop, now time.Time) {
		if l.counts.Rejected++; !mundane(reason) {
			host, _, _ := net.SplitHostPort(from.String())
			l.mesh.Notices().Post(journal.Handshake, fmt.Sprintf("a connection from %s was rejected: %v", host, reason), now)
		}
		l.stepLater(now)
	})
	e.log.Debug("a connection was rejected", "from", from, "reason", reason)
}

// mundane reports whether a connection merely broke, as they do across a mesh.
func mundane(reason error) bool {
	if failed, ok := errors.AsType[*net.OpError](reason); ok {
		return failed.Op != "accept"
	}
	return errors.Is(reason, io.EOF) || errors.Is(reason, io.ErrUnexpectedEOF)
}
