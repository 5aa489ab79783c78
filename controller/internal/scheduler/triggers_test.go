package scheduler

import "testing"

func TestEveryCauseHasATrigger(t *testing.T) {
	for cause, trigger := range triggers {
		if trigger.pace == 0 || (trigger.effort == nothing) != (trigger.pace == unsettles) {
			t.Errorf("cause %d has the trigger %+v", cause, trigger)
		}
	}
}
