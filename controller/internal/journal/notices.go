package journal

import (
	"slices"
	"time"

	"github.com/copse-mesh/copse/internal/printable"
)

// NoticeTime is how long something that happened at one moment stays a problem.
const NoticeTime = 2 * time.Minute

// Topic sorts the problems that are not about any router.
type Topic uint8

// The topics, in the order in which they are shown.
const (
	Store Topic = iota
	StoreFile
	SharedStore
	History
	HistoryFile
	Planner
	Search
	Full
	Handshake
	Message
	Outsider
	Namesake
	Restore
	Settings
	Plugins
	topics
)

// Notices holds the present problems of each topic.
type Notices [topics]struct {
	texts []string
	// last is zero for those that stand until they are withdrawn.
	last time.Time
}

// Post raises a problem for [NoticeTime]. If the topic has one already, that is kept for longer instead.
func (n *Notices) Post(topic Topic, text string, now time.Time) {
	if !n.Within(topic, NoticeTime, now) {
		n.Set(topic, text)
	}
	n[topic].last = now
}

// Add is [Notices.Post] for a topic that can have several problems at once.
func (n *Notices) Add(topic Topic, text string, now time.Time) {
	if !n.Has(topic, now) {
		n.Set(topic)
	}
	if text = printable.String(text); !slices.Contains(n[topic].texts, text) {
		n[topic].texts = append(slices.Clip(n[topic].texts), text)
	}
	n[topic].last = now
}

// Set replaces a topic's problems with some that stand until it is next called.
func (n *Notices) Set(topic Topic, texts ...string) {
	n[topic].texts, n[topic].last = nil, time.Time{}
	for _, text := range texts {
		n[topic].texts = append(n[topic].texts, printable.String(text))
	}
}

// SetError is [Notices.Set] for one error, or none.
func (n *Notices) SetError(topic Topic, err error) {
	if n.Set(topic); err != nil {
		n.Set(topic, err.Error())
	}
}

// Within reports whether a topic has a problem that stands, or was posted within the span.
func (n *Notices) Within(topic Topic, span time.Duration, now time.Time) bool {
	return len(n[topic].texts) > 0 && (n[topic].last.IsZero() || now.Sub(n[topic].last) < span)
}

// Has reports whether a topic has a problem to show.
func (n *Notices) Has(topic Topic, now time.Time) bool { return n.Within(topic, NoticeTime, now) }

// Texts returns the problems of all topics.
func (n *Notices) Texts(now time.Time) (texts []string) {
	for topic := range topics {
		if n.Has(topic, now) {
			texts = append(texts, n[topic].texts...)
		}
	}
	return texts
}
