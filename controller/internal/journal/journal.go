// Package journal records what happens to a mesh: events and notices for the operator, and causes for the scheduler.
package journal

import (
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
)

// Journal belongs to one goroutine. A copy of its Events or Notices is never changed, so others may read that.
type Journal struct {
	Events  Events
	Notices Notices
	raised  []Raised
}

// Record adds an event, and returns its text.
func (j *Journal) Record(now time.Time, kind api.EventKind, about []*model.Router, format string, args ...any) string {
	return j.Add(now, api.Event{Kind: kind, Text: fmt.Sprintf(format, args...), Nodes: model.IDs(about)})
}

// RecordLink adds an event that tells what a link does, such as "is down", and returns its text.
func (j *Journal) RecordLink(now time.Time, l *model.Link, what string) string {
	return j.Add(now, api.Event{Kind: api.EventLink, Text: l.Name() + " " + what, Nodes: model.IDs(l.Routers()), Link: api.LinkID(l.Label)})
}

// Add numbers and dates an event, and returns its text.
func (j *Journal) Add(now time.Time, e api.Event) string {
	e.Number, e.Time = j.Events.Last()+1, now.UTC()
	j.Events = model.Last(append(j.Events, e), store.MaxEvents)
	return e.Text
}

// Events has the oldest first.
type Events []api.Event

// Last returns the number of the latest event.
func (events Events) Last() uint64 {
	if len(events) == 0 {
		return 0
	}
	return events[len(events)-1].Number
}

// Filter picks events. The zero value picks all.
type Filter struct {
	// After and Before are events' numbers. Zero is no bound.
	After, Before uint64
	Since         time.Time
	// Nodes, unless nil, holds the routers of which an event must concern one.
	Nodes []api.NodeID
}

// Find returns the last limit events that the filter picks.
func (events Events) Find(f Filter, limit int) []api.Event {
	picked := []api.Event{}
	concerned := func(id api.NodeID) bool { return slices.Contains(f.Nodes, id) }
	for _, e := range slices.Backward(events) {
		if e.Number <= f.After || len(picked) == limit {
			break
		}
		if (f.Before == 0 || e.Number < f.Before) && !e.Time.Before(f.Since) && (f.Nodes == nil || slices.ContainsFunc(e.Nodes, concerned)) {
			picked = append(picked, e)
		}
	}
	slices.Reverse(picked)
	return picked
}
