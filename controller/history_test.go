package controller_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/copse-mesh/copse/internal/api"
)

func read[T any](s *site, path string) (answer T) {
	s.Helper()
	code, text := s.request(http.MethodGet, "/api/v1/"+path, "")
	if code != http.StatusOK {
		s.Fatalf("%s gave %d: %s", path, code, text)
	}
	s.must(json.Unmarshal([]byte(text), &answer))
	return answer
}

func TestHistoryOutlastsARestart(t *testing.T) {
	s, _, stop := smallMesh(t)
	var before float64
	s.await("two seconds of history", func() bool {
		before = read[api.Series](s, "series?node=n4").Seconds.Online
		return before >= 2
	})
	stop()
	s.run()
	router, link := read[api.Series](s, "series?node=n4&since=7d"), read[api.LinkSeries](s, "series/link?from=n4")
	if got := router.Seconds; got.Online < before || got.Offline > 0 || got.Unknown < 7*24*3600-60 || router.Step != 3600 || link.Seconds.Online == 0 {
		t.Errorf("after %v s online, the router has %+v, and its link %+v", before, router, link)
	}
	for path, want := range map[string]int{
		"series?node=n4&since=soon": http.StatusBadRequest, "path?from=n4&since=soon": http.StatusBadRequest, "series/link?from=n0&to=n8": http.StatusNotFound,
		"series?node=n4&since=2999-01-01": http.StatusOK, "series?node=n4&since=0001-01-01": http.StatusOK,
	} {
		if code, text := s.request(http.MethodGet, "/api/v1/"+path, ""); code != want {
			t.Errorf("%s gave %d: %s", path, code, text)
		}
	}
}

func TestARoutersEventsArePagedBack(t *testing.T) {
	s, _, _ := smallMesh(t)
	for _, action := range []api.Action{api.Drain, api.Undrain, api.Drain} {
		s.must(s.order(action, "n4"))
	}
	all := read[[]api.Event](s, "events?node=n4")
	for before := all[len(all)-1].Number + 1; ; {
		page := read[[]api.Event](s, fmt.Sprintf("events?node=n4&limit=2&before=%d", before))
		if want := all[max(len(all)-2, 0):]; fmt.Sprint(page) != fmt.Sprint(want) {
			t.Fatalf("before %d: got %v, want %v", before, page, want)
		}
		if len(page) == 0 {
			return
		}
		all, before = all[:len(all)-len(page)], page[0].Number
	}
}
