package diagnose

import (
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
)

// maxAnnounced limits the problems that become events each second.
const maxAnnounced = 20

// Announcer makes an event of each problem when it first appears. The zero value is ready.
type Announcer struct {
	announced map[string]bool
	checked   time.Time
}

// Advance looks at most once a second.
func (a *Announcer) Advance(m *model.Mesh, j *journal.Journal) {
	if m.Now.Sub(a.checked) < time.Second {
		return
	}
	announced, room := map[string]bool{}, maxAnnounced
	for _, p := range Problems(m, &j.Notices) {
		if !a.announced[p.Text] && !announced[p.Text] {
			if room--; room < 0 {
				continue
			}
			j.Add(m.Now, api.Event{Kind: api.EventProblem, Text: p.Text, Nodes: p.Nodes})
		}
		announced[p.Text] = true
	}
	a.announced, a.checked = announced, m.Now
}
