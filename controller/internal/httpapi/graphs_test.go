package httpapi

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func post(s *server, query, body string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
	r.URL.RawQuery = query
	s.solve(w, r)
	return w
}

func TestPostedGraphsAreLimited(t *testing.T) {
	s := &server{planning: newTurn()}
	if w := post(s, "", strings.Repeat(" ", maxGraphSize+1)); w.Code != http.StatusRequestEntityTooLarge {
		t.Errorf("a large graph got %d: %s", w.Code, w.Body)
	}
	s.uploads.held.Store(uploadRoom)
	if small, large := post(s, "time=1ms", "a,b,1"), post(s, "", strings.Repeat(" ", 2*uploadBlock)); small.Code != http.StatusOK || large.Code != http.StatusTooManyRequests {
		t.Errorf("with no room for uploads, a small graph got %d, and a large one %d", small.Code, large.Code)
	}
	if held := s.uploads.held.Load(); held != uploadRoom {
		t.Errorf("uploads that have ended hold %d bytes", held-uploadRoom)
	}
	s.planning <- struct{}{}
	if w := post(s, "", "a,b,1"); w.Code != http.StatusTooManyRequests {
		t.Errorf("a second graph at once got %d: %s", w.Code, w.Body)
	}
}

// FuzzSolve checks that every request gets a plan or a refusal, in JSON.
func FuzzSolve(f *testing.F) {
	for _, query := range []string{"", "gateway=a&detour=NaN", "gateway=a&objective=forest&fairness=1", "objective=hops&max_hops=1", "weak_link=-1&seed=7", "%zz"} {
		f.Add(query, "a,b,1\nb,c,2\n")
	}
	f.Fuzz(func(t *testing.T, query, body string) {
		w := post(&server{planning: newTurn()}, "time=1ms&"+query, body)
		if w.Code != http.StatusOK && w.Code != http.StatusBadRequest || !json.Valid(w.Body.Bytes()) {
			t.Errorf("got %d: %s", w.Code, w.Body)
		}
	})
}
