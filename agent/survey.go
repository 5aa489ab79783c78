package agent

import (
	"context"
	"time"

	"github.com/copse-mesh/copse/agent/internal/core"
	"github.com/copse-mesh/copse/agent/internal/latest"
	"github.com/copse-mesh/copse/agent/internal/logging"
	"github.com/copse-mesh/copse/agent/internal/pace"
	"github.com/copse-mesh/copse/driver"
)

const (
	// auditInterval catches the changes that the kernel does not announce.
	auditInterval = 10 * time.Second
	// surveyGap merges a burst of events.
	surveyGap = 20 * time.Millisecond
	// Surveys for the sake of other programs' routes take one part in routeShare of the processor. What follows from each takes a few more.
	routeShare = 800
)

// surveyor passes on a fresh list of the interfaces after each change.
type surveyor struct {
	kernel  *driver.Driver
	log     logging.Logger
	surveys latest.Value[core.Survey]
	// urgent changes are read at once, and the kernel's whole state is then audited.
	urgent, routes latest.Value[struct{}]
}

func newSurveyor(kernel *driver.Driver, log logging.Logger) surveyor {
	return surveyor{kernel, log, latest.New[core.Survey](), latest.New[struct{}](), latest.New[struct{}]()}
}

func (s surveyor) audit() { s.urgent.Set(struct{}{}) }

func (s surveyor) watch(ctx context.Context, ownRouteDeleted func()) error {
	return driver.WatchChanges(ctx, func(change driver.Change) {
		switch change {
		case driver.ChangeOfHost:
			s.audit()
		case driver.ChangeOfHostRoute:
			s.routes.Set(struct{}{})
		case driver.ChangeOfMarkedRoute:
			ownRouteDeleted()
		}
	})
}

func (s surveyor) run(ctx context.Context) {
	var (
		audits uint64
		// routes is nil during a rest.
		routes = s.routes
		rested <-chan time.Time
		due    = time.After(auditInterval)
	)
	for {
		select {
		case <-ctx.Done():
			return
		case <-rested:
			routes = s.routes
			continue
		case <-routes:
			routes, rested = nil, time.After(pace.Rest(routeShare, func() { s.survey(audits) }))
			continue
		case <-s.urgent:
		case <-due:
		}
		audits, due = audits+1, time.After(auditInterval)
		s.survey(audits)
		time.Sleep(surveyGap)
	}
}

func (s surveyor) survey(audits uint64) {
	if interfaces, err := s.kernel.Interfaces(); err == nil {
		s.surveys.Set(core.Survey{Interfaces: interfaces, Audit: audits})
	} else {
		s.log.Warn("cannot read the interfaces", "error", err.Error())
	}
}
