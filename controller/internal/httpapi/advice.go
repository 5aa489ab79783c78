package httpapi

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/copse-mesh/copse/compute"
	"github.com/copse-mesh/copse/internal/api"
)

// Advice stands for adviceLife while the plan does. Whatever changes, it stands for
// adviceRest times as long as its search took, and long enough for those who poll to fetch it.
const (
	adviceLife      = time.Minute
	adviceRest      = 4
	leastAdviceLife = 3 * time.Second
)

type adviceState api.Advice[compute.Advice]

// adviser runs one search at a time, for all who ask.
type adviser struct {
	mu    sync.Mutex
	state adviceState
	// These are of the last search to end.
	plan  uint64
	ended time.Time
	took  time.Duration
}

// adviceSearch reports its progress from 0 to 1.
type adviceSearch func(progress func(float64)) (*compute.Advice, error)

func (s *server) advice(w http.ResponseWriter, _ *http.Request) {
	view := s.engine.View()
	answer(w, s.adviser.ask(view.PlanNumber(), func(progress func(float64)) (*compute.Advice, error) {
		return view.Advise(context.Background(), func(p compute.Progress) {
			progress(float64(p.Part) / float64(p.Parts))
			s.engine.YieldToRepair(maxRest)
		})
	}))
}

// ask never waits for the search, which it starts unless one is running or fresh.
func (a *adviser) ask(plan uint64, search adviceSearch) adviceState {
	a.mu.Lock()
	defer a.mu.Unlock()
	age := time.Since(a.ended)
	fresh := age < max(leastAdviceLife, adviceRest*a.took) || age < adviceLife && plan == a.plan
	if !fresh && a.state.State != api.AdviceSearching {
		a.state.State, a.state.Progress, a.state.Error = api.AdviceSearching, 0, ""
		go a.run(plan, search)
	}
	return a.state
}

func (a *adviser) run(plan uint64, search adviceSearch) {
	began := time.Now()
	advice, err := func() (_ *compute.Advice, err error) {
		defer func() {
			if cause := recover(); cause != nil { // as net/http would: a question must not end the controller
				err = fmt.Errorf("the search failed: %v", cause)
			}
		}()
		return search(func(done float64) {
			a.mu.Lock()
			defer a.mu.Unlock()
			a.state.Progress = done
		})
	}()
	a.mu.Lock()
	defer a.mu.Unlock()
	a.plan, a.ended, a.took = plan, time.Now(), time.Since(began)
	if err != nil {
		a.state.State, a.state.Error = api.AdviceFailed, err.Error()
		return
	}
	a.state = adviceState{State: api.AdviceReady, Progress: 1, Made: began.UTC().Round(time.Second), Advice: advice}
}
