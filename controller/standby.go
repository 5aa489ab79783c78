package controller

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/copse-mesh/copse/controller/internal/cluster"
	"github.com/copse-mesh/copse/controller/internal/httpapi"
	"github.com/copse-mesh/copse/internal/api"
)

const (
	// reviewInterval notices that etcd has fallen silent.
	reviewInterval = 100 * time.Millisecond
	// takeoverPatience is how long an elected controller may fail to serve before it stops, so that another can.
	takeoverPatience = 10 * time.Second
)

// candidate is a controller that shares etcd with others, and serves when it is elected.
//
// It cannot tell an etcd that is down from one that has elected another without it.
// So when etcd falls silent it goes on planning for the agents that it has, as plans
// are only advice, but shuts its port: portals leave as soon as another's opens.
type candidate struct {
	*Controller
	member *cluster.Member
	ledger *cluster.Ledger
	// routes answer while there is no tenure.
	routes http.Handler
	// trouble is why the last attempt to follow etcd, or to take over, failed.
	trouble atomic.Pointer[error]

	// The rest belongs to run.
	serving *service
	// electedAt is when an unbroken run of failures to serve began.
	electedAt time.Time
	logged    string
}

// service is a tenure that is running.
type service struct {
	*tenure
	seat   cluster.Seat
	writer *cluster.Writer
	gate   *gate
	stop   context.CancelFunc
	ended  chan error
}

func newCandidate(c *Controller, keys secrets) (*candidate, error) {
	host, _ := os.Hostname() // only people read it
	self := cluster.Candidate{Host: cmp.Or(host, "localhost"), HTTP: c.HTTPAddress().String()}
	if bound := c.HTTPAddress().(*net.TCPAddr); bound.IP.IsUnspecified() {
		self.HTTP = net.JoinHostPort(self.Host, fmt.Sprint(bound.Port))
	}
	member, err := cluster.NewMember(c.settings.Load().Etcd, keys.key, self)
	if err != nil {
		return nil, err
	}
	_ = c.agentPort.Close() // it can be bound, which is all there is to know for now
	s := &candidate{Controller: c, member: member, ledger: cluster.NewLedger(member, c.store, c.log), electedAt: time.Now()}
	s.routes = httpapi.Standby(keys.admin, s.describe)
	return s, nil
}

// describe returns the active controller, if one is known, and why this one could not take over from it.
func (s *candidate) describe() (active *api.Controller, fault error) {
	standing := s.member.Standing()
	if standing.Rival != nil {
		active = &api.Controller{Host: standing.Rival.Host, HTTP: standing.Rival.HTTP}
	}
	if trouble := s.trouble.Load(); trouble != nil {
		fault = *trouble
	}
	return active, cmp.Or(standing.Fault, fault)
}

func (s *candidate) run(ctx context.Context) (err error) {
	// The seat is given up only after the last save.
	standing, withdraw := context.WithCancel(context.WithoutCancel(ctx))
	withdrawn := make(chan struct{})
	var fatal error
	go func() {
		defer close(withdrawn)
		fatal = s.member.Run(standing)
	}()
	for running := true; running && err == nil; {
		select {
		case <-ctx.Done():
			running = false
		case <-withdrawn:
			running = false
		case <-s.member.Beats:
			err = s.review(ctx, s.member.Standing())
		case <-time.After(reviewInterval):
			if now := s.member.Standing(); now.Fault != nil {
				err = s.review(ctx, now)
			}
		}
	}
	if lastSave := s.stepDown(); lastSave != nil {
		s.log.Warn("the latest reports were not saved", "reason", lastSave)
	}
	withdraw()
	<-withdrawn
	return cmp.Or(err, fatal)
}

// review makes the controller's part match its standing. It fails only if the controller must stop.
func (s *candidate) review(ctx context.Context, now cluster.Standing) (err error) {
	switch {
	case now.Elected():
		if err = s.serve(ctx, now.Seat); err == nil {
			s.announce("this controller is the active one", nil)
		}
	case now.Rival != nil:
		_ = s.stepDown() // etcd refuses its last save
		if err = s.ledger.Follow(ctx); err == nil {
			s.announce(fmt.Sprintf("standing by for the controller on %s, at %s", now.Rival.Host, now.Rival.HTTP), nil)
		}
	case now.Fault != nil:
		s.announce("waiting for etcd", now.Fault)
		if s.serving != nil {
			s.serving.gate.shut()
			s.serving.engine.Distrust(now.Fault)
		}
	}
	s.trouble.Store(&err)
	if err == nil || !now.Elected() {
		s.electedAt = time.Now()
	}
	switch {
	case err == nil || ctx.Err() != nil:
	case cluster.Hopeless(err):
		return err
	case time.Since(s.electedAt) > takeoverPatience:
		return fmt.Errorf("elected, but cannot serve: %w", err)
	default:
		s.announce("cannot keep up with etcd", err)
	}
	return nil
}

// announce logs each change of part once.
func (s *candidate) announce(part string, fault error) {
	text := fmt.Sprint(part, fault)
	switch {
	case text == s.logged:
	case fault == nil:
		s.log.Info(part)
	default:
		s.log.Warn(part, "reason", fault)
	}
	s.logged = text
}

func (s *candidate) serve(ctx context.Context, seat cluster.Seat) error {
	if s.serving != nil && s.serving.seat != seat {
		unbroken, err := s.serving.writer.Resume(ctx, seat)
		if err != nil {
			return err
		}
		if s.serving.seat = seat; !unbroken {
			_ = s.stepDown() // etcd refuses its last save
		}
	}
	if s.serving == nil {
		if err := s.takeOver(ctx, seat); err != nil {
			return err
		}
	}
	if doubt := s.serving.writer.Doubt(); doubt != nil {
		s.serving.engine.Distrust(doubt)
	}
	return s.serving.gate.open()
}

func (s *candidate) takeOver(ctx context.Context, seat cluster.Seat) error {
	keys, err := readSecrets(*s.settings.Load(), s.log)
	if err != nil {
		return err
	}
	writer, stored, err := s.ledger.Take(ctx, seat)
	if err != nil {
		return err
	}
	t, err := s.takeCharge(keys, writer, stored)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	serving := &service{tenure: t, seat: seat, writer: writer, gate: newGate(s.AgentAddress()), stop: stop, ended: make(chan error, 1)}
	go func() { serving.ended <- t.run(ctx, serving.gate) }()
	s.serving = serving
	return nil
}

// stepDown ends the tenure, if there is one, and returns why its last save failed.
func (s *candidate) stepDown() error {
	serving := s.serving
	if serving == nil {
		return nil
	}
	s.serving = nil
	s.tenure.Store(nil)
	serving.gate.shut()
	serving.stop()
	return <-serving.ended
}
