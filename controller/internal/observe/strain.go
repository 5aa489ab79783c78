package observe

import (
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// A link has a queue if more than half of the polls of the last pollSpan, and at least leastPolls, waited for leastQueue.
	pollSpan, leastPolls, leastQueue = 10 * time.Second, 3, 30 * time.Millisecond
	// A link in a tree is lossy from this share of its frames, until it loses half as many.
	lossyFrom = 0.1
	// A strain is told of once it has lasted strainWait, and is over after reliefWait without it. So bursts make one event.
	strainWait, reliefWait = 10 * time.Second, 10 * time.Minute
)

// strain is the evidence that a link holds traffic back.
type strain struct {
	// polls are those that were answered, oldest first. One that is lost may as well have met a lossy link.
	polls       []poll
	full, lossy episode
	toldWeak    bool
}

type poll struct {
	at     time.Time
	waited time.Duration
}

// episode follows a condition that comes and goes.
type episode struct {
	// since is zero while it is absent. It was last present at last.
	since, last time.Time
	told        bool
}

func (e *episode) follow(present bool, now time.Time) (began, ended bool) {
	was := e.told
	switch {
	case !present:
		e.since, e.told = time.Time{}, e.told && now.Sub(e.last) < reliefWait
	case e.since.IsZero():
		e.since, e.last = now, now
	default:
		e.last, e.told = now, e.told || now.Sub(e.since) >= strainWait
	}
	return e.told && !was, was && !e.told
}

// Measure takes what a gateway's polls have found.
func (o *Observer) Measure(gateway *model.Router, usages wire.Usages, now time.Time) {
	const mostPolls = 16
	for _, u := range usages.Routers {
		r := o.mesh.Router(u.Router)
		if r == nil || u.Unanswered || r.Report.Forest.Root != gateway.ID {
			continue
		}
		// An answer that follows a lost poll is given the longest delay.
		if l := r.ActualLink(model.Forest); l != nil && u.Delay() < wire.MostQueueing {
			s := o.strains.Of(l)
			s.polls = model.Last(append(s.polls, poll{now, u.Delay()}), mostPolls)
		}
	}
}

// queue is the median wait, or zero if that is no queue.
func (s *strain) queue(now time.Time) time.Duration {
	s.polls = slices.DeleteFunc(s.polls, func(p poll) bool { return now.Sub(p.at) > pollSpan })
	var waits []time.Duration
	for _, p := range s.polls {
		waits = append(waits, p.waited)
	}
	slices.Sort(waits)
	if middle := (len(waits) - 1) / 2; len(waits)-middle < leastPolls || waits[middle] < leastQueue {
		return 0
	}
	return waits[(len(waits)-1)/2]
}

// followStrain tells of links and uplinks that hold traffic back.
func (o *Observer) followStrain(now time.Time) {
	for _, l := range o.mesh.Links {
		var loss float64
		if l.Usable && l.Loss() >= lossyFrom/2 && l.A.Router.Online && now.Sub(l.Since) >= model.LinkYouth {
			loss = l.UsersLoss()
		}
		if o.strains.Get(l) != nil || loss >= lossyFrom && l.InUse() {
			o.followLink(l, loss, now)
		}
	}
	for _, r := range o.mesh.Routers {
		if r.Report.Uplink != nil {
			o.followLine(r, now)
		}
	}
}

func (o *Observer) followLink(l *model.Link, loss float64, now time.Time) {
	s := o.strains.Of(l)
	if l.Queue = s.queue(now); !l.Usable || !l.A.Router.Online {
		l.Queue, s.full, s.lossy = 0, episode{}, episode{} // its loss has been told
		return
	}
	if began, ended := s.full.follow(l.Queue > 0, now); began {
		o.journal.RecordLink(now, l, "is "+l.Fullness())
	} else if ended {
		o.journal.RecordLink(now, l, "is no longer full")
	}
	if began, ended := s.lossy.follow(loss >= lossyFrom && l.InUse() || s.lossy.told && loss >= lossyFrom/2, now); began {
		o.journal.RecordLink(now, l, fmt.Sprintf("loses %.0f%% of its frames", 100*loss))
	} else if ended {
		o.journal.RecordLink(now, l, "is no longer lossy")
	}
}

// followLine says nothing of one that fills at its stated capacity, as that is what lines are for.
func (o *Observer) followLine(r *model.Router, now time.Time) {
	m, e, about := o.mesh, &o.routers.Of(r).lineFull, []*model.Router{r}
	if !r.Gateway.Up {
		*e = episode{}
	} else if began, ended := e.follow(m.Throttled(r) || r.Report.Uplink.Full && (m.UplinkCapacity(r) == 0 || e.told), now); began {
		o.journal.Record(now, api.EventGateway, about, "the uplink of %s is %s", r.Name(), m.LineFullness(r))
	} else if ended {
		o.journal.Record(now, api.EventGateway, about, "the uplink of %s is no longer full", r.Name())
	}
}
