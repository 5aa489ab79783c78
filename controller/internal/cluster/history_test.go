package cluster

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/store"
	"github.com/copse-mesh/copse/internal/api"
)

// after returns a store that has been through more, by a clock that starts at a second. Texts that end in ! are orders.
func after(s store.State, second int, texts ...string) store.State {
	s.Events = slices.Clone(s.Events)
	for i, text := range texts {
		e := api.Event{Number: 1, Time: time.Unix(int64(second), int64(i)), Kind: api.EventNode, Text: text}
		if len(s.Events) > 0 {
			e.Number += s.Events[len(s.Events)-1].Number
		}
		if strings.HasSuffix(text, "!") {
			e.Kind = api.EventOperator
		}
		s.Events = append(s.Events, e)
	}
	s.Events = s.Events[max(0, len(s.Events)-store.MaxEvents):]
	return s
}

func TestWhichStorePrevails(t *testing.T) {
	ages := make([]string, store.MaxEvents)
	base := after(routers(7, "a"), 10, "start", "pin!")
	newer, staleInUse := after(base, 20, "drain!"), after(base, 30, "start", "online", "plan")
	full := after(base, 20, ages...)
	unrecorded := after(routers(7, "a"), 10, "start", "pin!")
	unrecorded.Nodes[0].Choices.Drained = true
	const start, running, replaces, yields = true, false, true, false
	for name, c := range map[string]struct {
		own      store.State
		origin   store.Origin
		shared   store.State
		atStart  bool
		prevails bool
		reason   string
	}{
		"a new standby":                       {store.State{}, store.Own, newer, start, yields, ""},
		"a standby that restarts":             {base, store.Mirrored, staleInUse, start, yields, ""},
		"a standby that follows":              {base, store.Mirrored, newer, running, yields, ""},
		"a clock that went back":              {full, store.Mirrored, after(full, 5, ages[1:]...), running, yields, ""},
		"a standby that was long cut off":     {full, store.Mirrored, after(after(full, 30, ages...), 40, "x"), running, yields, ""},
		"an old file in the store's place":    {base, store.Mirrored, newer, start, yields, "later orders (drain!)"},
		"a backup in the store's place":       {base, store.Backup, staleInUse, start, yields, "not restored"},
		"a restore":                           {base, store.Restoring, newer, start, replaces, "restored"},
		"a stale standby came first":          {newer, store.Mirrored, staleInUse, start, replaces, "lacked orders (drain!)"},
		"a very stale standby came first":     {after(newer, 25, ages...), store.Mirrored, staleInUse, start, replaces, "too long ago"},
		"etcd went back to a snapshot":        {newer, store.Mirrored, base, running, replaces, "lacked orders (drain!)"},
		"a blank controller came first":       {routers(7, "a"), store.Own, after(routers(8), 30, "start"), start, replaces, "no router"},
		"both took orders":                    {newer, store.Mirrored, after(staleInUse, 40, "revoke!"), start, yields, "not in force (drain!)"},
		"only events would be lost":           {after(base, 20, "plan"), store.Mirrored, staleInUse, running, yields, "another"},
		"an order whose event was not saved":  {unrecorded, store.Mirrored, staleInUse, start, yields, "orders differ"},
		"a lone controller's, long behind":    {base, store.Own, staleInUse, start, yields, "another"},
		"the stale one has long been in use":  {newer, store.Mirrored, after(staleInUse, 40, ages...), start, yields, "too long ago"},
		"more orders than a message can list": {after(base, 20, strings.Fields("a! b! c! d! e! f! g!")...), store.Own, base, start, replaces, "g!; and 2 earlier"},
	} {
		got := judge(c.own, c.origin, c.shared, c.atStart)
		if got.prevails != c.prevails || !strings.Contains(got.reason, c.reason) || (got.reason == "") != (c.reason == "") {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
