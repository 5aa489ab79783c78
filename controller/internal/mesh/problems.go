package mesh

import (
	"fmt"
	"maps"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/printable"
	"github.com/copse-mesh/copse/internal/wire"
)

const (
	// noticeTime is how long something that happened at one moment stays a problem.
	noticeTime = 2 * time.Minute
	// lateAfter is how long a node may lack a connection, or lag its plan, before that is a problem.
	lateAfter   = 30 * time.Second
	maxProblems = 1000
	// maxAnnounced limits the problems that become events each second.
	maxAnnounced = 20
)

// NoticeKind sorts problems that are not about any node. Each kind keeps its first text while it lasts.
type NoticeKind int

// The kinds of notice.
const (
	NoticeStore NoticeKind = iota
	NoticePlanner
	NoticeSearch
	NoticeFull
	NoticeHandshake
	NoticeMessage
	NoticeOutsider
	noticeKinds
)

type notices struct {
	kinds [noticeKinds]struct {
		text string
		last time.Time
	}
	// announced holds the problems that have had their event.
	announced map[string]bool
	checked   time.Time
}

func (n *notices) within(kind NoticeKind, span time.Duration, now time.Time) bool {
	return n.kinds[kind].text != "" && now.Sub(n.kinds[kind].last) < span
}

func (n *notices) active(kind NoticeKind, now time.Time) bool { return n.within(kind, noticeTime, now) }

func (n *notices) fresh(kind NoticeKind, now time.Time) bool { return n.within(kind, answerTime, now) }

// Notice raises a problem for a while. An empty text ends it.
func (m *Mesh) Notice(now time.Time, kind NoticeKind, text string) {
	notice := &m.notices.kinds[kind]
	if text == "" || !m.notices.active(kind, now) {
		notice.text = printable.String(text)
	}
	notice.last = now
}

type problemList []api.Problem

func (p *problemList) add(about []*node, format string, args ...any) {
	if len(*p) < maxProblems {
		*p = append(*p, api.Problem{Text: fmt.Sprintf(format, args...), Nodes: idsOf(about)})
	}
}

func (m *Mesh) problems(now time.Time) []api.Problem {
	found := problemList{}
	for kind := range noticeKinds {
		if m.notices.active(kind, now) {
			found.add(nil, "%s", m.notices.kinds[kind].text)
		}
	}
	if m.settingsFault != "" {
		found.add(nil, "%s", m.settingsFault)
	}
	for _, fault := range m.pluginFaults {
		found.add(nil, "%s", fault)
	}
	m.addOffline(&found, now)
	m.admissionProblems(&found)
	m.rotationProblems(&found, now)
	online := slices.DeleteFunc(slices.Clone(m.all()), func(n *node) bool { return !n.Online })
	found.addClashes(online, m.ranges)
	found = append(found, m.meta.Breaches...)
	for _, n := range online {
		m.nodeProblems(&found, n, now)
	}
	for _, id := range slices.Sorted(maps.Keys(m.strangers)) {
		if s := m.strangers[id]; s.seen.Equal(m.advanced) && now.Sub(s.since) >= strangerPatience {
			found.add([]*node{s.heardBy}, "%s hears node %s, which has not reached the controller", s.heardBy.name(), id)
		}
	}
	if now.Sub(m.started) >= lateAfter {
		m.unmatchedSettings(&found)
	}
	return found
}

func (m *Mesh) nodeProblems(found *problemList, n *node, now time.Time) {
	about := []*node{n}
	if n.twin.recent(now) {
		found.add(about, "%s and %s have the same key, and only the first is admitted; delete the key file on one of them",
			n.name(), printable.String(n.twin.name))
	}
	m.addDouble(found, n, now)
	if n.gateway.needed {
		found.add(about, "gateway %s is drained, but serves on, as there is no other", n.name())
	}
	if !n.connected && now.Sub(n.disconnectedAt) >= lateAfter {
		found.add(about, "%s is heard by its neighbours, but has lost its connection to the controller", n.name())
	} else if n.Share != nil && !m.inSync(n) && now.Sub(n.onTrack) >= lateAfter {
		found.add(about, "%s does not follow plan %d", n.name(), n.Share.ID.Number)
	}
	for _, l := range n.Report.Links {
		if l.Fault != "" && !n.faintSpare(l) {
			found.add(about, "the link from %s to %s on %s has the fault %s",
				n.name(), m.nameOf(l.Neighbour), printable.String(l.Interface), printable.String(l.Fault))
		}
	}
	m.addOverload(found, n, now)
	for _, text := range n.Report.Problems {
		found.add(about, "%s: %s", n.name(), printable.String(text))
	}
}

// faintSpare reports whether a link's loss explains its fault, and the node does without it. Older agents report many such.
func (n *node) faintSpare(l wire.Link) bool {
	const faintLoss = 0.25
	return l.Quality != nil && l.Quality.Loss >= faintLoss && l.Neighbour != n.Report.Backbone.Parent && l.Neighbour != n.Report.Forest.Parent
}

func (m *Mesh) unmatchedSettings(found *problemList) {
	unmatched := maps.Clone(m.overrides)
	for _, n := range m.all() {
		delete(unmatched, n.Report.Name)
		delete(unmatched, string(n.label))
	}
	for _, name := range slices.Sorted(maps.Keys(unmatched)) {
		hint := ""
		if len(name) != utf8.RuneCountInString(name) {
			hint = "; if it looks garbled, save the file as UTF-8"
		}
		found.add(nil, "the settings list the node %q, but no node has that name or id%s", name, hint)
	}
}

// announceProblems makes an event of each problem when it first appears.
func (m *Mesh) announceProblems(now time.Time) {
	if now.Sub(m.notices.checked) < time.Second {
		return
	}
	announced, room := map[string]bool{}, maxAnnounced
	for _, p := range m.problems(now) {
		if !m.notices.announced[p.Text] && !announced[p.Text] {
			if room--; room < 0 {
				continue
			}
			m.addEvent(api.Event{Time: now.UTC(), Kind: api.EventProblem, Text: p.Text, Nodes: p.Nodes})
		}
		announced[p.Text] = true
	}
	m.notices.announced, m.notices.checked = announced, now
}
