//go:build linux

package tour

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/copse-mesh/copse/lab/internal/testbed"
)

func (t *Tour) prove(ctx context.Context) (snapshot, error) {
	l := t.Lab
	t.screen.begin("Sending packets")
	exits, err := t.reachInternet(ctx)
	if err != nil {
		return snapshot{}, err
	}
	now := snapshot{testbed.Loads(exits), l.Relays()}
	t.screen.done(fmt.Sprintf("%d of %d routers reach the test host", len(exits), len(exits)))

	if l.Bridged() {
		return now, t.proveSegment(ctx)
	}
	t.screen.begin("Sending packets between routers")
	var trips []testbed.Trip
	for _, part := range l.Parts() {
		trips = append(trips, testbed.Pairs(part)...)
	}
	which := "Every pair of routers talks"
	if len(trips) > t.pace.pairs {
		rand.Shuffle(len(trips), func(i, j int) { trips[i], trips[j] = trips[j], trips[i] })
		trips, which = trips[:t.pace.pairs], "Random pairs of routers talk"
	}
	if err := t.reachEachOther(ctx, trips); err != nil {
		return snapshot{}, err
	}
	t.screen.done(fmt.Sprintf("%s, over IPv4 and IPv6: %s", which, count(len(trips), "round trip")))
	return now, nil
}

// starTrips lead from every router to one in its part, and so cross every link of the backbone.
func starTrips(l *testbed.Lab) (trips []testbed.Trip) {
	for _, part := range l.Parts() {
		for _, n := range part[1:] {
			trips = append(trips, testbed.Trip{From: n.Edge(), To: part[0].Edge().Addr})
		}
	}
	return trips
}

// reachInternet returns the gateway of each router that has a usable path to one, or names those that are cut off.
func (t *Tour) reachInternet(ctx context.Context) (map[*testbed.Node]*testbed.Node, error) {
	l, exits := t.Lab, map[*testbed.Node]*testbed.Node{}
	served := l.Served(testbed.Outlook{})
	waiting := slices.Clone(served)
	for deadline := time.Now().Add(patience); len(waiting) > 0; {
		rand.Shuffle(len(waiting), func(i, j int) { waiting[i], waiting[j] = waiting[j], waiting[i] })
		found, err := l.Exits(ctx, max(t.pace.wait, 200*time.Millisecond), waiting[:min(len(waiting), t.pace.atOnce)])
		if err != nil {
			return nil, err
		}
		for n, gateway := range found {
			exits[n] = gateway
		}
		if waiting = slices.DeleteFunc(waiting, func(n *testbed.Node) bool { return exits[n] != nil }); len(waiting) == 0 {
			break
		}
		if time.Now().After(deadline) || l.Crashed() != nil {
			return nil, cutOff(waiting, "the test host")
		}
		t.screen.progress(fmt.Sprintf("%d of %d routers reach the test host", len(exits), len(served)))
	}
	return exits, nil
}

func (t *Tour) reachEachOther(ctx context.Context, trips []testbed.Trip) error {
	waiting := slices.Clone(trips)
	for deadline := time.Now().Add(patience); len(waiting) > 0; {
		rand.Shuffle(len(waiting), func(i, j int) { waiting[i], waiting[j] = waiting[j], waiting[i] })
		answers, err := testbed.Try(ctx, t.pace.wait, waiting[:min(len(waiting), t.pace.atOnce)]...)
		if err != nil {
			return err
		}
		if waiting = slices.DeleteFunc(waiting, func(trip testbed.Trip) bool { return answers[trip].IsValid() }); len(waiting) == 0 {
			break
		}
		if len(answers) > 0 {
			deadline = time.Now().Add(patience)
		}
		if time.Now().After(deadline) || t.Lab.Crashed() != nil {
			senders := slices.DeleteFunc(slices.Clone(t.Lab.Nodes), func(n *testbed.Node) bool {
				return !slices.ContainsFunc(waiting, func(trip testbed.Trip) bool { return trip.From == n.Edge() })
			})
			return cutOff(senders, "other routers, such as "+waiting[0].To.String())
		}
		t.screen.progress(fmt.Sprintf("%d of %d round trips between routers are done", len(trips)-len(waiting), len(trips)))
	}
	return nil
}

func cutOff(nodes []*testbed.Node, from string) error {
	return fmt.Errorf("despite a usable path, %s stayed cut off from %s for %v\nThe log of %s ends:\n%s",
		testbed.Names(nodes), from, patience, nodes[0], nodes[0].Agent.Tail(15))
}
