package agent

import "testing"

func TestALaterCensusDoesNotCancelASweep(t *testing.T) {
	s := newSteerer(1)
	s.sweep(0, true, true)
	s.countDrained(0, true)
	if census := <-s.asked; !census.Untranslated {
		t.Error("flows from before the router was a gateway would stay without NAT")
	}
}
