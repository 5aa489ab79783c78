package mesh_test

import (
	"errors"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/copse-mesh/copse/controller/internal/history"
	"github.com/copse-mesh/copse/controller/internal/model"
	"github.com/copse-mesh/copse/internal/api"
	"github.com/copse-mesh/copse/internal/wire"
)

// remembered is [sketch], with agents that measure, and a history.
func remembered(t *testing.T, links string) (w *world, restartAfter func(time.Duration)) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "history")
	open := func(w *world) {
		w.book = history.Open(path)
		w.recorder = history.NewRecorder(w.book)
	}
	w = sketch(t, links, open, func(w *world) {
		w.now = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
		for _, r := range w.routers {
			r.Abilities = wire.AbleToMeasure | wire.AbleToIdentifyLinks
		}
	})
	t.Cleanup(func() { _ = w.book.Close() })
	return w, func(pause time.Duration) {
		w.writeHistory()
		if err := w.book.Close(); err != nil {
			t.Fatal(err)
		}
		w.now = w.now.Add(pause)
		open(w)
		w.restart()
	}
}

func (w *world) writeHistory() {
	if notice, err := w.book.Write(); notice != "" || err != nil {
		w.Fatal(notice, err)
	}
}

// watch lets time pass in the longest steps that leave no gap in the history.
func (w *world) watch(span time.Duration) {
	w.run(5 * time.Second)
	for end := w.now.Add(span - 5*time.Second); w.now.Before(end); {
		w.step(5 * time.Second)
	}
}

func (w *world) series(name string) *api.Series {
	w.Helper()
	series, err := w.view().Series(w.book, name, w.now.Add(-24*time.Hour))
	if err != nil {
		w.Fatal(err)
	}
	return series
}

func (w *world) wantSeconds(got api.Window, online, offline, outOfReach float64) {
	w.Helper()
	s := got.Seconds
	if math.Abs(s.Online-online) > 6 || math.Abs(s.Offline-offline) > 2 || math.Abs(s.OutOfReach-outOfReach) > 2 ||
		s.Online+s.Offline+s.OutOfReach+s.Unknown != got.To.Sub(got.From).Seconds() {
		w.Errorf("got %+v; want %v online, %v offline, %v out of reach, and the rest unknown", got, online, offline, outOfReach)
	}
}

func (w *world) wantChanges(from, to string, since time.Duration, want ...string) []api.PathChange {
	w.Helper()
	path, err := w.view().PathSince(w.book, from, to, w.now.Add(-since))
	if err != nil {
		w.Fatal(err)
	}
	var got []string
	for _, c := range path.Past.Changes {
		got = append(got, c.Text)
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		w.Errorf("the changes are\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	return path.Past.Changes
}

func TestHistoryCountsSecondsAndNeverGuesses(t *testing.T) {
	w, restartAfter := remembered(t, "west-a west-b a-c b-c c-d")
	w.get("d").Clients = wire.Traffic{In: 3}
	w.watch(5 * time.Minute)
	w.get("c").dead = true
	w.run(10 * time.Second)
	w.get("c").dead = false
	w.run(5 * time.Second)
	w.wantSeconds(w.series("c").Window, 305, 10, 0) // 97%, though two thirds of its last step were offline
	w.wantSeconds(w.series("d").Window, 305, 0, 10)

	w.get("d").dead = true
	restartAfter(time.Hour)
	w.watch(2 * time.Minute)
	w.wantSeconds(w.series("c").Window, 425, 10, 0)
	d := w.series("d")
	w.wantSeconds(d.Window, 305, 93, 10) // it is given 30 s to find the controller
	if first, last := d.Samples[0], d.Samples[len(d.Samples)-1]; len(d.Samples) != 3 || d.Step != 300 ||
		first.Online != 1 || *first.Cost != 3 || first.Traffic.In < 2.9 || last.Online != 0 || last.Cost != nil || last.Seconds.Unknown < 30 {
		t.Errorf("its samples are %+v", d.Samples)
	}

	w.step(10 * time.Minute) // as when the host is suspended
	w.watch(time.Minute)
	w.wantSeconds(w.series("c").Window, 485, 10, 0)
}

func TestOnlyUsedLinksHaveAHistory(t *testing.T) {
	w, restartAfter := remembered(t, "west-a west-b")
	w.link("a", "b", 2.9)
	w.link("west", "a", 1/(0.9*0.9))
	w.watch(4 * time.Minute)
	series := func(from, to string) *api.LinkSeries {
		s, err := w.view().LinkSeries(w.book, from, to, "", w.now.Add(-time.Hour))
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	if spare := series("a", "b"); len(spare.Samples) > 0 {
		t.Errorf("a spare has %+v", spare.Samples)
	}
	w.cut("west", "a")
	w.watch(time.Minute)
	restartAfter(time.Minute)
	w.watch(time.Minute)
	used := series("a", "west")
	if w.wantSeconds(used.Window, 240, 120, 0); used.Link.From.Name != "a" || *used.Samples[0].Loss != 0.1 {
		t.Errorf("got %+v", used)
	}
	if _, err := w.view().LinkSeries(w.book, "a", "b", "00000000", w.now); !errors.Is(err, model.ErrNoSuchLink) {
		t.Errorf("a wrong id gave %v", err)
	}
}

func TestPathSaysWhatHasChangedOnIt(t *testing.T) {
	w, restartAfter := remembered(t, "west-a a-c c-d west-b west-e")
	w.link("b", "c", 1.1)
	w.link("c", "d", 1.01)
	w.watch(20 * time.Minute)
	w.wantChanges("d", "", time.Hour)

	w.cut("a", "c")
	w.cut("west", "e") // no part of the path
	w.watch(10 * time.Minute)
	restartAfter(time.Minute)
	worsened := w.now
	w.link("c", "d", 1/(0.8*0.8))
	w.watch(10 * time.Minute)
	changes := w.wantChanges("d", "", time.Hour,
		"the path moved from d > c > a > west to d > c > b > west",
		"the link between a and c is down", "the link between a and c was down for 20m0s in all",
		"the link between c and d loses 20% of its frames", "the loss of the link between c and d went from 0% to 20%")
	if i := slices.IndexFunc(changes, func(c api.PathChange) bool { return c.Kind == api.ChangeWorse }); i < 0 || changes[i].Time.Sub(worsened).Abs() > time.Second {
		t.Errorf("it became worse at %v, and not as in %+v", worsened, changes)
	}
	w.wantChanges("d", "", 3*time.Minute)
	w.wantChanges("b", "", time.Hour)

	w.link("c", "d", 1.01)
	w.watch(5 * time.Minute)
	w.wantChanges("a", "d", time.Hour,
		"the backbone's path moved from a > c > d to a > west > b > c > d",
		"the link between a and c is down", "the link between a and c was down for 25m0s in all",
		"the link between c and d loses 20% of its frames", "the loss of the link between c and d was 20% at its worst, and is 0% again")
}

func TestSpareTakesOverTheHistoryOfTheRouterThatItReplaces(t *testing.T) {
	w, restartAfter := remembered(t, "west-a a-b")
	w.watch(3 * time.Minute)
	w.get("a").dead = true
	w.watch(time.Minute)
	w.add("spare").Abilities = w.get("b").Abilities
	w.link("west", "spare", 1)
	w.link("spare", "b", 1)
	w.watch(30 * time.Second)
	if err := w.try(api.Replace, api.Order{Node: "a", Spare: "spare"}, w.commit); err != nil {
		t.Fatal(err)
	}
	w.watch(2 * time.Minute)
	restartAfter(time.Minute)
	w.watch(time.Minute)
	w.wantSeconds(w.series("a").Window, 180+120+60, 30, 60) // until the spare came, it might have been a's link that failed
	w.wantChanges("b", "", time.Hour,
		"the path moved from b > the former a > west to b > a > west", "b was out of reach for 1m0s in all", "a was offline for 30s in all")
}

func TestWhatBefallsAFormerPathIsNoChange(t *testing.T) {
	w, _ := remembered(t, "west-a a-c west-b")
	w.link("b", "c", 1.1)
	w.watch(7 * time.Minute)
	w.cut("a", "c")
	w.watch(10 * time.Minute)
	w.get("a").dead = true
	w.watch(time.Minute)
	changes := w.wantChanges("c", "", time.Hour,
		"the path moved from c > a > west to c > b > west", "the link between a and c is down", "the link between a and c was down for 11m0s in all")
	if last := changes[len(changes)-1]; last.Kind != api.ChangeRoute {
		t.Errorf("the move comes before its cause: %+v", changes)
	}
}
