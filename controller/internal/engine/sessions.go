package engine

import (
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/copse-mesh/copse/controller/internal/agents"
	"github.com/copse-mesh/copse/controller/internal/mesh"
	"github.com/copse-mesh/copse/internal/wire"
)

// Admit implements [agents.Handler]. It waits while another router with the same key is asked whether it is alive.
func (e *Engine) Admit(session *agents.Session, report *wire.Report) error {
	for {
		err := e.admit(session, report)
		if !errors.Is(err, mesh.ErrUndecided) {
			return err
		}
		e.hurry()
		select {
		case <-e.stopped:
			return err
		case <-time.After(busyInterval):
		}
	}
}

func (e *Engine) admit(session *agents.Session, report *wire.Report) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if manifest := session.TakeManifest(); manifest != nil {
		e.mesh.Recall(*manifest, time.Now())
	}
	if err := e.mesh.Connect(session.Key(), report, time.Now()); errors.Is(err, mesh.ErrUndecided) {
		return err
	} else if err != nil {
		e.counts.Refused++
		return err
	}
	if old := e.sessions[session.ID()]; old != nil {
		old.Close()
	}
	e.sessions[session.ID()] = session
	e.counts.Reports++
	e.hurry()
	return nil
}

// Receive implements [agents.Handler].
func (e *Engine) Receive(session *agents.Session, report *wire.Report) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.sessions[session.ID()] != session {
		return
	}
	if report != nil {
		e.counts.Reports++
	}
	if e.mesh.Receive(session.ID(), report, time.Now()) {
		e.hurry()
	}
}

// Closed implements [agents.Handler].
func (e *Engine) Closed(session *agents.Session, reason error) {
	e.log.Debug("an agent's connection closed", "node", session.ID(), "reason", reason)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.sessions[session.ID()] != session {
		return
	}
	delete(e.sessions, session.ID())
	e.mesh.Disconnect(session.ID(), time.Now())
	if !mundane(reason) {
		e.mesh.Notice(time.Now(), mesh.NoticeMessage, fmt.Sprintf("node %s was disconnected: %v", session.ID(), reason))
	}
	e.hurry()
}

// Rejected implements [agents.Handler].
func (e *Engine) Rejected(from net.Addr, reason error) {
	e.log.Debug("a connection was rejected", "from", from, "reason", reason)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.counts.Rejected++
	if !mundane(reason) {
		host, _, _ := net.SplitHostPort(from.String())
		e.mesh.Notice(time.Now(), mesh.NoticeHandshake, fmt.Sprintf("a connection from %s was rejected: %v", host, reason))
	}
}

// mundane reports whether a connection merely broke, as they do across a mesh.
func mundane(reason error) bool {
	if failed, ok := errors.AsType[*net.OpError](reason); ok {
		return failed.Op != "accept"
	}
	return errors.Is(reason, io.EOF) || errors.Is(reason, io.ErrUnexpectedEOF)
}
