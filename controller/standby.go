package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/copse-mesh/copse/controller/internal/cluster"
	"github.com/copse-mesh/copse/controller/internal/httpapi"
	"github.com/copse-mesh/copse/internal/api"
)

const (
	// reviewInterval notices that etcd has fallen silent.
	reviewInterval = 100 * time.Millisecond
	// stallTime is how long one attempt to follow etcd, or to take over, may take before that is a fault.
	stallTime = 2 * time.Second
	// stallGrace is how much longer a stall must last before another controller goes first.
	stallGrace = 2 * time.Second
	// takeoverPatience is how long an elected controller may fail to serve before it stops, so that another can.
	takeoverPatience = 10 * time.Second
)

// candidate is a controller that shares etcd with others, and serves when it is elected.
//
// It cannot tell an etcd that is down from one that has elected another without it.
// So when etcd falls silent it goes on planning and admitting agents, as plans are
// only advice, but lets portals leave as soon as another controller's port opens.
type candidate struct {
	*Controller
	member  *cluster.Member
	replica *cluster.Replica
	// routes answer while there is no term.
	routes http.Handler
	// trouble is why the last attempt to follow etcd, or to take over, failed.
	trouble atomic.Pointer[error]
	// lagging means that the last attempt to follow failed.
	lagging atomic.Bool
	// reviewing is when the attempt that is under way began, if there is one.
	reviewing atomic.Pointer[time.Time]

	// The rest belongs to run.
	serving *service
	// electedAt is when an unbroken run of failures to serve began.
	electedAt time.Time
	logged    string
}

// service is a term that is running.
type service struct {
	*term
	leaderKey cluster.LeaderKey
	writer    *cluster.Writer
	port      net.Listener
	stop      context.CancelFunc
	ended     chan error
	shown     []string
}

func (s *service) show(notices []string) {
	if !slices.Equal(notices, s.shown) {
		s.shown = notices
		s.engine.ShowShared(notices)
	}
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
	s := &candidate{Controller: c, member: member, replica: cluster.NewReplica(member, c.store, c.log), electedAt: time.Now()}
	s.routes = httpapi.Standby(keys.callers, c.settings.Load().TLS.CertFile != "", s.describe)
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
	if began := s.reviewing.Load(); began != nil && time.Since(*began) >= stallTime {
		fault = errors.New("this controller cannot take over, as its disk or etcd has stopped answering")
	}
	return active, cmp.Or(standing.Fault, fault)
}

// fit reports whether the controller could serve, as far as it knows.
func (s *candidate) fit() bool {
	if t := s.term.Load(); t != nil {
		return !t.engine.Stalled(time.Now().Add(-stallGrace))
	}
	began := s.reviewing.Load()
	return !s.lagging.Load() && (began == nil || time.Since(*began) < stallTime+stallGrace)
}

func (s *candidate) run(ctx context.Context) (err error) {
	// The leader key is given up only after the last save.
	standing, withdraw := linger(ctx)
	withdrawn := make(chan struct{})
	var fatal error
	go func() {
		defer close(withdrawn)
		fatal = s.member.Run(standing, s.fit)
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
	s.reviewing.Store(new(time.Now()))
	defer s.reviewing.Store(nil)
	switch {
	case now.Elected():
		if err = s.serve(ctx, now.LeaderKey); err == nil {
			s.serving.show(now.Notices)
			s.announce("this controller is the active one", nil)
		}
	case now.Rival != nil:
		_ = s.stepDown() // etcd refuses its last save
		if err = s.replica.Follow(ctx); err == nil {
			s.announce(fmt.Sprintf("standing by for the controller on %s, at %s", now.Rival.Host, now.Rival.HTTP), nil)
		}
	case now.Fault != nil:
		s.announce("waiting for etcd", now.Fault)
		if s.serving != nil {
			s.serving.agents.SetDoubtful(true)
			s.serving.engine.Distrust(now.Fault)
		}
	}
	s.trouble.Store(new(err))
	s.lagging.Store(err != nil && now.Rival != nil)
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

func (s *candidate) serve(ctx context.Context, leaderKey cluster.LeaderKey) error {
	if s.serving != nil && s.serving.leaderKey != leaderKey {
		unbroken, err := s.serving.writer.Resume(ctx, leaderKey)
		if err != nil {
			return err
		}
		if s.serving.leaderKey = leaderKey; !unbroken {
			_ = s.stepDown() // etcd refuses its last save
		}
	}
	if s.serving == nil {
		if err := s.takeOver(ctx, leaderKey); err != nil {
			return err
		}
	}
	if doubt := s.serving.writer.Doubt(); doubt != nil {
		s.serving.engine.Distrust(doubt)
	}
	s.serving.agents.SetDoubtful(false)
	return nil
}

func (s *candidate) takeOver(ctx context.Context, leaderKey cluster.LeaderKey) error {
	keys, err := readSecrets(*s.settings.Load(), s.log)
	if err != nil {
		return err
	}
	writer, stored, err := s.replica.Take(ctx, leaderKey)
	if err != nil {
		return err
	}
	// An open port is how portals tell which controller is active.
	port, err := listenForAgents(s.AgentAddress().String())
	if err != nil {
		return err
	}
	t, err := s.takeCharge(keys, writer, stored)
	if err != nil {
		_ = port.Close()
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	serving := &service{term: t, leaderKey: leaderKey, writer: writer, port: port, stop: stop, ended: make(chan error, 1)}
	go func() { serving.ended <- t.run(ctx, port) }()
	s.serving = serving
	return nil
}

// stepDown ends the term, if there is one, and returns why its last save failed.
func (s *candidate) stepDown() error {
	serving := s.serving
	if serving == nil {
		return nil
	}
	s.serving = nil
	s.term.Store(nil)
	_ = serving.port.Close()
	serving.stop()
	return <-serving.ended
}
