package inventory

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/copse-mesh/copse/controller/internal/journal"
	"github.com/copse-mesh/copse/internal/rekey"
	"github.com/copse-mesh/copse/internal/wire"
)

// maxOutsiders limits how many are shown, as anybody with an old token can make up ids.
const maxOutsiders = 16

// outsider asks to join with a retired token. Each is shown, as it may be a router that a restored store has never heard of.
type outsider struct {
	id      wire.NodeID
	text    string
	askedAt time.Time
}

func (v *Inventory) noteOutsider(id wire.NodeID, refusal error, where string, now time.Time) {
	switch i := slices.IndexFunc(v.outsiders, func(o outsider) bool { return o.id == id }); {
	case !errors.Is(refusal, rekey.ErrRetired):
	case i >= 0:
		v.outsiders[i].askedAt = now
	case len(v.outsiders) < maxOutsiders:
		text := fmt.Sprintf("node %s asks to join %s, with a retired token; if it is yours, approve that id, or give it the current token", id, where)
		v.outsiders = append(v.outsiders, outsider{id, text, now})
	}
}

func (v *Inventory) listOutsiders(now time.Time) {
	v.outsiders = slices.DeleteFunc(v.outsiders, func(o outsider) bool {
		return now.Sub(o.askedAt) >= journal.NoticeTime || v.mesh.Router(o.id) != nil
	})
	var texts []string
	for _, o := range v.outsiders {
		texts = append(texts, o.text)
	}
	v.journal.Notices.Set(journal.Outsider, texts...)
}
