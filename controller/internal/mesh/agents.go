package mesh

import (
	"errors"
	"time"

	"github.com/copse-mesh/copse/controller/internal/assign"
	"github.com/copse-mesh/copse/controller/internal/inventory"
	"github.com/copse-mesh/copse/controller/internal/observe"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// Undecided reports whether an error from [Mesh.Connect] means only that it must be called again shortly.
func Undecided(err error) bool {
	return errors.Is(err, observe.ErrUndecided) || errors.Is(err, inventory.ErrRotating)
}

// Connect admits an agent on the first report of a connection, which replaces
// any other of the same key. The error is a refusal to send to the agent.
func (m *Mesh) Connect(key wire.PublicKey, report *wire.Report, now time.Time) error {
	r, pending, err := m.inventory.Admit(key, report, now)
	if err == nil {
		err = m.observer.CheckRun(r, assign.Named(r, report), now)
	}
	if err != nil {
		return err
	}
	m.inventory.Connected(r, key, report, pending, now)
	m.dispatcher.Connected(r, m.observer.Connect(r, report, now))
	m.shares.Connected(r)
	m.assigner.Connected(r)
	m.rollout.Connected(r)
	m.Receive(r.ID, report, now)
	return nil
}

// Receive takes a message from a connected agent; report is nil for a keepalive.
// It returns whether the mesh should be advanced without delay.
func (m *Mesh) Receive(id wire.NodeID, report *wire.Report, now time.Time) (urgent bool) {
	r := m.model.Router(id)
	if r == nil || !r.Connected {
		return false
	}
	if report != nil {
		report = assign.Named(r, report)
		m.assigner.Reporting(r, report, now)
		m.dispatcher.Reporting(r, report)
	}
	m.rollout.Heard(r, report, now)
	return m.observer.Receive(r, report, now)
}

// Measure takes what a gateway's polls have found.
func (m *Mesh) Measure(gateway wire.NodeID, usages wire.Usages, now time.Time) {
	if r := m.model.Router(gateway); r != nil && r.Connected && r.Admitted() {
		m.observer.Measure(r, usages, now)
		m.shares.Measure(r, usages, now)
	}
}

// Disconnect notes that a router's connection has closed.
func (m *Mesh) Disconnect(id wire.NodeID, now time.Time) {
	if r := m.model.Router(id); r != nil && r.Connected {
		m.observer.Disconnect(r, now)
	}
}

// Recall takes in the copy of the manifest that an agent brought.
func (m *Mesh) Recall(manifest wire.Manifest, now time.Time) {
	m.inventory.Recall(manifest, now)
	m.relinkAffected(now)
}

// Answer replies to a key request that a router passed on, or returns nil.
func (m *Mesh) Answer(sender wire.NodeID, request wire.KeyRequest, now time.Time) *wire.KeyRequest {
	defer m.relinkAffected(now)
	return m.inventory.Answer(sender, request, now)
}

// Delivery is a message for a connected agent.
type Delivery struct {
	To      wire.NodeID
	Message wire.Message
}

// Outbox returns what agents are owed, and counts it as sent.
func (m *Mesh) Outbox(now time.Time) (out []Delivery) {
	for _, id := range m.inventory.TakeDismissed() {
		out = append(out, Delivery{id, wire.Message{Refusal: "this node has been forgotten, and must enrol again"}})
	}
	for _, r := range m.model.Routers {
		var message wire.Message
		switch {
		case !r.Connected:
		case r.Choices.Revoked:
			message.Refusal = rekey.ErrRevoked.Error()
			m.observer.Disconnect(r, now)
		case r.Admitted():
			message = wire.Message{Plan: m.dispatcher.TakeShare(r), Names: m.dispatcher.TakeNames(r), Grant: m.inventory.TakeGrant(r), Ping: m.observer.TakePing(r)}
			message.Sharing, message.Ceilings = m.shares.Take(r, now)
			trial, ping := m.rollout.Take(r)
			message.Trial, message.Ping = trial, message.Ping || ping
		}
		// One that awaits approval passes traffic, so it must give up what is another's, and keep guests out.
		if r.Connected {
			message.Assignment, message.Guests = m.assigner.TakeAssignment(r, m.saved.event), m.assigner.TakeGuests(r)
		}
		if message != (wire.Message{}) {
			out = append(out, Delivery{r.ID, message})
		}
	}
	return out
}
